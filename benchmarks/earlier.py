"""The time of the plain fit, beside that of an earlier commit.

python -m benchmarks.earlier [COMMIT]

It needs a clone with its history. The default is release 1.0.0.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tools import GENOME, show

_HERE = Path(__file__).parents[1]
_RELEASE = "60b404f"
# Python puts the working folder first on its path, so that is the code which is timed.
_FIT = f"""
import sys, time
from mixture import mfda, simulate
genes, seed = map(int, sys.argv[1:])
mfda({GENOME!r}, simulate.genome(genes=500, K=4), 4)
data = simulate.genome(seed, genes=genes)
start = time.perf_counter()
mfda({GENOME!r}, data, 28).labels
print(time.perf_counter() - start)
"""


def _seconds(folder: Path | str, genes: int, seed: int) -> float:
    command = [sys.executable, "-W", "ignore", "-c", _FIT, str(genes), str(seed)]
    return float(subprocess.check_output(command, cwd=folder))


def main(commit: str = _RELEASE) -> None:
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=_HERE)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for genes, seeds in (2388, range(9)), (1_000_000, range(3)):
            pairs = [[_seconds(code, genes, seed) for code in (_HERE, earlier)] for seed in seeds]
            now, before = map(statistics.median, zip(*pairs, strict=True))
            ratio = statistics.median(ours / theirs for ours, theirs in pairs)
            show(f"{genes:,} genes", {"seconds": now, commit: before, "ratio": ratio})


if __name__ == "__main__":
    main(*sys.argv[1:])

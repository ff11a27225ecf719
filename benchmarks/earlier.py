"""The time of the plain fit, beside that of an earlier commit.

python -m benchmarks.earlier [COMMIT]

It needs a clone with its history. The default is release 1.1.0.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.tools import GENOME, show

_HERE = Path(__file__).parents[1]
_RELEASE = "b4f3dfd"
# Python puts the working folder first on its path, so that is the code which is timed.
_FIT = f"""
import sys, time
from mixture import mfda, simulate
genes, seed, plain = map(int, sys.argv[1:])
options = dict(sample_effects=False) if plain else dict()
mfda({GENOME!r}, simulate.genome(genes=500, K=4), 4)
data = simulate.genome(seed, genes=genes)
start = time.perf_counter()
mfda({GENOME!r}, data, 28, **options).labels
print(time.perf_counter() - start)
"""


def _seconds(folder: Path | str, genes: int, seed: int, plain: bool) -> float:
    command = [sys.executable, "-W", "ignore", "-c", _FIT, str(genes), str(seed), str(int(plain))]
    return float(subprocess.check_output(command, cwd=folder))


def main(commit: str = _RELEASE) -> None:
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=_HERE)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for genes, seeds in (2388, range(9)), (1_000_000, range(3)):
            sides = {
                commit: (earlier, False),
                "now": (_HERE, False),
                "without sample effects": (_HERE, True),
            }
            seconds = pd.DataFrame(
                {name: _seconds(code, genes, seed, plain) for name, (code, plain) in sides.items()}
                for seed in seeds
            )
            show(f"{genes:,} genes, seconds", seconds.median().to_dict())
            show("ratios", seconds.div(seconds[commit], axis=0).median().to_dict())


if __name__ == "__main__":
    main(*sys.argv[1:])

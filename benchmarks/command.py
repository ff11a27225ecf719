"""The command with no formula, from the files to the last figure, imports included.

python -m benchmarks.command COUNTS SHEET [flags]
"""

import subprocess
import sys
import tempfile

from benchmarks import tools


def bare(counts: str, sheet: str, *flags: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "mixture", counts, "--samples", sheet, "--out", folder]
        seconds, _ = tools.timed(lambda: subprocess.run([*line, *flags], check=True))
    tools.show(counts, {"seconds": seconds})


if __name__ == "__main__":
    bare(*sys.argv[1:])

"""Time the report, for each cluster, as a share of the fit that it describes.

python -m benchmarks.report
"""

import tempfile
from pathlib import Path

from benchmarks.tools import GENOME, alternate, run, show
from mixture import mfda, simulate


def report() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for seed in 200, 201, 202:
            data, path, fits = simulate.genome(seed), Path(folder, "report.html"), []

            def fit(data=data, fits=fits) -> None:
                fits.append(mfda(GENOME, data, 28))

            def write(path=path, fits=fits) -> None:
                """Of a fresh fit, which has cached nothing."""
                fits[-1].report(path)

            fit()
            write()  # for the imports
            fitting, writing = alternate(fit, write)
            figures = {"fit s": fitting, "report s": writing, "MB": path.stat().st_size / 1e6}
            share = writing / fits[-1].K / fitting
            show(f"report, seed {seed}", {**figures, "for each cluster, over the fit": share})


if __name__ == "__main__":
    run([report])

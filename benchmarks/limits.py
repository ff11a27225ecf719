"""How soon a limit refuses, and how reading grows below the limits, in seconds of CPU.

python -m benchmarks.limits [refusals] [growth]
"""

import gzip
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import in_new_process, show
from ssanova import SSANOVA, DataError, FormulaError, read_table


def _measure(work: Callable[[], Any]) -> dict[str, Any]:
    def attempt() -> tuple[float, str]:
        start, outcome = time.process_time(), "accepted"
        try:
            work()
        except (DataError, FormulaError):
            outcome = "refused"
        return time.process_time() - start, outcome

    _, _, added, (seconds, outcome) = tools.with_memory(attempt)
    return {"outcome": outcome, "seconds": seconds, "GiB": added}


def _model(formula: str) -> dict[str, Any]:
    data = pd.DataFrame(np.random.default_rng(0).random((600, 1001))).add_prefix("x")
    return _measure(partial(SSANOVA, f"x1000 ~ {formula}", data))


def _file(path: Path) -> dict[str, Any]:
    return _measure(partial(read_table, path))


def _joined(operator: str, count: int, form: str = "x{}") -> str:
    return operator.join(map(form.format, range(count)))


def _long_table(rows: int) -> pd.DataFrame:
    y = np.random.default_rng(0).normal(size=rows).round(4)
    return pd.DataFrame({"id": np.arange(rows) // 20, "t": np.arange(rows) % 20, "y": y})


def refusals() -> None:
    formulas = {
        "nested 5,000 deep": "(" * 5000 + "x0" + ")" * 5000,
        "a 12-way :": _joined(":", 12),
        "a 6-way *": _joined("*", 6),
        "1,000 smooths": _joined("+", 1000),
    }
    for title, formula in formulas.items():
        show(title, in_new_process(_model, formula))
    with tempfile.TemporaryDirectory() as folder:
        packed, book, small = (Path(folder, name) for name in ("a.gz", "a.xlsx", "b.xlsx"))
        packed.write_bytes(gzip.compress(b"id,t,y\n") + gzip.compress(b"a,1,2\n" * 10**5) * 120)
        _long_table(2).to_excel(small, index=False)
        with zipfile.ZipFile(small) as source, zipfile.ZipFile(book, "w", 8, True, 1) as target:
            rows = b"<row><c><v>1</v></c></row>" * 12_000_000 + b"</sheetData>"
            for name in source.namelist():
                target.writestr(name, source.read(name).replace(b"</sheetData>", rows))
        for path in packed, book:
            show(f"12 million rows as {path.suffix}", in_new_process(_file, path))


def growth() -> None:
    """At a usual size, and at ten times that."""
    for terms in 50, 500:
        show(f"{terms} terms", in_new_process(_model, _joined("+", terms, "fixed(x{})")))
    with tempfile.TemporaryDirectory() as folder:
        for rows in 200_000, 2_000_000:
            path = Path(folder, "long.csv.gz")
            compression = {"method": "gzip", "compresslevel": 1}
            _long_table(rows).to_csv(path, index=False, compression=compression)
            show(f"{rows:,} rows as gz", in_new_process(_file, path))
        for rows in 10_000, 100_000:
            _long_table(rows).to_excel(path := Path(folder, "long.xlsx"), index=False)
            show(f"{rows:,} rows as xlsx", in_new_process(_file, path))


if __name__ == "__main__":
    tools.run([refusals, growth])

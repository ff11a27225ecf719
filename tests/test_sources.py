"""A table with awkward columns gives one fit, whichever library or file it comes from."""

import subprocess
import sys
from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dask import delayed

from ssanova import read_table, ssanova

FORMULA = "y ~ s(t, kind='cubic') + fixed(g) + (1|id)"
ROWS = 60
IDS = [
    pd.array([1_500_000_000_000_000_001 + each for each in range(6)]),
    pd.array(["007", "7", "1e5", "SEPT2", "é", 'a"b'], "string"),
    pd.array([2**64 - 1 - each for each in range(6)], "UInt64"),
    pd.Categorical([*"fbdace"], [*"edcbaf"]),
]
STEPS = np.array([0, 1, 2, 4, 7, 11, 17, 25])
TIMES = [
    pd.array(STEPS / 3),
    pd.Timestamp("2024-03-30", tz="Europe/Paris") + pd.to_timedelta(STEPS * 5, "h"),
    pd.to_timedelta(STEPS * 2, "h").as_unit("s"),
    pd.array(STEPS, "Int8"),
    pd.Timestamp("1999-12-20") + pd.to_timedelta(STEPS, "D"),
]
GROUPS = [
    pd.Categorical(["low", "high", "mid"], ["unused", "low", "mid", "high"], ordered=True),
    pd.array([True, False, True]),
    pd.array(["wild type", "ΔA, ΔB", '5" pot'], "string"),
]
NOTES = np.array(['"', "a\tb", "two\nlines", "0,5", None, '"open', "x;y"], object)


def draw(seed):
    """Each kind of column comes up in turn. The last group is rare, and any column has gaps."""
    rng = np.random.default_rng(seed)
    ids, times, groups = (each[seed % len(each)] for each in (IDS, TIMES, GROUPS))
    who, when = rng.integers(len(ids), size=ROWS), rng.integers(len(times), size=ROWS)
    group = rng.permutation(np.append(np.arange(ROWS - 3) % 2, [2] * 3))
    y = np.sin(STEPS[when] / 5) + who / 3 + group + rng.normal(0, 0.3, ROWS)
    columns = {"id": ids[who], "t": times[when], "g": groups[group]}
    table = pd.DataFrame({**columns, "y": y * 10.0 ** rng.integers(-20, 20)})
    table = table.mask(rng.random(table.shape) < 0.04)
    return table.assign(note=rng.choice(NOTES, ROWS))


def summary(fit):
    fitted, effects = fit.fittedvalues, fit.random_effects["id"]
    if isinstance(fitted, dd.Series):
        fitted, effects = fitted.compute().sort_index(), effects.compute()
    return fit.llf, fitted, sorted(map(str, effects.index))


def assert_same(table, expected):
    fit = ssanova(FORMULA, table)
    (llf, fitted, ids), wanted = summary(fit), summary(expected)
    assert ids == wanted[2]
    assert llf == pytest.approx(wanted[0], abs=1e-4)
    pd.testing.assert_series_equal(fitted, wanted[1], rtol=0, atol=1e-4 * wanted[1].std())
    return fit


@pytest.mark.parametrize("seed", range(12))
def test_polars_and_arrow_give_the_fit_of_pandas(seed):
    table = draw(seed)
    expected, arrow = ssanova(FORMULA, table), pa.Table.from_pandas(table)
    polars = pl.from_arrow(arrow)
    if table.g.dtype == "category":
        polars = polars.with_columns(pl.col("g").cast(pl.Enum(table.g.cat.categories)))
    for source in (
        polars,
        arrow.replace_schema_metadata(),
        table.convert_dtypes(dtype_backend="pyarrow"),
    ):
        fit = assert_same(source, expected)
        assert list(fit.params.index) == list(expected.params.index)
        assert str(fit.curves().t[0]) == str(expected.curves().t[0])


@pytest.mark.parametrize("seed", range(12))
def test_a_round_trip_through_a_file_gives_the_same_fit(seed, tmp_path):
    table = draw(seed)
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_csv(tmp_path / "a.tsv", index=False, sep="\t")
    # A spreadsheet has no zones, and only 15 digits. pandas would write durations as plain days.
    cells = table.astype({"id": "string"})
    if getattr(table.t.dtype, "tz", None):
        cells["t"] = table.t.map(pd.Timestamp.isoformat, na_action="ignore")
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as writer:
        cells.to_excel(writer, index=False)
        for cell in writer.book.active["B"][1:] if table.t.dtype.kind == "m" else ():
            cell.number_format = "[h]:mm:ss"
    expected = ssanova(FORMULA, table)
    for path in tmp_path.iterdir():
        assert_same(read := read_table(path), expected)
        assert read.note.fillna("").tolist() == table.note.fillna("").tolist()


@pytest.mark.usefixtures("threaded_client")
@pytest.mark.parametrize("seed", range(5))
def test_dask_gives_the_fit_of_pandas_in_any_partitioning(seed):
    table, rng = draw(seed), np.random.default_rng(seed)
    cuts = [0, 1, *sorted(rng.integers(1, ROWS, rng.integers(4))), ROWS]
    parts = [delayed(table[start:stop]) for start, stop in pairwise(cuts)]
    expected = ssanova(FORMULA, table)
    fit = assert_same(dd.from_delayed(parts, meta=table[:0]), expected)
    assert list(fit.params.index) == list(expected.params.index)


def test_polars_gives_the_same_fits_where_pyarrow_is_not_installed(tmp_path):
    tables = [pl.from_pandas(draw(seed)) for seed in range(5)]
    for seed, table in enumerate(tables):
        table.write_ipc(tmp_path / f"{seed}.arrow")
    script = (
        "import sys; sys.modules['pyarrow'] = None\n"
        "import polars, ssanova\n"
        "for path in sys.argv[2:]:\n"
        "    fit = ssanova.ssanova(sys.argv[1], polars.read_ipc(path))\n"
        "    print(f'{fit.llf:.4f}', list(fit.params.index), fit.curves().t[0])"
    )
    command = [sys.executable, "-X", "utf8", "-c", script, FORMULA, *sorted(tmp_path.iterdir())]
    fits = (ssanova(FORMULA, table) for table in tables)
    assert subprocess.check_output(command, encoding="utf-8").splitlines() == [
        f"{fit.llf:.4f} {list(fit.params.index)} {fit.curves().t[0]}" for fit in fits
    ]

"""Tables in other programs' formats come back with the ids and the types that they had."""

import gzip
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.api.types import infer_dtype

from ssanova import DataError, from_wide, read_table

R = Path(__file__).parent / "r"
EXPECTED = [
    line.split("\t") for line in (R / "random/expected.tsv").read_text("utf-8").splitlines()
]
# For each of R's classes, the kind of pandas' type, and how to read what R shows.
CLASSES = {
    "id": ("iO", str),
    "integer": ("i", int),
    "integer64": ("i", int),
    "numeric": ("f", float),
    "logical": ("b", "TRUE".__eq__),
    "character": ("O", str),
    "factor": ("O", str),
    "ordered": ("O", str),
    "Date": ("M", pd.Timestamp),
    "POSIXct": ("M", pd.Timestamp),
    "difftime": ("m", lambda seconds: pd.Timedelta(seconds=int(seconds))),
}


def values_of(column):
    return [None if pd.isna(value) else value for value in column.tolist()]


def test_the_random_tables_have_every_class():
    assert {line[1] for line in EXPECTED} == set(CLASSES)


@pytest.mark.parametrize("file", sorted({line[0] for line in EXPECTED}))
def test_a_random_table_is_what_r_shows(file):
    table = read_table(R / "random" / file)
    lines = [line[1:] for line in EXPECTED if line[0] == file]
    assert list(table) == [name for _, name, *_ in lines]
    for kind, name, *shown in lines:
        kinds, read = CLASSES[kind]
        column = table[name].astype(str) if kind == "id" else table[name]
        wanted = [None if text == "<missing>" else read(text) for text in shown]
        if kind == "numeric":  # R's text format keeps 16 digits.
            np.testing.assert_allclose(column, np.array(wanted, float), rtol=1e-15)
        else:
            assert values_of(column) == wanted
        assert table[name].dtype.kind in kinds
        if kind in ("factor", "ordered"):
            levels = column.cat.categories.tolist()
            assert column.cat.ordered == (kind == "ordered")
            assert levels == (
                sorted(levels, key=int) if kind == "ordered" else ["wt", "unused", "ko"]
            )


@pytest.mark.parametrize("file", ["experiment.rds", "eset.rds", "workspace.RData"])
def test_bioconductors_containers_bring_their_samples(file):
    warnings.filterwarnings("ignore", "The table .* was read")
    long = from_wide(R / file)
    assert long["subject"].tolist() == ["007"] * 3 + ["SEPT2"] * 3
    assert long[["time", "y"]].to_numpy().T.tolist() == [[0, 6, 12] * 2, [1, 2, 3, 4, 5, 6]]


def test_the_other_tables_of_an_r_file_are_named_and_can_be_chosen():
    with pytest.warns(UserWarning, match="'y' was read. For 'notes'"):
        read_table(R / "workspace.RData")
    assert read_table(R / "workspace.RData", sheet="notes")["note"].tolist() == ["none"]
    logs = from_wide(R / "experiment.rds", layer="logs")["y"]
    np.testing.assert_allclose(np.exp(logs), np.arange(1, 7))
    assert read_table(R / "sparse.rds")["c"].tolist() == [3, 6]


def test_repeated_names_are_kept_and_odd_columns_are_named():
    with pytest.warns(UserWarning, match="left out: 'listed'"):
        long = from_wide(R / "odd.rds")
    assert long[["time", "y"]].to_numpy().T.tolist() == [[0, 0, 2] * 2, [1, 3, -1, 2, 4, 1]]
    with pytest.raises(DataError, match="'listed' has the class 'money'"):
        read_table(R / "unknown.rds")


def test_an_r_file_that_is_cut_short_is_called_damaged(save):
    with pytest.raises(DataError, match="R file is damaged"):
        read_table(save((R / "unnamed.rds").read_bytes()[:-9]))


def draw(seed, rows=6):
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, 999, rows)
    columns = {
        "long": pd.array(2**60 + steps),
        "real": rng.normal(size=rows) * 10.0 ** rng.integers(-20, 20),
        "truth": pd.array(steps % 2 == 0),
        "text": rng.choice(["007", "NA", "1e5", "µ"], rows),
        "level": pd.Categorical(rng.choice(["lo", "hi"], rows), ["lo", "hi"], ordered=True),
        "moment": pd.Timestamp("2024-03-30", tz="Europe/Paris") + pd.to_timedelta(steps, "h"),
        "length": pd.to_timedelta(steps, "min"),
    }
    table = pd.DataFrame({name: columns[name] for name in rng.permutation(list(columns))})
    return table.mask((rng.random(table.shape) < 0.15) & (np.arange(rows) % 3 > 0)[:, None])


def write_with_polars(table, path):
    pl.from_pandas(table).cast({"level": pl.Enum(["lo", "hi"])}).write_parquet(path)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "write",
    [
        pd.DataFrame.to_parquet,
        write_with_polars,
        lambda table, path: dd.from_pandas(table, 2).to_parquet(path),
        lambda table, path: table.set_index(list(table.columns[:2])).to_parquet(path),
        lambda table, path: path.write_bytes(gzip.compress(table.to_parquet())),
    ],
)
def test_a_random_table_comes_back_from_parquet(tmp_path, write, seed):
    table = draw(seed)
    write(table, tmp_path / "table")
    read = read_table(tmp_path / "table")
    assert list(read) == list(table)
    for name, column in table.items():
        assert values_of(read[name]) == values_of(column)
        assert name == "level" or infer_dtype(read[name]) == infer_dtype(column)
    assert read["level"].cat.categories.tolist() == ["lo", "hi"]


@pytest.mark.parametrize("ids", [[7157, 1956], [1956, 7157], ["007", "1e5"]])
def test_a_matrixs_index_stays_its_ids_in_parquet(tmp_path, ids):
    pd.DataFrame({"0": [1, 2], "6": [3, 4]}, ids).to_parquet(tmp_path / "m")
    assert from_wide(tmp_path / "m")["subject"].unique().tolist() == ids


def test_a_column_that_names_parquets_folders_is_restored(tmp_path):
    table = pd.DataFrame({"y": [1.5, 2.5, 3.5], "id": ["007", "007", "12"], "day": [0, 10, 2]})
    table.to_parquet(tmp_path / "parts", partition_cols=["id", "day"], index=False)
    assert read_table(tmp_path / "parts").to_dict("list") == table.to_dict("list")
    (tmp_path / "parts" / "notes.txt").write_text("no table")
    with pytest.raises(DataError, match="not one of Parquet files alone"):
        read_table(tmp_path / "parts")


@pytest.mark.parametrize("seed", range(4))
def test_a_random_anndata_comes_back_with_each_sample_in_its_place(tmp_path, seed):
    anndata = pytest.importorskip("anndata")
    from scipy.sparse import csr_matrix

    rng = np.random.default_rng(seed)
    obs = draw(seed).drop(columns=["moment", "length", "text"])
    obs = obs.assign(sample_id=rng.permutation(6), time=rng.permutation(6))
    ids, counts = ["007", "7157", "NA"], rng.poisson(3, (6, 3))
    store = csr_matrix if seed % 2 else np.asarray
    with warnings.catch_warnings(action="ignore"):  # of the writer
        data = anndata.AnnData(store(counts / 2), obs, pd.DataFrame(index=ids))
        data.layers["counts"], data.raw = store(counts), data.copy()
        data = data[:, :2].copy()
        data.write_h5ad(tmp_path / "a.h5ad")
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.h5ad").read_bytes()))
    layers = {None: counts[:, :2] / 2, "counts": counts[:, :2], "raw": counts / 2}
    for given in data, tmp_path / "a.h5ad", tmp_path / "a.gz":
        for layer, values in layers.items():
            long = from_wide(given, layer=layer)
            assert long["subject"].unique().tolist() == ids[: values.shape[1]]
            assert long["y"].tolist() == values.T.ravel().tolist()
            assert all(values_of(long[name][:6]) == values_of(obs[name]) for name in obs)
    with pytest.raises(DataError, match="Choose from 'X', 'raw', 'counts'"):
        from_wide(data, layer="spliced")

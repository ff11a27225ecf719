import numpy as np
import pandas as pd
import pytest

from ssanova import from_wide, read_table


def test_every_clean_file_reads_as_pandas_reads_it(shared_data):
    paths = sorted(shared_data.glob("*.csv*"))
    assert paths
    for path in paths:
        pd.testing.assert_frame_equal(read_table(path), pd.read_csv(path), obj=path.name)


@pytest.mark.parametrize(
    "name",
    [
        "fly_arbeitman",
        "fly_proteome",
        "mouse_flu",
        "potato_abiotic",
        "yeast_gasch",
        "yeast_spellman",
    ],
)
def test_a_matrix_and_its_sheet_give_what_melting_and_merging_give(shared_data, name):
    matrix, sheet = next(shared_data.glob(f"{name}.csv*")), shared_data / f"{name}_samples.csv"
    slow = pd.read_csv(matrix).melt("gene", var_name="sample", value_name="y", ignore_index=False)
    slow = slow.sort_index(kind="stable").merge(pd.read_csv(sheet), how="left")
    long = from_wide(matrix, sheet, subject="gene")
    assert set(long) == set(slow)
    for column in slow:
        assert long[column].astype(slow[column].dtype).equals(slow[column])


def test_the_phonemes_class_is_annotation(shared_data):
    with pytest.warns(UserWarning, match="'class'"):
        long = from_wide(shared_data / "phoneme.csv")
    np.testing.assert_array_equal(long.subject, np.repeat(np.arange(1, 501), 150))
    np.testing.assert_array_equal(long.time, np.tile(np.arange(1, 151), 500))


def test_a_matrix_written_by_r_has_its_ids_and_times(shared_data):
    with pytest.warns(UserWarning, match="read as times"):
        long = from_wide(shared_data / "raw" / "yeast_tmixclust.txt")
    assert (len(long), long.subject[0], long.y[0]) == (625, "YBR034C", 0.849353315084)
    assert long.time[:5].tolist() == [0, 24, 48, 63, 87]


def test_rows_of_commas_are_skipped(shared_data):
    table = read_table(shared_data / "raw" / "tongue_davidson.csv")
    assert table.shape == (1473, 5)
    assert [dtype.kind for dtype in table.dtypes] == list("ffOii")

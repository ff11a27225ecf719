import numpy as np
import pandas as pd
import pytest

from ssanova import DataError, from_wide, read_table

MATRIX = "gene,1-a,b\n007,1.5,2\nNA,,4\n"
SHEET = "sample,time,group\nb,6,treated\n1-a,0,control\n"
LONG = {
    "subject": ["007", "007", "NA", "NA"],
    "sample": ["1-a", "b", "1-a", "b"],
    "time": [0, 6, 0, 6],
    "group": ["control", "treated", "control", "treated"],
    "y": [1.5, 2, -1, 4],
}


def contents(long):
    return long.fillna({"y": -1}).to_dict("list")


def with_headers(headers):
    return pd.DataFrame([range(len(headers))], index=["g"], columns=headers)


@pytest.fixture
def sheet(save):
    return save(SHEET, "sheet.csv")


def test_a_sheet_in_another_order_is_matched_by_name(save, sheet):
    assert contents(from_wide(save(MATRIX), sheet)) == LONG


@pytest.mark.parametrize("indexed", [False, True])
def test_dataframes_give_what_files_give_and_are_left_alone(save, sheet, indexed):
    matrix, samples = read_table(save(MATRIX)), read_table(sheet)
    if indexed:
        matrix, samples = (x.set_index(x.columns[0]).rename_axis(None) for x in (matrix, samples))
    before = matrix.copy(), samples.copy()
    long = from_wide(matrix, samples)
    pd.testing.assert_frame_equal(long, from_wide(save(MATRIX), sheet))
    long.loc[:, ["y", "time"]] = 0
    assert matrix.equals(before[0]) and samples.equals(before[1])


@pytest.mark.parametrize("header", ["X1.a,b", "1-A,B"])
def test_names_that_r_mangled_or_that_differ_in_case_match(save, sheet, header):
    assert contents(from_wide(save(MATRIX.replace("1-a,b", header)), sheet)) == LONG


def test_a_mangled_name_that_fits_two_samples_matches_neither():
    samples = pd.DataFrame({"sample": ["a-1", "a+1", "b"], "time": [0, 1, 2]})
    with pytest.raises(DataError, match=r"'a-1', 'a\+1'.*'a\.1'"):
        from_wide(with_headers(["a.1", "b"]), samples)


def test_the_names_may_be_in_any_column_of_the_sheet():
    samples = pd.DataFrame({"time": [6, 0], "Run": ["b", "a"]})
    long = from_wide(with_headers(["a", "b"]), samples)
    assert long[["sample", "Run", "time"]].to_numpy().tolist() == [["a", "a", 0], ["b", "b", 6]]


def test_names_left_over_on_both_sides_are_refused_and_listed(save, sheet):
    with pytest.raises(DataError, match=r"sheet has 'b'.*matrix has 'bb'"):
        from_wide(save(MATRIX.replace(",b", ",bb")), sheet)
    with pytest.raises(DataError, match=r"'b', '1-a'.*'u', 'v'"):
        from_wide(with_headers(["u", "v"]), sheet)


@pytest.mark.parametrize(("headers", "listed"), [(["b"], "'1-a'"), (["b", "1-a", "c"], "'c'")])
def test_names_left_over_on_one_side_are_reported(sheet, headers, listed):
    with pytest.warns(UserWarning, match=listed):
        long = from_wide(with_headers(headers), sheet)
    assert long["sample"].tolist() == headers[:2]


def test_a_repeated_sample_is_refused(save, sheet):
    with pytest.raises(DataError, match="matrix has more than one sample named 'b'"):
        from_wide(with_headers(["1-a", "b", "b"]), sheet)
    with pytest.raises(DataError, match="sheet has more than one sample named 'b'"):
        from_wide(save(MATRIX), save(SHEET + "b,7,treated\n", "twice.csv"))


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        (["0h", "2 h", "24 hours"], [0, 2, 24]),
        (["0", "30min", "2h"], [0, 30, 120]),
        (["-2h", "0,5h"], [-2, 0.5]),
        (["T0", "t12"], [0, 12]),
        (["X0", "X0.5"], [0, 0.5]),
        (["day 3", "Day 10"], [3, 10]),
        (["WT_0h", "WT_6h"], [0, 6]),
        (["YPS183.T0", "YPS183.T24"], [0, 24]),
    ],
)
def test_headers_that_are_plainly_times_are_read_and_reported(headers, times):
    with pytest.warns(UserWarning, match=f"read as times.*'{headers[-1]}' as {times[-1]}"):
        assert from_wide(with_headers(headers)).time.tolist() == times


@pytest.mark.parametrize(
    "headers",
    [
        ["ctrl", "2h", "4h"],
        ["wt_0h", "ko_0h"],
        ["0h_1", "0h_2"],
        ["0h_1", "2h_2"],
        ["rep1", "rep2"],
        ["S1", "S2"],
        ["GSM1557140", "GSM1557141"],
        ["3m", "1h"],
        ["1a", "1b"],
        ["0", "0.1", "2", "2.1"],
    ],
)
def test_other_headers_need_a_sample_sheet(headers):
    with pytest.raises(DataError, match=f"'{headers[0]}'.*sample sheet"):
        from_wide(with_headers(headers))


def test_numbers_and_dates_are_times_as_they_stand():
    tenths = np.arange(21) / 10
    assert from_wide(with_headers([f"{t:g}" for t in tenths])).time.tolist() == tenths.tolist()
    days = pd.date_range("2024-01-01", periods=3)
    assert from_wide(with_headers(days)).time.tolist() == days.tolist()


def test_repeated_times_are_replicates(save):
    long = from_wide(save("gene,0,0,2\ng,1,2,3\n"), subject="gene", value="level")
    assert long.to_dict("list") == {"gene": ["g"] * 3, "time": [0, 0, 2], "level": [1, 2, 3]}


def test_ids_are_found_outside_the_first_column(save):
    assert from_wide(save("0,1,gene\n5,6,007\n")).subject.tolist() == ["007"] * 2
    assert from_wide(save("0,1,mouse\n5,6,1e5\n"), subject="mouse").mouse.tolist() == ["1e5"] * 2
    assert from_wide(pd.DataFrame(np.eye(2), index=[7, 9])).subject.tolist() == [7, 7, 9, 9]
    assert from_wide(save("0,1\n5,6\n7,8\n")).y.tolist() == [5, 6, 7, 8]
    assert from_wide(save('"",gene,0,1\n1,a,5,6\n2,b,7,8\n')).subject.tolist() == list("aabb")


@pytest.mark.parametrize("header", ["gene,chromosome,1-a,b", "gene,chromosome,0,6"])
def test_annotation_is_set_aside_and_reported(save, sheet, header):
    path = save(f"{header}\ng,1,1,2\nh,2,3,4\ni,X,5,6\n")
    with pytest.warns(UserWarning, match="annotation: 'chromosome'"):
        long = from_wide(path, sheet if "b" in header else None)
    assert long.y.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("header", ["gene,1-a,b", "gene,0,6"])
def test_a_sample_with_text_is_refused_and_not_taken_for_annotation(save, sheet, header):
    with pytest.raises(DataError, match=r"'failed'.*row 3"):
        from_wide(save(f"{header}\ng,1,2\nh,3,failed\n"), sheet if "b" in header else None)


def test_a_repeated_or_empty_id_is_refused(save, sheet):
    with pytest.raises(DataError, match="repeated: '007'"):
        from_wide(save(MATRIX + "007,5,6\n"), sheet)
    with pytest.raises(DataError, match="Row 4 has no id"):
        from_wide(save(MATRIX + ",5,6\n"), sheet)


def test_samples_in_rows_are_recognised_from_the_sheet(save, sheet):
    with pytest.warns(UserWarning, match="samples in its rows"):
        assert contents(from_wide(save("sample,007,NA\n1-a,1.5,\nb,2,4\n"), sheet)) == LONG


def test_a_name_that_the_sheet_already_has_is_refused(save, sheet):
    with pytest.raises(DataError, match=r"two columns named 'group'.*subject="):
        from_wide(save(MATRIX), sheet, subject="group")


def test_text_costs_a_few_bytes_a_row():
    ids = [f"ENSG{i:011}" for i in range(1000)]
    headers = [f"sample number {j}" for j in range(100)]
    samples = pd.DataFrame({"sample": headers, "group": "a long label"})
    long = from_wide(pd.DataFrame(0.0, ids, headers), samples)
    assert long.memory_usage(deep=True).sum() < 14 * len(long)


@pytest.mark.parametrize("samples", [{"a": 0, "b": 6}, {"sample": ["a", "b"], "time": [0]}])
def test_a_dict_that_is_not_of_columns_is_refused(samples):
    with pytest.raises(DataError, match="The sample sheet is a dict, so each"):
        from_wide(with_headers(["a", "b"]), samples)


def test_a_plates_map_may_have_times_of_its_own(save):
    plate = save("Time,A1,A2,A3\n0,1,2,3\n10,4,5,6\n", "plate.csv")
    wells = save("well,time_added\nA1,1\nA2,2\nA3,1\n", "wells.csv")
    with pytest.warns(UserWarning, match="the other columns are the subjects"):
        long = from_wide(plate, wells).query("subject == 'A2'")
    assert long[["time", "time_added", "y"]].to_numpy().tolist() == [[0, 2, 2], [10, 2, 5]]


def test_a_matrix_of_ids_alone_is_refused(save):
    with pytest.raises(DataError, match="No column beside the ids"):
        from_wide(save("gene,\na,\nb,\n"))

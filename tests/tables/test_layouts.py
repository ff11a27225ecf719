"""Plates, cohorts and files with parts that are not the table."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ssanova import DataError, from_wide, read_table

WELLS, HOURS = ["A1", "A2", "D1", "D2"], [0, 0.5, 1, 1.5, 2]
VALUES = np.arange(20).reshape(4, 5) / 8 + [0, 3, 1, 4, 2]
CLOCK = ["0:00:00", "0:30:00", "1:00:00", "1:30:00", "2:00:00"]
DOWN = [["Time", "T° 600", *WELLS], *([t, 37, *x] for t, x in zip(CLOCK, VALUES.T, strict=True))]
ROWS = [[well, *values] for well, values in zip(WELLS, VALUES, strict=True)]
ACROSS = [["", *(f"{hour}h" for hour in HOURS)], *ROWS]
CYCLES = [["Cycle Nr.", 1, 2, 3, 4, 5], ["Time [h]", *HOURS], ["Temp. [°C]", *[37] * 5], *ROWS]
TWICE = [
    [first, "Time [h]" if first == "Time" else HOURS[CLOCK.index(first)], *x]
    for first, _, *x in DOWN
]
ENDINGS = {
    "none": lambda table: [],
    "note": lambda table: [["Date of measurement: 2021-03-04"]],
    "field": lambda table: [[], [], ["End Time:", "14:02:11"]],
    "results": lambda table: [[], ["Results"], ["", 1, 2], ["A", 0.7, 0.5, "Max V"]],
    "second read": lambda table: [[], ["GFP"], [], *table],
}


def said(*given, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return from_wide(*given, **options), " ".join(str(each.message) for each in caught)


def text_of(rows, width=0):
    return "".join("\t".join(map(str, row + [""] * (width - len(row)))) + "\n" for row in rows)


def assert_is_plate(long):
    assert long["subject"].tolist() == np.repeat(WELLS, 5).tolist()
    assert long["time"].tolist() == HOURS * 4 and long["y"].tolist() == VALUES.ravel().tolist()


@pytest.mark.parametrize("width", [0, 6], ids=["ragged", "padded"])
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("table", [DOWN, ACROSS, CYCLES, TWICE], ids=lambda x: str(x[0][1]))
def test_a_plate_gives_its_wells_whatever_its_layout_and_ending(save, table, ending, width):
    long, notes = said(save(text_of(table + ENDINGS[ending](table), width)))
    assert_is_plate(long)
    assert (f"ends in line {len(table)}." in notes) == (ending != "none")


def test_a_workbooks_second_block_is_left_out_too(tmp_path):
    book = openpyxl.Workbook()
    for row in [*CYCLES, [], ["GFP"], *CYCLES]:
        book.active.append(row)
    book.save(tmp_path / "plate.xlsx")
    assert_is_plate(said(tmp_path / "plate.xlsx")[0])


def test_readings_that_were_never_made_are_left_out(save):
    assert_is_plate(said(save(text_of(DOWN + [["0:00:00"]] * 400)))[0])


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("\nc,1\n", "Row 5 has fewer fields"),
        ("c", "Row 4 has fewer fields"),
        ("\nc,1,failed\nd,1,2\n", "'failed' among its numbers"),
        ("\nc,ND,ND\nd,1,2\n", "'ND' among its numbers"),
        ("\nid,t,y\nc,1,2\n", "'t' among its numbers"),
    ],
)
def test_a_faulty_row_is_not_taken_for_the_end_of_the_table(save, rest, message):
    with pytest.raises(DataError, match=message):
        read_table(save("id,t,y\na,1,2\nb,2,3\n" + rest))


@pytest.mark.parametrize("table", [DOWN, ACROSS, CYCLES], ids=lambda x: str(x[0][1]))
def test_a_map_describes_the_wells_in_any_layout(save, table):
    wells = pd.DataFrame({"Well": WELLS[::-1], "Group": [4, 3, 2, 1]})
    long = said(save(text_of(table)), wells)[0]
    assert_is_plate(long)
    assert long["Group"].tolist() == np.repeat([1, 2, 3, 4], 5).tolist()


def test_numbered_wells_are_no_times_but_hours_beside_days_are(save):
    rows = [[hour, *values] for hour, values in zip(HOURS, VALUES.T, strict=True)]
    long = said(save(text_of([["Hours", 101, 102, 103, 104], *rows])))[0]
    assert long["subject"].unique().tolist() == [101, 102, 103, 104]
    assert from_wide(save("day,0,6,12\n1,1,2,3\n2,4,5,6\n"))["time"].tolist() == [0, 6, 12] * 2


def test_unnamed_labels_and_counts_of_peptides_are_annotation(save):
    for header, cells in ("\t", "g\tTP53"), ("Protein.Group\tN.Sequences", "g\t7"):
        long, notes = said(save(f"{header}\t0h\t2h\t4h\n{cells}\t3\t4\t5\nh{cells}\t6\t7\t8\n"))
        assert long["y"].tolist() == [3, 4, 5, 6, 7, 8] and "annotation" in notes


def test_geos_repeated_tags_and_free_text_are_all_kept(save):
    lines = [
        ["!Sample_characteristics_ch1", "time: 0 h", "time: 0 h", "time: 0 h"],
        ["!Sample_characteristics_ch1", "rin: 8.1", "rin: unknown", "rin: 9"],
        ["!Sample_characteristics_ch1", "agent: DMSO", "agent: DMSO", "agent: DMSO"],
        ["!Sample_characteristics_ch1", "agent: LPS", "agent: none", "agent: LPS"],
        ["!Sample_characteristics_ch2", "time: 1 h", "time: 2 h", "time: 4 h"],
        ["!series_matrix_table_begin"],
        ["ID_REF", "a", "b", "c"],
        ["p", 1, 2, 3],
        ["!series_matrix_table_end"],
    ]
    second = from_wide(save(text_of(lines))).iloc[1]
    assert second[["rin", "agent_no2", "time_ch2"]].tolist() == ["unknown", "none", "2 h"]


@pytest.fixture
def cohort():
    rng = np.random.default_rng(0)
    bmi = rng.normal(25, 3, (30, 1)) + rng.normal(0, 0.5, (30, 3))
    people = pd.DataFrame({"id": range(30), "age": rng.integers(40, 80, 30), "male": [0, 1] * 15})
    return people, bmi, rng.normal(130, 12, (30, 3))


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        ("bmi_age_11 bmi_age_12 bmi_age_14", [11, 12, 14]),
        ("w1_bmi w2_bmi w3_bmi", [1, 2, 3]),
        ("bmi_baseline bmi_month6 bmi_year1", [0, 6, 12]),
        ("2001 2002 2005", [2001, 2002, 2005]),
    ],
)
def test_a_wide_cohorts_covariates_are_set_aside_or_kept(cohort, headers, times):
    people, bmi, _ = cohort
    table = people.join(pd.DataFrame(bmi, columns=headers.split()))
    long, notes = said(table, covariates="male")
    assert list(long) == ["subject", "time", "male", "y"] and "annotation: 'age'." in notes
    assert long["time"].tolist() == times * 30 and long["y"].tolist() == bmi.ravel().tolist()
    assert long["male"].tolist() == people["male"].repeat(3).tolist()
    with pytest.raises(DataError, match="Did you mean 'male'"):
        said(table, covariates=["mal"])


def test_each_measure_of_a_wide_cohort_gets_a_column(cohort):
    people, bmi, sbp = cohort
    headers = ["bmi_w1", "bmi_w2", "bmi_w3", "sbp_w3", "sbp_w1"]
    long = said(people.join(pd.DataFrame(np.hstack([bmi, sbp[:, [2, 0]]]), columns=headers)))[0]
    sbp[:, 1] = np.nan
    np.testing.assert_array_equal(long[["bmi", "sbp"]].T, [bmi.ravel(), sbp.ravel()])


def test_a_wide_cohort_may_have_a_series_of_its_own_times(cohort):
    people, bmi, _ = cohort
    ages = people[["age"]].to_numpy() + np.array([0, 2.5, 4])
    headers = ["age1", "age2", "age3", "bmi1", "bmi2", "bmi3"]
    long = said(people[["id"]].join(pd.DataFrame(np.hstack([ages, bmi]), columns=headers)))[0]
    np.testing.assert_array_equal(long[["age", "bmi"]].T, [ages.ravel(), bmi.ravel()])


@pytest.mark.parametrize("name", ["bmi_pre", "untreated", "first"])
def test_a_sample_with_no_time_is_no_covariate(cohort, name):
    people, bmi, _ = cohort
    headers = [name, "bmi_day2", "bmi_day4", "bmi_day6"]
    table = people.join(pd.DataFrame(np.c_[bmi[:, 0] + 0.1, bmi], columns=headers))
    with pytest.raises(DataError, match=f"'{name}' has no time in its header.*Put its time there"):
        from_wide(table)
    assert said(table.rename(columns={name: "bmi_day0"}))[0]["time"].nunique() == 4


def test_a_sheet_of_patients_does_not_turn_their_matrix_round(cohort):
    people, bmi, _ = cohort
    table = people[["id"]].join(pd.DataFrame(bmi, columns=["0", "3", "6"]))
    long = said(table, people.assign(followup_time=np.arange(30) / 7))[0]
    assert long["time"].tolist() == [0, 3, 6] * 30
    assert long["age"].tolist() == people["age"].repeat(3).tolist()


def test_a_plates_cycles_are_times_only_once_they_are_called_so(save):
    rows = [[cycle, *values] for cycle, values in enumerate(VALUES.T, 1)]
    with pytest.raises(DataError, match="rename this one `time`"):
        from_wide(save(text_of([["Cycle", *WELLS], *rows])))
    assert said(save(text_of([["time", *WELLS], *rows])))[0]["time"].tolist() == [1, 2, 3, 4, 5] * 4
    assert "evenly spaced" in said(save(text_of([CYCLES[0], *ROWS])))[1]

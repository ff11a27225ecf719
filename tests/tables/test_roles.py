"""What a column is, and which times its labels stand for."""

import numpy as np
import pandas as pd
import pytest

from ssanova import DataError
from ssanova.tables import Role, role_of, times_of
from ssanova.tables.designs import design_of_names


@pytest.mark.parametrize(
    ("role", "names"),
    [
        (Role.TIME, "time,Time [s],days_since_baseline,age,wave,dpi,duration_h,dpt_pseudotime"),
        (Role.SIZE, "lib.size,total_counts,nCount_RNA,norm.factors"),
        (Role.ID, "id,PatientID,Subject ID,mouse"),
        (Role.REPLICATE, "rep,bio_replicate"),
        (Role.CONDITION, "group,dose,genotype"),
        (Role.ANNOTATION, "Length,N.Sequences,retention_time"),
        (Role.UNKNOWN, "duration,x,cycle,day3,0h,H1,reaction_time,protein"),
    ],
)
def test_numbers_are_a_time_only_by_their_name(role, names):
    for name in names.split(","):
        assert role_of(pd.Series([0, 2, 6, 24], name=name)).role is role, name


def test_a_unit_makes_any_column_a_time_but_a_letter_does_not():
    assert role_of(pd.Series(["0h", "2h", "6h"], name="group")).role is Role.TIME
    assert role_of(pd.Series(["T1", "T2", "T3"], name="treatment")).role is Role.CONDITION
    assert role_of(pd.Series(["D1", "D2", "D3"], name="donor")).role is Role.ID


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ("0:00,30:00,1:00:00,1:30:00", [0, 0.5, 1, 1.5]),
        ("0:00,12:30,24:00:00,36:00:00", [0, 12.5, 24, 36]),
        ("23:00:00,1.01:00:00", [23, 25]),
        ("Baseline,Day 3,Week 2", [0, 3, 14]),
        ("Month 6,Year 1,Month 3", [6, 12, 3]),
        ("day-7,day0,day7", [-7, 0, 7]),
        ("day-0,day-7", [0, 7]),
        ("T00,T05,T10", [0, 5, 10]),
        ("1 h 30 min,2 h", [90, 120]),
    ],
)
def test_labels_are_read_in_the_light_of_the_others(labels, times):
    np.testing.assert_allclose(times_of(pd.Series(labels.split(","))).values, times)


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ("5:00,1:00:00,9:00:00", "hours or minutes"),
        ("0h,05h,1h,3h", "could be 5 or 0.5"),
        ("CT2.1,CT2.2,CT4.1,CT4.2", "decimals or number the replicates"),
        ("Screening,Week 4,Month 3", "no time in 'screening'"),
    ],
)
def test_doubtful_labels_are_refused_with_the_reason(labels, reason):
    with pytest.raises(DataError, match=reason):
        times_of(pd.Series(labels.split(",")))


def test_names_may_number_replicates_after_a_point_but_not_hide_one():
    design = design_of_names([f"ZT{t}.{r}" for t in (2, 4, 24) for r in (1, 2)])[0]
    assert design.to_dict("list") == {"time": [2, 2, 4, 4, 24, 24], "replicate": [1, 2] * 3}
    with pytest.raises(DataError, match="'025' could be"):
        design_of_names([f"leaf_{t}_r{r}" for t in ("0", "025", "1", "6") for r in (1, 2)])

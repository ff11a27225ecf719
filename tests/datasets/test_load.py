import pandas as pd
import pytest

from ssanova import DataError, datasets


@pytest.mark.parametrize(
    ("name", "rows", "columns"),
    [
        ("yeast", 58_400, "gene experiment time expression phase"),
        ("nox", 88, "nox equi comp"),
        ("chickweight", 578, "weight Time Chick Diet"),
        ("nottem", 240, "year month temperature"),
        ("mcycle", 133, "times accel"),
        ("epil", 236, "y trt base age subject period"),
        ("pbcseq", 1945, "id futime status trt age sex day bili albumin"),
    ],
)
def test_a_data_set_has_its_documented_shape(name, rows, columns):
    table = datasets.load(name)
    assert (len(table), list(table)) == (rows, columns.split())


def test_yeast_keeps_its_gaps_grids_and_phases():
    yeast = datasets.load("yeast")
    assert yeast.expression.isna().sum() == 2510
    grids = yeast.groupby("experiment").time.nunique()
    assert grids.to_dict() == {"alpha": 18, "cdc15": 24, "cdc28": 17, "elu": 14}
    phases = yeast.drop_duplicates(["gene", "phase"]).phase.value_counts()
    assert phases.to_dict() == {"M/G1": 113, "G1": 300, "S": 71, "G2": 120, "M": 196}


def test_a_chicks_diet_is_a_factor_without_order():
    diet = datasets.load("ChickWeight").Diet
    assert diet.dtype == pd.CategoricalDtype([1, 2, 3, 4], ordered=False)


def test_nottem_has_every_month_of_every_year():
    nottem = datasets.load("nottem")
    assert (pd.crosstab(nottem.year, nottem.month).to_numpy() == 1).all()


def test_an_unknown_name_is_refused_with_the_list():
    with pytest.raises(DataError, match=r"'yeats'.*pbcseq, yeast"):
        datasets.load("yeats")

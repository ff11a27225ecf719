import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import ssanova
from mixture import mfda, screen
from ssanova import DataError, FormulaError

FORMULA = "log(level) ~ s(time) + (1|probe)"
VALUES = np.random.default_rng(0).lognormal(size=(12, 5))
WIDE = pd.DataFrame(VALUES, columns=list("01248")).assign(probe=list("abcdefghijkl"))


@pytest.mark.parametrize("function", [mfda, screen])
@pytest.mark.parametrize("data", [VALUES, WIDE, pl.DataFrame(WIDE.to_dict("list"))])
def test_a_matrix_is_refused_with_the_call_that_converts_it(function, data):
    with pytest.raises((DataError, FormulaError), match="a row for each observation") as refusal:
        function(FORMULA, data)
    call = re.search(r"ssanova\.from_wide\(.*?\)", str(refusal.value))[0]
    names = {"ssanova": ssanova, "data": data, "times": range(5), "samples": None}
    assert len(screen(FORMULA, eval(call, names))) == 12


def test_a_misspelling_in_a_long_table_is_only_that():
    long = ssanova.from_wide(WIDE, subject="probe", value="level").assign(a=1, b=2, c=3)
    with pytest.raises(FormulaError, match="Did you mean 'time'") as refusal:
        mfda(FORMULA.replace("time", "tiem"), long)
    assert "from_wide" not in str(refusal.value)

"""R's own answers, which r_reference.R wrote."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ssanova.formula import model_frame, parse

HERE = Path(__file__).parent
VALUES = pd.read_csv(HERE / "r_values.csv", index_col="expression")
TABLE = pd.DataFrame(
    {
        "y": 1.0,
        "x": [0.5, 2.5, np.nan, 7, 3],
        "z": [-3, 0, 4, np.nan, 1.5],
        "g": ["u", "v", "u", "w", "v"],
        "f": pd.Categorical(["hi", "lo", "lo", None, "hi"], categories=["lo", "mid", "hi"]),
        "day": pd.to_datetime(["2024-01-01", "2024-03-01", None, "1969-12-31", "2024-01-02"]),
    }
)


def test_terms_and_their_order_are_those_of_r():
    reference = pd.read_csv(HERE / "r_terms.csv", keep_default_na=False)
    expected, found = {}, {}
    for text, intercept, terms in reference.itertuples(index=False):
        formula = parse(text, list("yabcde"))
        expected[text] = (bool(intercept), terms)
        found[text] = (formula.intercept, " + ".join(term.label for term in formula.terms))
    assert len(expected) > 300
    assert found == expected


@pytest.mark.parametrize("expression", VALUES.index)
def test_an_expression_has_the_value_that_r_gives(expression):
    spec = model_frame(parse(f"y ~ offset({expression})", TABLE), TABLE).spec
    np.testing.assert_allclose(spec.offset(TABLE), VALUES.loc[expression], rtol=1e-12)

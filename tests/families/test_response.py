import numpy as np
import pandas as pd
import pytest

from ssanova import DataError, FormulaError, gssanova

rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": np.linspace(0, 1, 40), "n": rng.integers(1, 6, 40)}, range(100, 140))
TABLE["y"] = rng.binomial(TABLE.n, 0.2 + 0.6 * TABLE.x).astype(float)
TABLE["one"] = 1.0


@pytest.mark.parametrize(
    ("response", "family", "value", "message"),
    [
        ("y", "poisson", -1, r"y is a count, but is negative in row 107 \(-1.0\)"),
        ("y", "nbinomial", 2.5, r"fractional in row 107 \(2.5\)"),
        ("cbind(y, n - y)", "binomial", 9, "more successes than trials.* row 107"),
        ("cbind(y, n - y)", "binomial", 0.5, "fractional in row 107"),
        ("one", "binomial", 2, "more successes than trials, in row 107"),
        ("one", "binomial", 0.5, "fractional number of successes in row 107"),
        ("one", "Gamma", 0, "not positive in row 107"),
    ],
)
def test_an_impossible_response_is_refused_with_its_row(response, family, value, message):
    table = TABLE.copy()
    table.loc[107, ["y", "one"]] = value
    with pytest.raises(DataError, match=message):
        gssanova(f"{response} ~ x", family, table)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "Gamma"])
def test_two_columns_are_for_the_binomial(family):
    with pytest.raises(FormulaError, match="successes and failures"):
        gssanova("cbind(y, n) ~ x", family, TABLE)


def test_every_form_of_a_binomial_response_gives_one_fit():
    trials = TABLE.loc[TABLE.index.repeat(TABLE.n)]
    trials = trials.assign(hit=(trials.groupby(level=0).cumcount() < trials.y).to_numpy())
    trials = trials.assign(word=np.where(trials.hit, "yes", "no"))
    first, *others = (
        gssanova(f"{response} ~ x", "binomial", table, method="reml", **more).predict(TABLE)
        for response, table, more in [
            ("cbind(y, n - y)", TABLE, {}),
            ("I(y / n)", TABLE, {"weights": "n"}),
            ("hit", trials, {}),
            ("word", trials, {}),
        ]
    )
    assert first.iloc[0] < 0.4 < 0.6 < first.iloc[-1]
    assert np.allclose(others, first, atol=1e-3)


def test_rows_with_no_trials_are_dropped_and_counted():
    table = TABLE.copy()
    table.loc[[105, 120], ["y", "n"]] = 0
    fit = gssanova("cbind(y, n - y) ~ x", "binomial", table)
    assert fit.fittedvalues.index.equals(table.index.drop([105, 120]))
    assert "Dropped (missing): 2" in " ".join(str(fit.summary()).split())

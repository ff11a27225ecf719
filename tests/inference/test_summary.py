import pickle

import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

from ssanova import ssanova
from ssanova.inference import frame_table
from tests.results.samples import repeated


@pytest.fixture(scope="module")
def summary():
    data = repeated().replace({"g": {"a": "<b>$&_"}}).rename(columns={"id": "=id"})
    return ssanova("y ~ s(t) + g + (1 + t|`=id`)", data).summary(diagnostics=True)


def test_a_summary_shows_the_fit_terms_variances_and_diagnostics(summary):
    assert isinstance(summary, Summary)
    text = str(summary)
    for expected in ("GCV, alpha 1", "s(t)", "g[S.<b>$&_]", "Variance components", "corr", "kappa"):
        assert expected in text
    assert str(pickle.loads(pickle.dumps(summary))) == text


def test_names_stay_text_in_html_latex_and_csv(summary):
    assert "<b>" not in summary.as_html()
    assert "&lt;b&gt;" in summary._repr_html_()
    assert r"\textless{}b\textgreater{}\$\&\_" in summary.as_latex()
    assert "\n'=id," in summary.as_csv()


def test_gss_random_keeps_gss_alpha():
    assert "alpha 1.4" in str(ssanova("y ~ t", repeated(), random="~1|id").summary())


def test_csv_defuses_what_a_spreadsheet_would_run_and_leaves_numbers():
    names = ["-2+A1", " =1", "plain"]
    table = frame_table("", pd.DataFrame({"x": [-1234.0, -1e-9, -0.5]}, names))
    assert table.as_csv().splitlines()[1:] == ['\'-2+A1,"-1,234"', "' =1,-1e-09", "plain,-0.5"]

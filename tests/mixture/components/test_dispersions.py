"""Counts whose genes differ in dispersion, and whose abundances have two modes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixture import load, mfda
from ssanova import FormulaError

MODEL, NB = "y ~ s(t) + (1|gene)", {"family": "negative_binomial"}
TRUTH = np.arange(300) % 3


def counts(deviation, gap):
    rng = np.random.default_rng(0)
    gene, t = np.arange(300).repeat(12), np.tile(np.repeat([0, 1, 2, 4, 8, 12.0], 2), 300)
    level = 3 + gap * rng.integers(2, size=300) + rng.normal(0, 0.4, 300)
    size = np.exp(rng.normal(2.3, deviation, 300))[gene]
    shape = np.choose(TRUTH[gene], [t / 8, -t / 8, 1.5 * np.exp(-((t - 3) ** 2) / 4)])
    mean = np.exp(level[gene] + shape)
    return pd.DataFrame(
        {"gene": gene, "t": t, "y": rng.negative_binomial(size, size / (size + mean))}
    )


def test_clusters_go_by_shape_whatever_the_abundances_and_dispersions(tmp_path):
    data = counts(deviation=1, gap=5)
    fit = mfda(MODEL, data, [3, 4], errors="auto", **NB)
    assert fit.K == 3
    assert adjusted_rand_score(TRUTH, fit.labels) > 0.9
    estimates = fit.errors["estimate"]["student(gene)"]
    assert estimates["sd of log size"] == pytest.approx(1, abs=0.2)
    assert np.log(estimates["size at a mean count of 100"]) == pytest.approx(2.3, abs=0.35)
    fit.save(tmp_path / "fit.zip")
    assert load(tmp_path / "fit.zip").predict(data).equals(fit.labels)


def test_auto_keeps_one_size_where_one_holds():
    fit = mfda(MODEL, counts(deviation=0, gap=0), 3, errors="auto", **NB)
    assert fit.errors.empty
    assert fit.size == pytest.approx(np.exp(2.3), rel=0.15)


def test_counts_have_no_other_term():
    with pytest.raises(FormulaError, match=r"only term is student\(gene\)"):
        mfda(MODEL, counts(0, 0), 3, errors="ar1(t)", **NB)

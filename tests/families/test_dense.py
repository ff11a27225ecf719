"""IRLS with the random effects eliminated, against Newton's method on one dense matrix."""

import numpy as np
import pytest
from scipy import linalg, stats

from ssanova import SSANOVA
from ssanova.core.chunks import Chunks
from ssanova.design.chunking import cut
from ssanova.estimate.generalized import fit_generalized
from ssanova.estimate.records import Settings

FORMULA = "y ~ x + (1 + x|id) + (1|batch)"
SIZE = 3.0


@pytest.fixture(scope="module")
def model(counts):
    return SSANOVA(FORMULA, counts, family="nbinomial", nu=SIZE, weights="w", offset="depth")


@pytest.fixture(scope="module")
def smoothing(model):
    smoothing = model.fit("reml").smoothing.copy()
    smoothing[smoothing.index.str.contains("ratio|shear")] = 0.2
    return smoothing


def dense_system(fit, counts, smoothing):
    """Every column, and the precision of their coefficients."""
    estimate, values = fit._estimate, fit._frame.values
    basis = estimate.design.basis
    columns = [basis.features(values)]
    penalised = np.arange(basis.width) >= basis.null_width
    precisions = [np.diag(penalised * len(counts) * smoothing["lambda"])]
    for term, covariance in zip(basis.random, estimate.random_covariances, strict=True):
        group = counts[term.group[0]].to_numpy()
        for level in np.unique(group):
            columns.append(term.columns(values) * (group == level)[:, None])
            precisions.append(np.linalg.inv(covariance))
    return np.hstack(columns), linalg.block_diag(*precisions)


def test_the_mode_its_variances_and_both_scores_are_the_dense_ones(model, counts, smoothing):
    fit = model.fit("gcv", 1.4, smoothing)
    x, penalty = dense_system(fit, counts, smoothing)
    y, w, offset = (counts[name].to_numpy() for name in ["y", "w", "depth"])
    beta = np.linalg.solve(x.T @ x + penalty, x.T @ (np.log(y + 0.5) - offset))
    for _ in range(20):
        mean = np.exp(offset + x @ beta)
        p = SIZE / (SIZE + mean)
        hessian = x.T * (w * (y + SIZE) * p * (1 - p)) @ x + penalty
        beta += np.linalg.solve(hessian, x.T @ (w * p * (y - mean)) - penalty @ beta)
    variance = np.vecdot(x @ np.linalg.inv(x.T * (w * mean * p) @ x + penalty), x)
    found = fit.predict(se=True, random=True, scale="link")
    assert found.fit.to_numpy() == pytest.approx(np.log(mean), abs=1e-7)
    assert found.se.to_numpy() == pytest.approx(np.sqrt(variance), rel=1e-6)
    trace = w * mean * p @ variance
    assert fit.edf == pytest.approx(trace)

    likelihood = w @ stats.nbinom.logpmf(y, SIZE, p)
    deviance = 2 * (w @ stats.nbinom.logpmf(y, SIZE, SIZE / (SIZE + y)) - likelihood)
    optimism = w @ variance * (w @ (y * p**2 * (y - mean))) / (w.sum() - trace)
    assert fit.score == pytest.approx((deviance + 2 * 1.4 * optimism) / len(y))
    assert model.fit("cl", 1, smoothing).score == pytest.approx((deviance + 2 * trace) / len(y))
    volume = np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(penalty[2:, 2:])[1]
    laplace = (beta @ penalty @ beta + volume - 2 * np.log(2 * np.pi)) / 2 - likelihood
    assert model.fit("reml", smoothing=smoothing).score == pytest.approx(laplace)


@pytest.mark.parametrize("method", ["gcv", "reml"])
def test_chunks_do_not_change_the_fit(model, smoothing, method):
    design, settings = model._design, Settings(method, 1.0, smoothing=smoothing)
    chunks = Chunks(cut(model._data.frames.items[0], design.grouping, rows=100))
    whole, parts = (
        fit_generalized(design, each, settings) for each in (model._rows.chunks, chunks)
    )
    assert len(chunks) > 2
    assert [parts.score, parts.llf] == pytest.approx([whole.score, whole.llf])
    assert parts.estimate.coefficients == pytest.approx(whole.estimate.coefficients, abs=1e-7)
    assert np.allclose(parts.effects.of_term(0), whole.effects.of_term(0))

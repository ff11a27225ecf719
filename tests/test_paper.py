"""The paper's equations, solved literally with dense matrices, against the fast path.

Nothing here is shared with the package: the kernels are written out, every distinct point is a
knot, and Z has a column for each subject. Only the smoothing parameters are taken from a fit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from mixture import mfda
from ssanova import ssanova

FORMULA = "y ~ s(t) * fixed(g) + (1|id)"
LEVELS = ["a", "b", "c"]


def simulate(balanced):
    rng = np.random.default_rng(7)
    index = pd.MultiIndex.from_product([range(16), LEVELS, np.linspace(2, 9, 7)])
    data = index.to_frame(index=False, name=["id", "g", "t"])
    shape = np.sin(data.t + 0.4 * (data.id % 2)) + 0.6 * (data.g == "a") * np.cos(1.3 * data.t)
    data["y"] = 3 + shape + 0.6 * rng.normal(size=16)[data.id] + 0.5 * rng.normal(size=len(data))
    return data if balanced else data.sample(frac=0.8, replace=True, random_state=1)


def unit(t):
    """The domain is the data's range, widened by 5% on each side."""
    return (np.asarray(t) - 2 + 0.35) / 7.7


def phi(rows):
    """The null space of the paper's Example 3, of dimension 2a."""
    u, contrasts = unit(rows.t)[:, None], (np.asarray(rows.g)[:, None] == LEVELS[:2]) - 1 / 3
    return np.hstack([u**0, u, contrasts, contrasts * u])


def kernel(rows, knots, theta):
    """Example 3's R_M, with ∫ (s − w)₊ (t − w)₊ dw in closed form."""
    u, v = unit(rows.t)[:, None], unit(knots.t)
    low, high = np.minimum(u, v), np.maximum(u, v)
    same = np.asarray(rows.g)[:, None] == np.asarray(knots.g)
    return low**2 * (3 * high - low) / 6 * (theta[0] + theta[1] * (same - 1 / 3))


@dataclass
class Paper:
    """Section 2.2, with section 3.2's weights w (by subject) where there are any."""

    data: pd.DataFrame
    smoothing: pd.Series
    w: np.ndarray

    def __post_init__(self):
        data, smoothing = self.data, self.smoothing
        self.theta = smoothing.filter(like="theta").to_numpy()
        self.knots = data[["t", "g"]].drop_duplicates()
        self.N_lambda = self.w[data.id].sum() * smoothing["lambda"]
        self.Omega = np.eye(16) / smoothing.filter(like="ratio").item()
        root = np.sqrt(self.w[data.id])[:, None]
        self.y = root[:, 0] * data.y.to_numpy()
        self.S, self.R = root * phi(data), root * kernel(data, self.knots, self.theta)
        self.Z = 1.0 * (data.id.to_numpy()[:, None] == np.arange(16))
        self.Q = kernel(self.knots, self.knots, self.theta)

    def normal_equations(self):
        """The solution (d, c, b), and the smoothing matrix A."""
        X = np.hstack([self.S, self.R, self.Z])
        left = X.T @ X
        left[6:-16, 6:-16] += self.N_lambda * self.Q
        left[-16:, -16:] += self.Omega
        solver = np.linalg.solve(left, X.T)
        return solver @ self.y, X @ solver

    def theorem_1(self, rows, z):
        design = np.hstack([phi(rows), kernel(rows, self.knots, self.theta), z])
        return design @ self.normal_equations()[0]

    def theorem_2(self, rows, z, scale):
        inv, S, R, Z, Nl = np.linalg.inv, self.S, self.R, self.Z, self.N_lambda
        Qp, Op = inv(self.Q), inv(self.Omega)
        Wi = inv(R @ Qp @ R.T + Nl * Z @ Op @ Z.T + Nl * np.eye(len(S)))
        C = inv(S.T @ Wi @ S)
        variances = []
        for f, xi, zj in zip(phi(rows), kernel(rows, self.knots, self.theta), z, strict=True):
            v = R @ Qp @ xi + Nl * Z @ Op @ zj
            variances.append(
                xi @ Qp @ xi
                + Nl * zj @ Op @ zj
                + f @ C @ f
                - 2 * f @ C @ S.T @ Wi @ R @ Qp @ xi
                - 2 * Nl * f @ C @ S.T @ Wi @ Z @ Op @ zj
                - v @ (Wi - Wi @ S @ C @ S.T @ Wi) @ v
            )
        return scale * np.array(variances) / Nl


@pytest.fixture(scope="module", params=["balanced", "unbalanced"])
def data(request):
    return simulate(request.param == "balanced")


@pytest.fixture(scope="module")
def fit(data):
    return ssanova(FORMULA, data)


@pytest.fixture(scope="module")
def paper(data, fit):
    return Paper(data, fit.smoothing, np.ones(16))


def test_fitted_values_and_effects_solve_the_normal_equations(fit, paper):
    solution, A = paper.normal_equations()
    np.testing.assert_allclose(fit.fittedvalues, A @ paper.y, atol=1e-6)
    np.testing.assert_allclose(fit.random_effects["id"].iloc[:, 0], solution[-16:], atol=1e-6)


def gcv(paper):
    rest = np.eye(len(paper.y)) - paper.normal_equations()[1]
    return np.mean((rest @ paper.y) ** 2) / np.mean(np.diag(rest)) ** 2


def test_edf_and_score_are_the_trace_and_the_gcv_of_the_smoothing_matrix(fit, paper):
    assert fit.edf == pytest.approx(np.trace(paper.normal_equations()[1]), abs=1e-6)
    assert fit.score == pytest.approx(gcv(paper), rel=1e-6)


@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_moving_any_smoothing_parameter_raises_the_dense_gcv(data, fit, paper, factor):
    for name in fit.smoothing.index:
        moved = fit.smoothing.copy()
        moved[name] *= factor
        assert gcv(Paper(data, moved, np.ones(16))) > gcv(paper)


@pytest.mark.parametrize("random", [False, True])
def test_predictions_follow_theorems_1_and_2(data, fit, paper, random):
    rows = data.drop_duplicates(["t", "g"]).assign(id=lambda rows: np.arange(len(rows)) % 16)
    z = random * np.eye(16)[rows.id]
    ours = fit.predict(rows, se=True, random=random)
    np.testing.assert_allclose(ours["fit"], paper.theorem_1(rows, z), atol=1e-6)
    np.testing.assert_allclose(ours["se"], np.sqrt(paper.theorem_2(rows, z, fit.scale)), rtol=1e-6)


@pytest.fixture(scope="module")
def mixture(data):
    return mfda(FORMULA, data, K=2)


def test_posterior_and_likelihood_follow_the_e_step(data, mixture):
    joint = np.empty((16, 2))
    for i, rows in data.groupby("id"):
        for k in 1, 2:
            covariance = mixture.cov_re[k]["id"].iloc[0, 0] + mixture.scale * np.eye(len(rows))
            density = multivariate_normal(mixture.cluster(k).predict(rows), covariance)
            joint[i, k - 1] = mixture.proportions[k] * density.pdf(rows.y)
    assert mixture.entropy > 0.01, "the test needs some subjects in doubt"
    np.testing.assert_allclose(mixture.posterior, joint / joint.sum(1, keepdims=True), atol=1e-6)
    assert mixture.llf == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-6)


def test_each_cluster_solves_the_weighted_equations_and_bic_trace_is_the_papers(data, mixture):
    rows, traces = data.drop_duplicates(["t", "g"]), 0
    for k in 1, 2:
        w, cluster = mixture.posterior[k].to_numpy(), mixture.cluster(k)
        paper, z = Paper(data, cluster.smoothing, w), np.zeros((len(rows), 16))
        ours = cluster.predict(rows, se=True)
        # EM stops a little short of its fixed point, and skips weights below 1e-5.
        np.testing.assert_allclose(ours["fit"], paper.theorem_1(rows, z), atol=2e-3)
        np.testing.assert_allclose(ours["se"] ** 2, paper.theorem_2(rows, z, mixture.scale), 1e-4)
        # Weights are frequencies, so each subject's own effect counts w times, not once.
        size, D = data.groupby("id").size().to_numpy(), 1 / paper.Omega[0, 0]
        traces += np.trace(paper.normal_equations()[1]) - (1 - w) @ (size * D / (1 + size * D))
    expected = -2 * mixture.llf + (traces + 1 + 2 * 3) * np.log(len(data))
    assert mixture.selection.loc[2, "bic_trace"] == pytest.approx(expected, abs=1e-3)

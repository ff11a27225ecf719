"""The sampler against the posterior itself: by enumeration, and by simulation from the prior."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

from mixture import mfda
from mixture.components.gaussian import GaussianCurves
from mixture.sampling.chain import Chain, Target
from mixture.sampling.metropolis import Walker

pytestmark = pytest.mark.filterwarnings("ignore")


def table(y, **columns):
    n, m = y.shape
    long = {"id": np.arange(n).repeat(m), "t": np.tile(np.arange(m), n), "y": y.ravel()}
    return pd.DataFrame(long | {name: each.repeat(m) for name, each in columns.items()})


def test_a_walker_keeps_its_target():
    rng = np.random.default_rng(0)
    x = np.log(rng.gamma(2, size=(4000, 1)))
    walker = Walker(np.full((4000, 1), 2.0), np.full((4000, 1, 1), 0.3), rng)
    walker._log_step[::2] = -1
    for _ in range(30):
        x = walker.step(
            x, 2 * x[:, 0] - np.exp(x[:, 0]), lambda z: 2 * z[:, 0] - np.exp(z[:, 0]), False
        )[0]
    assert stats.kstest(np.exp(x[:, 0]), "gamma", (2,)).pvalue > 1e-3


def test_pairs_share_a_cluster_as_often_as_in_the_enumerated_posterior():
    rng, t = np.random.default_rng(1), np.arange(3)
    y = (
        np.outer([1, 1, 0.3, -0.3, -1, -1], t - 1)
        + rng.normal(0, 0.5, (6, 3))
        + rng.normal(0, 0.5, (6, 1))
    )
    posterior = mfda("y ~ fixed(t) + (1|id)", table(y), 2).sample(2500, chains=3)

    y, slope = (y - y.mean()) / y.std(), (t - 1) / t.std()
    logs = np.linspace(-12, 8, 50)
    log_prior = logs / 2 - np.logaddexp(0, logs)
    log_prior -= logsumexp(log_prior)
    errors, intercepts = np.exp(logs)[:, None, None, None], np.exp(logs)[:, None, None]

    def log_evidence(members):
        """Of one cluster, at each error variance."""
        values, m = y[list(members)].ravel(), len(members)
        covariance = 25 * np.tile(1 + np.outer(slope, slope), (m, m)) + errors * np.eye(3 * m)
        covariance = covariance + intercepts * np.kron(np.eye(m), np.ones((3, 3)))
        deviance = np.linalg.slogdet(covariance)[1] + values @ np.linalg.inv(covariance) @ values
        return logsumexp(log_prior - deviance / 2, axis=1) + gammaln(4 + m)

    labellings = np.array(list(product([0, 1], repeat=6)))
    each = np.array([log_evidence(np.flatnonzero(z)) for z in labellings])
    chances = logsumexp(each + each[::-1] + log_prior, axis=1)
    same = labellings[:, :, None] == labellings[:, None]
    exact = np.tensordot(np.exp(chances - logsumexp(chances)), same, 1)
    assert ((exact > 0.15) & (exact < 0.85)).sum() >= 8
    np.testing.assert_allclose(posterior.together(), exact, atol=0.06)


def from_prior(chain, target, rng):
    """Set the chain to a draw from the prior, and return a response drawn given that."""
    clusters, priors, rows = chain.clusters, target.priors, target.curves.rows
    (K, d), n, prior = clusters.x.shape, rows.subjects, target.component.prior
    clusters.x = np.log(rng.standard_cauchy((K, d)) ** 2) - np.append(priors.log_size, 0)
    clusters.x[:, -1] = clusters.x[0, -1]
    component = target.component
    clusters.x[:, :-1][:, component.common_tuning] = clusters.x[0, :-1][component.common_tuning]
    variances = np.exp(clusters.x)
    spread = np.where(
        prior.penalised, variances[:, prior.column_variance], 1 / priors.null_precision
    )
    clusters.coefficients = rng.normal(0, np.sqrt(spread))
    clusters.coefficients[:, component.common] = clusters.coefficients[0, component.common]
    if target.evidence is None:
        chances = np.tile(rng.dirichlet([4] * K), (n, 1))
    else:
        logit = chain.proportions
        logit._all = rng.normal(0, np.sqrt(logit._variances), logit._all.shape)
        chances = logit._chances(logit._all).T
    chain.labels = z = (np.log(chances + 1e-300) + rng.gumbel(size=(n, K))).argmax(axis=1)
    errors = rng.normal(0, np.sqrt(variances[0, -1]), len(rows.y))
    noise = rng.normal(0, np.sqrt(variances[z, -2]))[rows.subject] + errors
    if len(chain.errors.values):
        model = target.fit.nuisance.model
        parameters, df = rng.normal(0, 10, len(model.parameters)), 0
        while np.abs(parameters).max() > 12 or not 1 <= df <= 1000:
            parameters, df = rng.normal(0, 10, len(parameters)), 8 * np.exp(rng.normal(0, 1.5))
        chain.errors.values = np.append(parameters, np.log(df))
        layout = target.curves.layout
        deviation = np.exp(layout.columns @ parameters / 2)[layout.cell]
        level = (rows.by_subject(errors / deviation) / rows.by_subject(deviation**-2))[rows.subject]
        scale = np.sqrt(rng.chisquare(df, n) / df)[rows.subject]
        noise += level + (errors * deviation - level) / scale - errors
    return (clusters.coefficients @ rows.x.T)[z[rows.subject], rows.point] + noise


def statistics(chain, rows):
    """Of the parameters, and of how they stand to the data."""
    x, beta, z = chain.clusters.x, chain.clusters.coefficients, chain.labels
    residuals = rows.y - (beta @ rows.x.T)[z[rows.subject], rows.point]
    misfit = np.log(np.sum(np.diff(residuals[:4]) ** 2)) - x[0, -1]
    level = np.log(residuals[:4].mean() ** 2) - np.logaddexp(*x[z[0], -2:])
    effects = getattr(chain.proportions, "_all", np.zeros((2, 2)))
    odds = effects[z[0], :2] - effects[1 - z[0], :2]
    return [
        *x[z[0]],
        *x[1 - z[0]],
        *beta[z[0]] ** 2,
        misfit,
        level,
        z[0] == z[1],
        *odds,
        *chain.errors.values,
    ]


@pytest.mark.parametrize(
    ("more", "arguments"),
    [
        ("common(1|id) + common(s(x))", {}),
        ("(1|id)", {"concomitant": "~ x", "errors": "var(g) + student(id)"}),
    ],
)
def test_sweeps_leave_the_joint_distribution_of_parameters_and_data_as_it_was(more, arguments):
    """Geweke's test, on independent replicates: each statistic is as likely to rise as to fall."""
    rng, n = np.random.default_rng(0), 6
    y = np.outer(np.arange(n) % 2 * 2 - 1, np.arange(4)) + rng.normal(0, 0.3, (n, 4))
    data = table(y, x=rng.normal(size=n)).assign(g=lambda d: d.t % 2 == 0)
    fit = mfda(f"y ~ s(t) + {more}", data, 2, sample_effects=False, **arguments)._clustering
    target, changes = Target.of(fit.everyone(""), fit.component, fit.mixture), []
    plain = getattr(target.curves, "plain", target.curves)
    for _ in range(250):
        drawn = Chain(target, rng)
        rows = replace(plain.rows, y=from_prior(drawn, target, rng))
        curves = GaussianCurves.of(rows, plain.prior, 1.0, 0.0)
        curves = curves if plain is target.curves else replace(target.curves, plain=curves)
        chain = Chain(replace(target, curves=curves), rng)
        chain.clusters, chain.proportions, chain.labels = (
            drawn.clusters,
            drawn.proportions,
            drawn.labels,
        )
        chain.errors.values = drawn.errors.values
        for walker in (
            chain.clusters._walker,
            chain.clusters._shared,
            chain.clusters._covariance,
            getattr(chain.errors, "_walker", 0),
        ):
            if walker:  # With no warm-up, they must be given the prior's range.
                walker._shape(
                    0 * walker._centre, 0 * walker._root + 9 * np.eye(walker._root.shape[1])
                )
                walker._log_step[:] = -1.5
        before = statistics(chain, rows)
        for _ in range(3):
            chain.sweep()
        changes.append(np.sign(np.subtract(statistics(chain, rows), before)))
    moves = np.abs(changes).sum(axis=0)
    assert (np.abs(np.sum(changes, axis=0)) <= 3.5 * np.sqrt(moves)).all()
    assert np.median(moves) > 100

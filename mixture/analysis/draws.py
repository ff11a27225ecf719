"""The draws of a posterior in the data's units, with their diagnostics and their summary."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.means import features
from mixture.analysis.summary import with_classes
from mixture.fit.clustering import Clustering
from mixture.fit.odds import contrasts_of
from mixture.sampling.diagnostics import diagnose
from mixture.sampling.run import Draws
from ssanova.core import Array, Note, listing
from ssanova.fitting import Shears
from ssanova.inference import error_estimates, facts_table, frame_table, make_summary

# Chains disagree above this R-hat.
_R_HAT = 1.05
# Below this effective sample size, the draws are too few to trust.
_ENOUGH = 100
# Points along each curve at which convergence is checked.
_CURVE_POINTS = 12
# Parameters in the summary: those with the least effective sample size.
_MOST_ROWS = 30
# ArviZ gets the curves at fewer rows of the grid if their draws would number more than this.
_MOST_EXPORTED = 10**7
# The groups of parameters that are checked, but are too many to list.
_UNLISTED = "curve", "smoothing"


def coefficients(clustering: Clustering, draws: Draws) -> Array:
    """In the units of y: (chains, draws, K, p)."""
    design = clustering.design
    is_constant = np.arange(design.basis.width) == 0
    return draws.coefficients * design.y_scale + design.centre * is_constant


def with_moments(clustering: Clustering, draws: Draws) -> Clustering:
    """With each curve's posterior mean and covariance in place of the fit's, and its members."""
    beta, estimates = np.concatenate(coefficients(clustering, draws)), []
    own = slice(beta.shape[2])
    for k, estimate in enumerate(clustering.estimates):
        mean, covariance = estimate.coefficients.copy(), estimate.covariance.copy()
        mean[own], covariance[own, own] = beta[:, k].mean(axis=0), np.cov(beta[:, k].T)
        estimates.append(replace(estimate, coefficients=mean, covariance=covariance))
    members = np.bincount(draws.probabilities.argmax(axis=0), minlength=len(clustering.members))
    return replace(clustering, estimates=tuple(estimates), members=members)


def named_draws(clustering: Clustering, draws: Draws) -> dict[tuple[str, str, Any], Array]:
    """Each quantity's draws (chains, draws), by its group, its name, and its cluster or ""."""
    K, named = clustering.mixture.K, dict[tuple[str, str, Any], Array]()
    for group, name, values in _quantities(clustering, draws):
        if values.ndim == 2:
            named[group, name, ""] = values
            continue
        first = 1 + (group == "odds")
        for j in range(values.shape[2]):
            named[group, name, (j + first) % (K + 1)] = values[..., j]
    return named


def _quantities(clustering: Clustering, draws: Draws) -> Iterator[tuple[str, str, Array]]:
    design, mixture = clustering.design, clustering.mixture
    variances = draws.variances * design.y_scale**2
    yield "proportion", "proportion", draws.shares
    yield (
        "variance",
        "error variance",
        variances if mixture.has_cluster_scales else variances[..., 0],
    )
    for name, ratio in _random_ratios(clustering, draws.tuning):
        yield "variance", name, ratio * variances
    yield from _of_errors(clustering, draws.errors, variances.mean(axis=2))
    if clustering.guide and clustering.guide.concomitant and mixture.K > 1:
        against_first = draws.effects[:, :, 1:] - draws.effects[:, :, :1]
        for name, contrast in zip(*contrasts_of(clustering.guide.concomitant), strict=True):
            yield "odds", f"log odds ratio of {name}", against_first @ contrast
    yield "fit", "log-likelihood", draws.llf
    for j, name in enumerate(design.parameters.names[: design.parameters.thetas]):
        yield "smoothing", name, draws.tuning[..., j]
    grid, beta = clustering.grid, coefficients(clustering, draws)
    rows = np.unique(np.linspace(0, len(grid) - 1, _CURVE_POINTS).astype(int))
    for row, x in zip(rows, features(design, grid.iloc[rows]), strict=True):
        yield "curve", f"curve at grid row {row}", beta @ x


def _random_ratios(clustering: Clustering, tuning: Array) -> Iterator[tuple[str, Array]]:
    """Each random effect's variance over the error's. A smooth has one, as in the fit's summary."""
    design, flat = clustering.design, np.concatenate(np.concatenate(tuning))
    for term, own in zip(design.basis.random, design.parameters.covariances, strict=True):
        group, first = ":".join(term.group), 0
        for part in term.parts:
            if part.shared:
                yield f"var({part.label}|{group})", tuning[..., own.variance[first]]
            for i in range(first, first if part.shared else first + part.width):
                loadings = _loadings(Shears(*own.shears.T), term.to_effects[i], flat)
                name = group if term.names[i] == "Intercept" else f"{term.names[i]}|{group}"
                ratio = np.vecdot(loadings**2, flat[:, own.variance])
                yield f"var({name})", ratio.reshape(tuning.shape[:3])
            first += part.width


def _loadings(shears: Shears, row: Array, tuning: Array) -> Array:
    """``row`` times the shears' unit triangular matrix in each draw, not formed: (·, r)."""
    loadings = np.tile(row, (len(tuning), 1))
    np.add.at(loadings.T, shears.column, (row[shears.row] * tuning[:, shears.parameter]).T)
    return loadings


def _of_errors(
    clustering: Clustering, values: Array, variance: Array
) -> Iterator[tuple[str, str, Array]]:
    model = clustering.design.errors
    if model is None or not values.size:
        return
    count = len(model.parameters)

    def estimates(own: Array, scale: float) -> list[tuple[str, str, float]]:
        df = None if model.df is None else np.exp(own[count])
        drawn = replace(model, parameters=own[:count], df=df)
        return error_estimates(drawn, scale, units=clustering.design.basis.units)

    rows = list(map(estimates, np.concatenate(values), variance.ravel()))
    for each in zip(*rows, strict=True):
        term, parameter, _ = each[0]
        yield "errors", f"{term} {parameter}", np.reshape([x[2] for x in each], variance.shape)


def parameter_table(named: dict[tuple[str, str, Any], Array]) -> pd.DataFrame:
    values = np.stack(list(named.values()), axis=2)
    flat, (r_hat, ess) = np.concatenate(values), diagnose(values)
    lower, upper = np.quantile(flat, [0.025, 0.975], axis=0)
    columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0), "lower": lower, "upper": upper}
    table = pd.DataFrame(list(named), columns=["group", "parameter", "cluster"])
    return table.assign(**columns, r_hat=r_hat, ess=ess)


def doubts(table: pd.DataFrame) -> Iterator[str]:
    poor = table[(table["r_hat"] > _R_HAT) | (table["ess"] < _ENOUGH)]
    if len(poor):
        clusters = sorted(set(poor["cluster"]) - {""})
        names = poor["parameter"].where(~poor["group"].isin(_UNLISTED), poor["group"]).unique()
        where = listing(names, 4) + (f", of cluster {listing(clusters)}" if clusters else "")
        yield Note(
            f"The chains have not mixed well: R-hat is up to {table['r_hat'].max():.2f}, and the "
            f"effective sample size down to {table['ess'].min():,.0f}, where at most {_R_HAT} "
            f"and at least {_ENOUGH} are wanted. It shows in {where}. Take more draws. If that "
            "does not help, the chains have found rival partitions, and K may be too large.",
            category="ConvergenceWarning",
        )


def summarise_draws(clustering: Clustering, draws: Draws, table: pd.DataFrame) -> Any:
    chains, length = draws.llf.shape
    facts = {
        "Subjects": len(draws.ids),
        "Clusters": clustering.mixture.K,
        "Chains": chains,
        "Draws in each": length,
        "Largest R-hat": f"{table['r_hat'].max():.3f}",
        "Smallest ESS": f"{table['ess'].min():,.0f}",
    }
    listed = table[~table["group"].isin([*_UNLISTED, "proportion"])]
    shown = listed.nsmallest(_MOST_ROWS, "ess").sort_index().set_index(["parameter", "cluster"])
    more = f" (the {len(shown)} slowest of {len(listed)})" if len(shown) < len(listed) else ""
    tables = [
        facts_table(f"Posterior: {clustering.design.spec.formula.text}", facts),
        frame_table(
            "Clusters, each with its worst R-hat and ESS", _clusters(clustering, draws, table)
        ),
        frame_table(f"Parameters{more}", _shown(shown[["mean", "lower", "upper", "r_hat", "ess"]])),
    ]
    return make_summary(tables, list(doubts(table)))


def _clusters(clustering: Clustering, draws: Draws, table: pd.DataFrame) -> pd.DataFrame:
    shares = table[table["group"] == "proportion"].set_index("cluster")
    worst = table.groupby("cluster", sort=False).agg({"r_hat": "max", "ess": "min"})
    sizes = np.bincount(draws.probabilities.argmax(axis=0), minlength=len(shares))
    shown = _shown(shares[["mean", "lower", "upper"]].round(3).join(worst))
    shown.insert(0, "size", sizes)
    return with_classes(shown.rename(columns={"mean": "proportion"}), clustering.classes)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    formats = {"r_hat": "{:.3f}", "ess": "{:,.0f}"}
    text = {
        name: table[name].map(form.format, na_action="ignore") for name, form in formats.items()
    }
    names = {"lower": "[0.025", "upper": "0.975]", "r_hat": "R-hat", "ess": "ESS"}
    return table.assign(**text).rename(columns=names)


def as_inference_data(arviz: Any, clustering: Clustering, draws: Draws) -> Any:
    """A variable for each quantity, and one for the curves on their grid."""
    K, x = clustering.mixture.K, features(clustering.design, clustering.grid)
    rows = np.arange(len(x))[:: -(-len(x) * draws.shares.size // _MOST_EXPORTED)]
    values = {
        name: each for group, name, each in _quantities(clustering, draws) if group != "curve"
    }
    axes = {K: "cluster", K + 1: "component", K - 1: "other_cluster"}
    dims = {name: [axes[each.shape[2]]] for name, each in values.items() if each.ndim == 3}
    values["curve"], dims["curve"] = coefficients(clustering, draws) @ x[rows].T, ["cluster", "row"]
    clusters = np.arange(1, K + 1)
    coords = {
        "cluster": clusters,
        "component": np.append(clusters, 0),
        "other_cluster": clusters[1:],
        "row": rows,
    }
    if int(arviz.__version__.split(".")[0]) < 1:
        return arviz.from_dict(posterior=values, coords=coords, dims=dims)
    return arviz.from_dict({"posterior": values}, coords=coords, dims=dims)

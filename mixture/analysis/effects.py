"""Which clusters change, and which differ between conditions."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.means import coefficients, features, with_errors
from mixture.analysis.responses import on_common_scale
from mixture.fit.clustering import Clustering
from ssanova.core import Array, DataError, with_columns
from ssanova.formula import RESPONSE
from ssanova.inference import numeric_axes, shared_grid

# Of a factor with more levels than this, each is compared with the first alone.
_ALL_PAIRS = 6
_MOST_POINTS = 5000
# With no more sampled times than this, a gap is looked for at those alone.
_FEW_TIMES = 100


def effects_table(clustering: Clustering, tests: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """See `MFDAResults.effects`. ``tests`` has each cluster's table of terms."""
    from scipy.stats import false_discovery_control

    labels = [term.label for term in clustering.design.spec.formula.terms]
    if clustering.design.spec.formula.several:  # whose levels are bound to differ
        labels = [label for label in labels if label != RESPONSE]
    table = pd.concat(
        {k: each.loc[labels] for k, each in enumerate(tests, 1)}, names=["cluster", "term"]
    )
    table.insert(0, "size", _sizes(on_common_scale(clustering), labels).ravel())
    tested = table["pvalue"].notna()
    table["qvalue"] = np.nan
    if tested.any():
        table.loc[tested, "qvalue"] = false_discovery_control(table["pvalue"][tested])
    return table.reset_index()


def largest_gaps(clustering: Clustering, factor: str, control: Any = None) -> pd.DataFrame:
    """For each ``cluster`` and pair of levels, where one lies most surely above, and most below.

    The ``gap`` is the ``level`` less the ``base``, on the link scale. It has an ``se``, and ``at``
    is a dict of the other covariates. The surest gaps come first. The base is the ``control``, or
    else the earlier level. Levels that were never observed side by side are not compared.
    """
    design, covariates, found = clustering.design, clustering.covariates, []
    levels = levels_from(covariates[factor], control)
    pairs = list(combinations(levels, 2))
    for a, b in pairs if len(levels) <= _ALL_PAIRS else pairs[: len(levels) - 1]:
        try:
            rows = _at_sampled_times(clustering, shared_grid(design, covariates, factor, a, b))
        except DataError:
            continue
        first, second = (features(design, with_columns(rows, {factor: level})) for level in (a, b))
        gap, se = with_errors(clustering.estimates, second - first)
        places = rows.to_dict("records") or [{}]
        for sign in 1, -1:
            for k, j in enumerate(np.argmax(sign * gap - 2 * se, axis=1)):
                if sign * gap[k, j] > 0:
                    found.append((k + 1, b, a, gap[k, j], se[k, j], places[j]))
    found.sort(key=lambda row: 2 * row[4] - abs(row[3]))
    return pd.DataFrame(found, columns=["cluster", "level", "base", "gap", "se", "at"])


def levels_from(column: pd.Series, control: Any = None) -> list[Any]:
    """A factor's levels in order, but for the control, which comes first if it is one of them."""
    levels = column.dropna().drop_duplicates().sort_values().tolist()
    return sorted(levels, key=lambda level: level != control)


def _at_sampled_times(clustering: Clustering, grid: pd.DataFrame) -> pd.DataFrame:
    """A reader checks a claim against the samples, and between them a curve may overshoot."""
    covariates = clustering.covariates
    for name in set(numeric_axes(clustering.design, covariates)) & set(grid) & set(covariates):
        times = pd.Index(covariates[name].dropna().unique()).sort_values()
        if times.dtype.kind in "iufmM" and len(times) <= _FEW_TIMES:
            times = times[(grid[name].min() <= times) & (times <= grid[name].max())]
            if len(times):
                nearest = times[times.get_indexer(grid[name], method="nearest")]
                grid = with_columns(grid, {name: nearest}).drop_duplicates(ignore_index=True)
    return grid


def _sizes(clustering: Clustering, labels: Sequence[str]) -> Array:
    """Each term's largest value less its smallest, over the observed design: (K, terms)."""
    design, rows = clustering.design, clustering.covariates
    x = features(design, rows.iloc[:: -(-len(rows) // _MOST_POINTS)])
    beta, sizes = coefficients(clustering.estimates), np.empty((clustering.mixture.K, len(labels)))
    for j, label in enumerate(labels):
        own = design.basis.term_columns([label])
        values = beta[:, own] @ x[:, own].T
        sizes[:, j] = np.nanmax(values, axis=1) - np.nanmin(values, axis=1)
    return sizes

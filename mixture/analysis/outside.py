"""What the user is told of the outside information: its tables, notes and warnings."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.guide import SetTable
from mixture.em.logit import SILENT
from mixture.fit.clustering import Clustering
from mixture.fit.guiding import read_sets
from ssanova.core import DataError, Finding, argument, listing, quoted
from ssanova.inference import frame_table

# Rows of the summary's tables.
_MOST_ODDS = 30
_MOST_SETS = 10


def odds_table(clustering: Clustering) -> Any:
    """The odds ratios, or the clearest of them if they are many."""
    odds = clustering.odds
    if odds is None or odds.empty:
        return None
    some = odds.nsmallest(_MOST_ODDS, "pvalue").sort_index().set_index("cluster")
    numbers = some[["odds_ratio", "lower", "upper", "pvalue"]].map("{:.3g}".format)
    names = ["term", "odds ratio", "[0.025", "0.975]", "p"]
    more = f" (the clearest {len(some)} of {len(odds)})" * (len(some) < len(odds))
    shown = pd.concat([some["term"], numbers], axis=1).set_axis(names, axis=1)
    return frame_table(f"Odds against cluster 1{more}", shown)


def sets_table(clustering: Clustering) -> Any:
    """The sets that moved the proportions most, each with the cluster that it favours."""
    effects = _set_effects(clustering)
    if effects.empty:
        return None
    ratios = np.exp(effects.max(axis=1) * effects.shape[1] / (effects.shape[1] - 1))
    table = pd.DataFrame({"favours cluster": effects.idxmax(axis=1) + 1, "odds ratio": ratios})
    shown = table.nlargest(_MOST_SETS, "odds ratio").round(2).astype(str).rename_axis("set")
    return frame_table("The sets with most influence, after shrinkage", shown)


def guide_notes(clustering: Clustering) -> Iterator[Finding]:
    if clustering.guide is None or clustering.guide.sets is None:
        return
    if _set_effects(clustering).empty:
        yield Finding(
            "silent_sets",
            "The sets said no more of the clusters than chance, and had no influence.",
        )
    else:
        yield Finding(
            "guiding_sets",
            "The sets guided the fit, so to test the clusters for them would be circular.",
        )


def unbounded_odds(clustering: Clustering) -> Iterator[Finding]:
    if clustering.odds is not None and (flagged := clustering.odds["separated"]).any():
        terms = clustering.odds["term"][flagged].unique()
        yield Finding(
            "unbounded_odds",
            f"The data set no limit to some odds ratios of {listing(terms, 5)}. This is "
            "separation: a cluster has next to no members at some values. A weak prior keeps them "
            "finite, but their size means little. Merge rare levels, or take the term out of "
            + argument("concomitant", text="concomitant")
            + ".",
            "warning",
        )


def circularity(
    clustering: Clustering, tested: Mapping[Hashable, Iterable[Hashable]], ids: pd.Index
) -> Iterator[Finding]:
    """A warning if some of the ``tested`` sets guided the fit, under any name."""
    if clustering.guide is None or (guiding := clustering.guide.sets) is None:
        return
    used, table = set(_contents(guiding, ids)), read_sets(tested, ids)
    again = table.names.isin(guiding.names) | [each in used for each in _contents(table, ids)]
    if again.any():
        yield Finding(
            "circular_enrichment",
            f"These sets guided the fit, so their enrichment is circular and their p-values mean "
            f"nothing: {quoted(table.names[again], 5)}. Test other sets, or fit without these.",
            "warning",
        )


def proportions_at(clustering: Clustering, newdata: Any) -> pd.DataFrame:
    """See `MFDAResults.proportions_at`. The rows are taken to be in none of the guiding sets."""
    guide, mixture = clustering.guide, clustering.mixture
    if guide is None or guide.concomitant is None or mixture.mixing is None:
        raise DataError("The proportions depend on no covariate. Fit with concomitant='~ x'.")
    spec = guide.concomitant.spec
    values = spec.values(newdata, spec.formula.expressions)
    x = guide.concomitant.features(values)
    linear = x @ mixture.mixing.effects[:, : x.shape[1]].T
    odds = mixture.proportions * np.exp(linear - linear.max(axis=1, keepdims=True))
    shares = np.tile(mixture.shares, (len(x), 1))
    shares[:, : mixture.K] = (1 - mixture.noise) * odds / odds.sum(axis=1, keepdims=True)
    table = pd.DataFrame(shares, values.index, clustering.numbers)
    return table.where(values.notna().all(axis=1), axis=0)


def _set_effects(clustering: Clustering) -> pd.DataFrame:
    """The effect on each cluster's log odds of each set that was not shrunk to nothing."""
    guide, mixing = clustering.guide, clustering.mixture.mixing
    if guide is None or guide.sets is None or mixing is None:
        return pd.DataFrame()
    s = len(guide.sets.names)
    return pd.DataFrame(mixing.effects[:, -s:].T, guide.sets.names)[mixing.variances[-s:] > SILENT]


def _contents(table: SetTable, ids: pd.Index) -> list[bytes]:
    matrix = table.of(ids).tocsc().sorted_indices()
    return [each.astype(int).tobytes() for each in np.split(matrix.indices, matrix.indptr[1:-1])]

"""The subjects that change most, and whether their clusters describe them.

The clearest K of a genome is often up against down, since the thousands of genes that drift a
little outweigh the dozens that rise a hundredfold. Yet the experiment was done for those dozens.

A subject's *profile* is its mean at each time in each condition, less its average. It *follows* its
cluster if that correlates well with the mean profile of the members. No curve enters into this.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixture.components.censored import as_if_exact
from mixture.fit.clustering import Clustering
from ssanova.core import Array
from ssanova.design import DataChunk, Design
from ssanova.inference import numeric_axes

#: The correlation above which a subject follows its cluster.
FOLLOWS = 0.7
# Subjects that count as the strongest responders.
_STRONGEST = 100
# Their greatest share of the subjects, so that they stand out in a small study too.
_SHARE = 0.05
# A responder's profile varies this many times as much as its replicates would explain.
_OVER_NOISE = 3.0
# Added to a count before its logarithm, which steadies the small ones.
_PSEUDO_COUNT = 4.0
# The mean count below which a profile is mostly chance.
_LEAST_COUNT = 10.0
# The share of a table of profiles that must be filled. Subjects with times of their own have none.
_FILLED = 0.3


@dataclass(frozen=True)
class Responders:
    """``strongest`` are positions among the n subjects, with the very strongest first."""

    ids: pd.Index  # (n,)
    profiles: Array  # (n, C), with NaN for gaps, and not centred if the model keeps the level
    counts: Array  # (n, C) of the values behind each mean
    strongest: Array

    @classmethod
    def of(cls, clustering: Clustering, screened: int = 0) -> Self | None:
        """``screened`` is the number of subjects from which those in the fit were picked."""
        chunk, design = clustering.everyone("The search for responders"), clustering.design
        chunk = as_if_exact(chunk) if design.family.is_censored else chunk
        own = list(design.spec.columns(design.spec.formula.own_predictors))
        if not own:
            return None
        axes = numeric_axes(design, chunk.covariates)
        own.sort(key=lambda name: name in axes)  # Neighbours in time are then neighbouring cells.
        cell = chunk.covariates.groupby(own, observed=True, dropna=False).ngroup().to_numpy()
        shape = len(chunk.ids), cell.max() + 1
        if len(chunk.y) < _FILLED * np.prod(shape):
            return None
        y, is_measured = _on_log_scale(chunk, design)
        groups = pd.Series(y).groupby(chunk.subject * np.int64(shape[1]) + cell[chunk.point])
        cells = groups.agg(["mean", "var", "count"]).reindex(range(np.prod(shape)))
        means, noise = (
            pd.DataFrame(each.to_numpy().reshape(shape))
            for each in (cells["mean"], cells["var"] / cells["count"])
        )
        variance, noise = means.var(axis=1), noise.mean(axis=1)
        if noise.isna().mean() > 0.5:  # With no replicates, a lone spike must pass for noise.
            noise = _roughness(means.to_numpy())
        clear = variance[is_measured & ~(variance < _OVER_NOISE * noise)].dropna()
        count = min(_STRONGEST, int(_SHARE * max(screened, shape[0])))
        has_levels = len(design.basis.random) > len(design.grouping.crossed)
        profiles = means.sub(has_levels * means.mean(axis=1), axis=0).to_numpy()
        counts = cells["count"].fillna(0).to_numpy().reshape(shape)
        return cls(chunk.ids, profiles, counts, clear.nlargest(count).index.to_numpy())

    def correlations(self, labels: pd.Series) -> pd.Series:
        """Of each of the strongest with its cluster's mean profile. It is NaN for the noise."""
        codes = labels.reindex(self.ids).where(lambda x: x > 0).to_numpy(float)
        centred = pd.DataFrame(self.profiles - np.nanmean(self.profiles, axis=1, keepdims=True))
        means = centred.groupby(codes).mean().reindex(codes[self.strongest]).to_numpy()
        return pd.Series(correlated(self.profiles[self.strongest], means), self.ids[self.strongest])

    def share_following(self, labels: pd.Series) -> float:
        follows = self.correlations(labels) > FOLLOWS
        return float(follows.mean()) if len(follows) else 1.0


def correlated(own: Array, others: Array) -> Array:
    """The correlation of each row with its twin, over the places where its ``own`` has no gap."""
    seen = ~np.isnan(own)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.vecdot(*(_unit(np.where(seen, x, 0), seen) for x in (own, others)))


def _on_log_scale(chunk: DataChunk, design: Design) -> tuple[Array, Array]:
    """The values (N,) less their offsets, and which subjects (n,) have counts enough."""
    offset, n = np.zeros(len(chunk.y)) if chunk.offset is None else chunk.offset, len(chunk.ids)
    if design.family.link != "log":
        return chunk.y - offset * (design.family.link == "identity"), np.ones(n, bool)
    usual = pd.Series(offset).groupby(chunk.subject).transform("mean").to_numpy()
    counts = chunk.y * np.exp(usual - offset)
    means = np.bincount(chunk.subject, counts, n) / np.bincount(chunk.subject, minlength=n)
    return np.log2(counts + _PSEUDO_COUNT), means >= _LEAST_COUNT


def _roughness(means: Array) -> pd.Series:
    """The variance (n,) that second differences show, across any gaps. Too few values show none."""
    order = np.argsort(np.isnan(means), axis=1, kind="stable")
    second = pd.DataFrame(np.diff(np.take_along_axis(means, order, axis=1), 2) ** 2 / 6)
    return second.mean(axis=1).where(2 * second.count(axis=1) >= second.shape[1], np.inf)


def _unit(rows: Array, seen: Array) -> Array:
    """Each row centred and of length 1, over the places that are ``seen``."""
    centred = seen * (rows - rows.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True))
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)

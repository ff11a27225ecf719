"""Rows that repeat one measurement: rows doubled by a join, and technical duplicates.

Every criterion takes the rows as independent. A row that is left out is then predicted by its
twin, so the best curve seems to be the one through every point. Repeats are therefore settled as
the table is read, before any model is fitted, and every model sees the same rows.

A *sample* is one subject at one design point. If its rows are independent, they scatter about their
mean as much as neighbouring samples scatter about a curve. Technical duplicates scatter far less.
The neighbours' scatter is measured about local polynomials, so that it needs no fit.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from ssanova.core import Array, Chunks, Finding
from ssanova.design.chunking import DataChunk, whole
from ssanova.design.data import ModelData
from ssanova.design.errors import as_number
from ssanova.design.grouping import Grouping, distinct
from ssanova.formula import ModelFrame

# Values of a covariate. With fewer, a jagged truth is as likely as noisy samples.
_FEWEST_VALUES = 20
# Repeated rows. Fewer say too little about their scatter.
_FEWEST_REPEATS = 10
# Repeated rows for each sample. A smaller share cannot lead cross-validation astray.
_LEAST_SHARE = 0.1
# Samples whose neighbourhoods are examined, which is plenty for a ratio of two variances.
_MOST_NEIGHBOURHOODS = 400
# The degree of the local polynomials in one covariate, in two, and in more.
_DEGREES = {1: 5, 2: 3}
_LEAST_DEGREE = 2
# The share of the scatter that two more degrees must leave. Less is left of a curve than of noise.
_NOISE_LIKE = 0.4
# Ratios of the variance between samples to that within them, with the chance of a false alarm:
# the ratio that is enough to average the rows, and that which is worth a note.
_OVERWHELMING = 2.0, 1e-3
_SUGGESTIVE = 1.0, 1e-2


@dataclass(frozen=True)
class Settled:
    """The rows that are fitted, and what the user should know about them."""

    data: ModelData
    chunks: Chunks[DataChunk]
    findings: tuple[Finding, ...] = ()


def settle_repeats(data: ModelData) -> Settled:
    """With copies of rows counted once, and technical duplicates averaged."""
    chunks, findings = data.chunks(), []
    if (copies := _copies_of_rows(chunks)) > 1:
        data = replace(data, frames=data.frames.map(_once, data.grouping, copies))
        chunks = data.chunks()
        text = f"Every row occurs {copies} times, as after a join, and was counted once."
        findings.append(Finding("copied_rows", text))
    scatter = chunks.first().call(_scatter) if data.family.is_gaussian else None
    if scatter is not None and scatter.exceeds(*_OVERWHELMING):
        rows, data = data.nobs, with_samples_averaged(data)
        chunks = data.chunks()
        text = (
            "Rows with the same covariates agree far more closely than their neighbours do, as "
            f"technical duplicates would. So the {rows:,} rows were averaged to {data.nobs:,}."
        )
        findings.append(Finding("averaged_rows", text))
    elif scatter is not None and scatter.exceeds(*_SUGGESTIVE):
        text = (
            "Rows with the same covariates agree more closely than their neighbours do, but were "
            "fitted as independent. If they are technical duplicates, average them, or name their "
            "sample in a random effect, as in (1|sample)."
        )
        findings.append(Finding("possible_duplicates", text))
    return Settled(data, chunks, tuple(findings))


def with_samples_averaged(data: ModelData) -> ModelData:
    return replace(data, frames=data.frames.map(_averaged, data.grouping))


def _samples(chunk: DataChunk) -> tuple[Array, Array]:
    """Each row's sample (N,), and a row of each sample."""
    return distinct([chunk.subject.astype(np.int64) * len(chunk.points) + chunk.point])


def _mean(values: Array, sample: Array, weight: Array) -> Array:
    return np.bincount(sample, weight * values) / np.bincount(sample, weight)


def _copies_of_rows(chunks: Chunks[DataChunk]) -> int:
    """How many times over every row occurs; 1 if that could be chance.

    A sample of 0/1 outcomes may well be all 0 or all 1, but then neighbouring samples agree too.
    So copies are believed only if the response often changes from one sample to the next.
    """
    if not chunks.first().call(_first_row_repeats):
        return 1
    copies = int(np.gcd.reduce(chunks.collect(_copies)))
    return copies if copies > 1 and chunks.sum(_changes) >= 2 * _FEWEST_REPEATS else 1


def _first_row_repeats(chunk: DataChunk) -> bool:
    same = [each == each[:1] for each in (chunk.subject, chunk.point, chunk.y)]
    return chunk.y.ndim == 1 and bool(np.count_nonzero(same[0] & same[1] & same[2]) > 1)


def _twins(chunk: DataChunk) -> Array:
    """A number for each row, which identical rows share."""
    given = (each for each in (chunk.y, chunk.weight, chunk.offset) if each is not None)
    return distinct([_samples(chunk)[0], *given])[0]


def _copies(chunk: DataChunk) -> int:
    return int(np.gcd.reduce(np.bincount(_twins(chunk))))


def _changes(chunk: DataChunk) -> int:
    """How often y changes, in the order of the subjects and then of the covariates."""
    ranks = sorted((x.factorize(sort=True)[0] for _, x in chunk.points.items()), key=np.max)
    order = np.lexsort([chunk.y, *(each[chunk.point] for each in ranks[::-1]), chunk.subject])
    return int(np.count_nonzero(np.diff(chunk.y[order])))


def _once(frame: ModelFrame, grouping: Grouping, copies: int) -> ModelFrame:
    kept = np.zeros(len(frame.response), bool)
    kept[np.argsort(_twins(whole(frame, grouping)), kind="stable")[::copies]] = True
    return frame.keep(kept)


def _averaged(frame: ModelFrame, grouping: Grouping) -> ModelFrame:
    """A sample weighs as much as its average row: most of its error is common to them."""
    sample, example = _samples(whole(frame, grouping))
    ones, kept = np.ones(len(sample)), np.zeros(len(sample), bool)
    kept[example] = True
    weight, order = ones if frame.weights is None else frame.weights, sample[kept]
    return replace(
        frame.keep(kept),
        response=_mean(frame.response, sample, weight)[order],
        offset=None if frame.offset is None else _mean(frame.offset, sample, weight)[order],
        weights=None if frame.weights is None else _mean(weight, sample, ones)[order],
    )


@dataclass(frozen=True)
class _Scatter:
    """The errors' variance as the rows within samples show it, and as neighbouring samples do."""

    within: float
    within_freedom: float
    between: float
    between_freedom: float

    def exceeds(self, ratio: float, chance: float) -> bool:
        """Whether an F test finds the second to be more than ``ratio`` times the first."""
        from scipy.special import fdtri

        limit = fdtri(self.between_freedom, self.within_freedom, 1 - chance)
        return bool(self.between > ratio * limit * self.within)


def _scatter(chunk: DataChunk) -> _Scatter | None:
    """None if repeats are few, or if the samples' own noise cannot be told from the curve."""
    numbers = chunk.points.select_dtypes(exclude="category")
    numbers = numbers.loc[:, numbers.nunique() >= _FEWEST_VALUES]
    if numbers.columns.empty or len(chunk.y) == len(chunk.points):
        return None
    sample, example = _samples(chunk)
    repeats = len(sample) - len(example)
    if repeats < max(_FEWEST_REPEATS, _LEAST_SHARE * len(example)):
        return None
    weight = np.ones(len(sample)) if chunk.weight is None else chunk.weight
    y = chunk.y if chunk.offset is None else chunk.y - chunk.offset
    means, weights = _mean(y, sample, weight), np.bincount(sample, weight)
    point = chunk.point[example]
    x = np.column_stack([as_number(column) for _, column in numbers.items()])[point]
    others = [column.array for _, column in chunk.points.drop(columns=numbers.columns).items()]
    keys = [pd.factorize(each)[0][point] for each in (*others, *chunk.slots, *chunk.crossed)]
    series = distinct([chunk.subject[example], *keys])[0]
    neighbours = _neighbourhoods(x, series, np.flatnonzero(np.bincount(sample) > 1))
    if neighbours is None:
        return None
    local = x[neighbours], means[neighbours], weights[neighbours]
    degree = _highest_degree(x.shape[1], neighbours.shape[1])
    (between, freedom), (stiffer, _) = (_local_variance(*local, d) for d in (degree, degree - 2))
    if between < _NOISE_LIKE * stiffer:
        return None
    # The neighbourhoods overlap, and a median is about half as efficient as a mean.
    covered = len(np.unique(neighbours)) * max(freedom / neighbours.shape[1], 0.5) / 2
    within = weight @ (y - means[sample]) ** 2 / repeats
    return _Scatter(float(within), repeats, min(between, stiffer), covered)


def _monomials(covariates: int, degree: int) -> list[tuple[int, ...]]:
    """Each term of a polynomial, as the covariates that it multiplies."""
    powers = (combinations_with_replacement(range(covariates), d) for d in range(degree + 1))
    return [each for terms in powers for each in terms]


def _highest_degree(covariates: int, size: int) -> int:
    """The degree that leaves a neighbourhood of this size a residual, or less than 2 if none."""
    degrees = range(_DEGREES.get(covariates, _LEAST_DEGREE) + 1)
    return max((d for d in degrees if len(_monomials(covariates, d)) < size), default=0)


def _neighbourhoods(x: Array, series: Array, centres: Array) -> Array | None:
    """The nearest samples in the same series (·, size), for some of the samples ``centres``."""
    from scipy.spatial import KDTree

    covariates, lengths = x.shape[1], np.bincount(series)[series]
    wanted = len(_monomials(covariates, _DEGREES.get(covariates, _LEAST_DEGREE))) + 2 * covariates
    size = min(wanted, int(np.median(lengths[centres])))
    if _highest_degree(covariates, size) < _LEAST_DEGREE:
        return None
    centres = centres[lengths[centres] >= size]
    ranks = pd.DataFrame(x).rank(pct=True).to_numpy()
    places = np.column_stack([ranks, 10.0 * covariates * series])
    centres = centres[np.lexsort(x[centres].T)][:: len(centres) // _MOST_NEIGHBOURHOODS + 1]
    return KDTree(places).query(places[centres], size)[1]


def _local_variance(x: Array, y: Array, weight: Array, degree: int) -> tuple[float, int]:
    """The variance about a polynomial in each neighbourhood, and each one's degrees of freedom.

    It comes from the median, so that a sharp peak in the curve does not move it.
    """
    from scipy.special import chdtri

    x = (x - x.mean(axis=1, keepdims=True)) / (x.std(axis=1, keepdims=True) + 1e-300)
    terms = [x[..., list(each)].prod(axis=-1) for each in _monomials(x.shape[-1], degree)]
    root = np.sqrt(weight)
    complement = np.linalg.qr(np.stack(terms, -1) * root[..., None], "complete")[0]
    residuals = np.einsum("nij,ni->nj", complement[..., len(terms) :], y * root)
    freedom = residuals.shape[1]
    return float(np.median((residuals**2).sum(axis=1)) / chdtri(freedom, 0.5)), freedom

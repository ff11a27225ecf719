"""A subject's own curve at any rows, with a band that allows for its uncertain cluster.

Within a cluster the curve is x'β + z'b, and its variance is that of the paper's Theorem 2. Errors
that are correlated in time are part of the subject's curve too, all but their nugget. Given β and
b, they are predicted by kriging, as A(y − Xβ − Zb). That only changes x to x − A X and z to
z − A Z, and adds a constant and a variance.

Over the clusters the curve is then a mixture of normals, whose quantiles are the band's ends.
R counts the rows at which it is wanted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixture.analysis.own_effects import Effects, SubjectFits
from ssanova.core import Array
from ssanova.design import ErrorModel, as_number, distinct, locate
from ssanova.estimate import Estimate
from ssanova.inference import distinct_rows, quadratic, spans, tail_of

# Each halves the interval that holds a quantile, which starts a few standard errors long.
_HALVINGS = 30


@dataclass(frozen=True)
class Kriging:
    """The part of the errors at R rows that the N observed ones foretell."""

    weights: Any  # (R, N) A, sparse
    variance: Array  # (R,) of the rest of that part, over σ²


@dataclass(frozen=True)
class Forecast:
    """Rows of raw columns, each of which belongs to one of the subjects of ``fits``.

    A random term whose grouping factor the rows lack is left out, as are the effects of samples.
    """

    fits: SubjectFits
    table: pd.DataFrame
    subject: Array  # (R,)
    terms: tuple[str, ...] | None = None  # of the mean; by default all
    with_errors: bool = True  # whether correlated errors are part of the curve

    def band(self, estimates: tuple[Estimate, ...], level: float) -> pd.DataFrame:
        """``fit, se, lower, upper`` on the response's scale."""
        fits, family, tail = self.fits, self.fits.design.family, tail_of(level) / 2
        parts = []
        for effects in fits.each_cluster():
            rows, mean, variance = self.within(effects, estimates[effects.k])
            weight = fits.posterior[effects.k, self.subject[rows]]
            parts.append((rows, weight, mean, np.sqrt(variance)))
        row, weight, linear, deviation = map(np.concatenate, zip(*parts, strict=True))
        mean = family.mean(linear)
        fit = np.bincount(row, weight * mean)
        squares = (deviation * family.mean_slope(linear)) ** 2 + (mean - fit[row]) ** 2
        lower, upper = (_quantile(row, weight, linear, deviation, x) for x in (tail, 1 - tail))
        lower, upper = family.mean_range(lower, np.bincount(row, weight * linear), upper)
        se = np.sqrt(np.bincount(row, weight * squares))
        return pd.DataFrame({"fit": fit, "se": se, "lower": lower, "upper": upper})

    def within(self, effects: Effects, estimate: Estimate) -> tuple[Array, Array, Array]:
        """The rows of one cluster's members, and their means and variances on the link scale."""
        fits, observed = self.fits, self.fits.curves.rows
        rows, member = effects.places(self.subject)
        beta = fits.mixture.coefficients[effects.k]
        covariance = estimate.full_covariance / fits.design.y_scale**2
        mean, variance = np.zeros((2, len(rows)))
        for span in spans(len(rows), len(beta) * (1 + self._z.shape[1])):
            own, who = rows[span], member[span]
            x, z, left = self._x[self._points[1][own]], self._z[own], np.zeros(len(own))
            if (kriging := self._kriging) is not None:
                by_point = kriging.weights[own] @ self._row_to_point
                x, z = x - by_point @ observed.x, z - by_point @ observed.z
                mean[span] = kriging.weights[own] @ observed.y
                left = kriging.variance[own]
            pattern = effects.statistics.pattern[who]
            mean[span] += x @ beta + np.vecdot(z, effects.mean[who])
            x = x - np.einsum("rq,rqp->rp", z, effects.gain[pattern])
            left = left + np.einsum("rq,rqs,rs->r", z, effects.conditional[pattern], z)
            variance[span] = quadratic(x, covariance) + effects.variance[who] * left
        for j, (new, z) in self._unseen.items():
            unseen = quadratic(z[rows], estimate.random_covariances[j]) / fits.design.y_scale**2
            variance += new[rows] * unseen
        subject = self.subject[rows]
        return rows, fits.on_link_scale(mean, subject), variance * fits.units[1][subject] ** 2

    def cluster_curve(self, labels: Array) -> Array:
        """That of each subject's cluster (n,), counted from 0, on the response's scale: (R,)."""
        fits = self.fits
        every = fits.mixture.coefficients @ self._x.T
        linear = every[labels[self.subject], self._points[1]]
        return fits.design.family.mean(fits.on_link_scale(linear, self.subject))

    @cached_property
    def _values(self) -> pd.DataFrame:
        spec = self.fits.design.spec
        needed = [x for x in spec.formula.expressions if x not in spec.formula.covariates]
        needed += [x for x in spec.formula.covariates if self._has([x])]
        return spec.values(self.table, [*dict.fromkeys([*spec.formula.predictors, *needed])])

    @cached_property
    def _points(self) -> tuple[pd.DataFrame, Array]:
        return distinct_rows(self._values)

    @cached_property
    def _x(self) -> Array:
        design = self.fits.design
        x = design.basis.features(self._points[0], terms=self.terms, extrapolate=True)
        return np.pad(x, [(0, 0), (0, design.width - x.shape[1])])

    @cached_property
    def _levels(self) -> dict[int, tuple[Array, Array]]:
        """For each nested term that applies, each row's slot or else -1 (R,), and its columns."""
        design, (points, point), found = self.fits.design, self._points, {}
        for j, nesting in zip(design.grouping.nested, self.fits.chunk.nestings, strict=True):
            term, slot = design.basis.random[j], np.zeros(len(point), int)
            if term.group != design.grouping.subject:
                if not self._has(term.group):
                    continue
                groups = design.spec.groups(self.table, term.group)
                slot = np.append(nesting.slot, -1)[locate(groups, term.group, nesting.levels)]
            found[j] = slot, term.columns(points, extrapolate=True)[point]
        return found

    @cached_property
    def _z(self) -> Array:
        z = np.zeros((len(self.table), self.fits.curves.rows.z.shape[1]))
        for j, (slot, columns) in self._levels.items():
            seen = np.flatnonzero(slot >= 0)
            z[seen[:, None], self.fits.effect_columns[j][slot[seen]]] = columns[seen]
        return z

    @property
    def _unseen(self) -> dict[int, tuple[Array, Array]]:
        """The terms with levels that the subjects' own rows lack: which rows, and the columns."""
        return {j: (slot < 0, z) for j, (slot, z) in self._levels.items() if (slot < 0).any()}

    @cached_property
    def _row_to_point(self) -> Any:
        rows = self.fits.curves.rows
        entries = np.ones(len(rows.y)), rows.point, np.arange(len(rows.y) + 1)
        return sparse.csr_array(entries, shape=(len(rows.y), len(rows.x)))

    @cached_property
    def _kriging(self) -> Kriging | None:
        model = self.fits.design.errors
        if not self.with_errors or model is None or model.process is None:
            return None
        if model.terms.time is None or not self._has([model.terms.time, *model.terms.series]):
            return None
        chunk = self.fits.chunk
        seen, wanted = _times(model, chunk.points)[chunk.point], _times(model, self._values)
        spread = np.sqrt(model.relative_variance(chunk.factors, chunk.points.iloc[chunk.point]))
        # A factor such as the sample has no level between the observations.
        known = None if model.terms.factors else np.sqrt(model.relative_variance({}, self._values))
        weight = usual = self.fits.curves.rows.full_weight
        unit = np.ones(len(wanted))
        if units := self.fits.design.basis.units:  # Several responses are weighted by their own.
            usual, unit = weight * units.of(chunk.points)[chunk.point] ** 2, units.of(self._values)
        own_series, series = self._series(model)
        observed = pd.Series(own_series).groupby(own_series).indices
        entries, variance = [], np.zeros(len(wanted))
        for code, rows in pd.Series(series).groupby(series).indices.items():
            own = observed.get(code, rows[:0])
            own = own[np.argsort(seen[own], kind="stable")]
            if known is not None:
                size = known[rows]
            else:
                size = np.interp(wanted[rows], seen[own], spread[own]) if len(own) else 1.0
            size = size * unit[rows] / np.sqrt(np.median(usual[own] if len(own) else usual))
            gain, left = _kriged(model, seen[own], wanted[rows])
            gain *= np.reshape(size, (-1, 1)) * np.sqrt(weight[own]) / spread[own]
            entries.append((gain.ravel(), rows.repeat(len(own)), np.tile(own, len(rows))))
            variance[rows] = size**2 * left
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return Kriging(sparse.csr_array((values, places), shape=(len(wanted), len(seen))), variance)

    def _series(self, model: ErrorModel) -> list[Array]:
        """The series of the observed rows (N,) and of the wanted ones (R,), numbered alike."""
        chunk = self.fits.chunk
        keys = [np.append(chunk.subject, self.subject)]
        for name, factor in self.fits.design.spec.groups(self.table, model.terms.series).items():
            own = chunk.factors[name]
            keys.append(np.append(own.codes, locate({name: factor}, (name,), own.categories)))
        return np.split(distinct(keys)[0], [len(chunk.subject)])

    def _has(self, expressions: Any) -> bool:
        return set(self.fits.design.spec.columns(expressions)) <= set(self.table)


def _times(model: ErrorModel, values: pd.DataFrame) -> Array:
    """As the model's process takes them."""
    if model.curves is not None:
        return model.curves.knots.position(values)
    return as_number(values[model.terms.time]) / model.unit


def _kriged(model: ErrorModel, seen: Array, wanted: Array) -> tuple[Array, Array]:
    """For one series with unscaled rows: A (·, m), and the variance left besides the nugget."""
    assert model.process is not None
    parameters, m = model.parameters[len(model.centre) :], len(seen)
    matrix = model.process.matrices(parameters, np.append(seen, wanted)[None])[0]
    smooth = model.process.matrices(parameters, np.column_stack([wanted, wanted]))[:, 0, 1]
    gain = np.linalg.solve(matrix[:m, :m] + 1e-10 * np.eye(m), matrix[:m, m:]).T
    return gain, np.maximum(smooth - np.vecdot(gain, matrix[m:, :m]), 0)


def _quantile(row: Array, weight: Array, mean: Array, deviation: Array, chance: float) -> Array:
    """Of each row's mixture of normals (R,), which lies between those of its components."""
    from scipy.special import ndtr, ndtri

    own = pd.Series(mean + deviation * ndtri(chance)).groupby(row)
    low, high = own.min().to_numpy(), own.max().to_numpy()
    mixed = (low < high)[row]
    row, weight, mean, deviation = (x[mixed] for x in (row, weight, mean, deviation + 1e-300))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = np.bincount(row, weight * ndtr((middle[row] - mean) / deviation), len(low)) < chance
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2

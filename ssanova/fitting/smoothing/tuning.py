"""Choose the tuning parameters: find good starts, then minimise a criterion from them.

A variance v is searched as x, where v = unit · sinh²x and the unit is the variance at which its
block begins to matter. Far from zero x is a logarithm, but v = 0 is an ordinary minimum at x = 0
rather than the far end of a flat stretch.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ssanova.core import Array, Chunks, diagonal
from ssanova.fitting.smoothing.criteria import Criterion
from ssanova.fitting.smoothing.minimise import Minimum, Objective, curvature, improve, minimise
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.products import Need, Products, eliminate
from ssanova.fitting.solver.solve import Solution
from ssanova.fitting.solver.statistics import Sums

# In a variance's own unit: what stands for zero, so that its logarithm is finite.
_ZERO = 1e-10
# In that unit: the least that a search starts from, since the slope vanishes at zero.
_SMALL = 0.05
# In that unit: the greatest variance, at which a term is in effect unpenalised.
_HUGE = 1e12
# The bound on an off-diagonal entry of U, where a covariance is U S U'.
_GREATEST_SHEAR = 1e4
# Roughly, multiplications.
_CHEAP = 4e7


@dataclass(frozen=True)
class Coordinates:
    """The map between tuning parameters and the coordinates in which they are searched.

    With ``floors`` F, over the first parameters, it is u ≥ 0 that is searched, and v = u + F u.
    """

    is_variance: Array  # (d,)
    unit: Array  # (K, d)
    held: Array | None = None  # (d,) the value of a parameter that is not searched, or NaN
    floors: Array | None = None

    @property
    def bound(self) -> Array:
        return np.arcsinh(np.where(self.is_variance, _HUGE**0.5, _GREATEST_SHEAR))

    def take(self, which: Array) -> "Coordinates":
        return self if len(self.unit) == 1 else replace(self, unit=self.unit[which])

    def confine(self, tuning: Array) -> Array:
        """Keep variances off zero, from where no step leads away, and within their bound."""
        return self._hold(self.with_floors(self._own(tuning)))

    def release(self, tuning: Array) -> Array:
        """The variances that only `confine` keeps off zero, at zero."""
        return np.where(
            self.is_variance & (tuning <= _SMALL * self.unit), _ZERO * self.unit, tuning
        )

    def from_tuning(self, tuning: Array) -> Array:
        scaled = np.sqrt(np.abs(self._hold(self._own(tuning))) / self.unit)
        return np.arcsinh(np.where(self.is_variance, scaled, tuning))

    def to_tuning(self, x: Array) -> Array:
        return self._hold(self.with_floors(self._own_at(x)))

    def with_floors(self, own: Array) -> Array:
        """v, from u."""
        if self.floors is None:
            return own
        n = len(self.floors)
        return np.hstack([own[:, :n] + own[:, :n] @ self.floors.T, own[:, n:]])

    def chain(self, x: Array) -> Array:
        """The derivative in x of a log variance, or of a shear."""
        slope = np.where(self.is_variance, np.sinh(2 * x) / (np.sinh(x) ** 2 + _ZERO), np.cosh(x))
        return slope if self.held is None else slope * np.isnan(self.held)

    def minimise(
        self,
        solve: Callable[[Array, Array], Solution],
        criterion: Criterion,
        starts: Array,
        tolerance: float,
    ) -> Minimum:
        """The best tuning from each start (K, d). ``solve`` is also told which starts."""
        objective = self.objective(solve, criterion)
        minimum = minimise(objective, self.from_tuning(starts), self.bound, tolerance)
        if self.floors is not None and self.floors.any():
            second = self.from_tuning(_shared(self.to_tuning(minimum.x), self.floors))
            minimum = improve(minimum, objective, second, self.bound, tolerance)
        return replace(minimum, x=self.to_tuning(minimum.x))

    def objective(
        self, solve: Callable[[Array, Array], Solution], criterion: Criterion
    ) -> Objective:
        def at(x: Array, which: Array) -> tuple[Array, Array]:
            fit = solve(self.take(which).to_tuning(x), which)
            return criterion.loss(fit), self.take(which).gradient(criterion.slopes(fit), x)

        return at

    def _own_at(self, x: Array) -> Array:
        return np.where(self.is_variance, self.unit * (np.sinh(x) ** 2 + _ZERO), np.sinh(x))

    def _own(self, tuning: Array) -> Array:
        """u, confined."""
        own = tuning.copy()
        if self.floors is not None:
            n = len(self.floors)
            own[:, :n] = np.linalg.solve(np.eye(n) + self.floors, tuning[:, :n].T).T
        return np.where(self.is_variance, np.clip(own, _SMALL * self.unit, _HUGE * self.unit), own)

    def gradient(self, slopes: Array, x: Array) -> Array:
        """From the slopes in log v, which are overwritten, to those in x."""
        if self.floors is not None:
            n, own = len(self.floors), self._own_at(x)
            plain = slopes[:, :n] / self.with_floors(own)[:, :n]
            slopes[:, :n] = (plain + plain @ self.floors) * own[:, :n]
        return slopes * self.chain(x)

    def _hold(self, tuning: Array) -> Array:
        return tuning if self.held is None else np.where(np.isnan(self.held), tuning, self.held)


@dataclass(frozen=True)
class Problem:
    """A penalised regression, known by the `Sums` of each chunk, with its tuning left open."""

    sums: Chunks[Sums]
    prior: Prior
    coordinates: Coordinates
    near: Array | None = None  # (1, d) the choice in a narrower basis

    @classmethod
    def of(cls, sums: Chunks[Sums], prior: Prior) -> Self:
        """A variance's unit is the reciprocal of the log determinant's slope in it, at zero."""
        tiny = 1e-100
        zero = tiny * prior.is_variance[None]
        products = sums.sum(_of_response, prior, zero)
        slope = sums.sum(_squares) @ prior.membership
        subjects = np.maximum(products.subjects, tiny)
        slope[:, prior.of_effects] = (products.log_determinant[1:] / tiny / subjects).T
        least = 1e-30 * np.minimum(slope.max(1, keepdims=True, initial=0), 1)  # weights have units
        unit = 1 / np.where(prior.is_variance & (slope > least), slope, 1)
        return cls(sums, prior, Coordinates(prior.is_variance, unit, floors=prior.floors))

    @property
    def is_cheap(self) -> bool:
        """Whether a criterion takes so little work that several starts can be afforded."""
        p = len(self.prior.column_variance)
        return p * p * (p + 10 * self.sums.sum(_count_cells)) < _CHEAP

    def solve(self, tuning: Array, need: Need) -> Solution:
        products = self._fixed_products or self.sums.sum(eliminate, self.prior, tuning, need)
        return Solution(products, self.prior, tuning)

    @cached_property
    def _fixed_products(self) -> Products | None:
        """They are the same at every tuning if there are no random effects, or theirs is held."""
        tuning = self.coordinates.unit
        if len(moving := self.prior.of_products):
            held = self.coordinates.held
            if held is None or np.isnan(held[moving]).any() or len(self.prior.column_shears.row):
                return None
            tuning = self.coordinates.confine(tuning)
        return self.sums.sum(eliminate, self.prior, tuning, Need.ALL)

    def holding(self, which: Array, tuning: Array) -> Self:
        """With the parameters of the mask ``which`` held at their values in ``tuning`` (1, d)."""
        held = np.where(which, tuning[0], np.nan)
        return replace(self, coordinates=replace(self.coordinates, held=held))

    def floored(self, floors: Array) -> Self:
        """With the blocks' variances kept above these floors."""
        coordinates = replace(self.coordinates, floors=floors)
        return replace(self, prior=replace(self.prior, floors=floors), coordinates=coordinates)

    def guess(self, steps: int = 6) -> Array:
        """Tuning parameters near REML's, in a few cheap steps from a moderate fit: (K, d)."""
        moderate = np.where(self.prior.of_blocks, 1e3, 3.0) * self.prior.is_variance
        tuning = self.coordinates.unit * moderate
        for _ in range(steps):
            fit = self.solve(tuning, Need.LIKELIHOOD)
            variance = fit.penalised / np.maximum(fit.rows, 1)
            tuning = self.coordinates.confine(rebalance(fit, variance))
        return tuning

    def refine(self, criterion: Criterion, starts: Array, tolerance: float) -> Minimum:
        """Minimise from each of the starts (K, d)."""
        return self.coordinates.minimise(
            lambda tuning, _: self.solve(tuning, criterion.need), criterion, starts, tolerance
        )

    def curvature(self, criterion: Criterion, tuning: Array) -> Array:
        """The criterion's Hessian (d, d) in the coordinates, at ``tuning`` (1, d)."""
        objective = self.coordinates.objective(
            lambda at, _: self.solve(at, criterion.need), criterion
        )
        x = self.coordinates.from_tuning(tuning)
        return curvature(objective, x, objective(x, np.arange(1))[1])[0]

    def choose(self, criterion: Criterion, thorough: bool) -> Minimum:
        """The lowest minimum found, as a batch of one."""
        return self.minima(criterion, thorough).best()

    def minima(self, criterion: Criterion, thorough: bool) -> Minimum:
        """Where each start leads."""
        starts = self._starts(criterion, thorough and self.near is None)
        if self.near is not None:
            # The wide search has been made. Only a start that does better still is worth following.
            starts = self.coordinates.confine(np.vstack([self.near, starts]))
            loss = criterion.loss(self.solve(starts, criterion.need))
            starts = starts[~(loss > loss[0])]
        return self.refine(criterion, starts, 1e-9 if thorough else 1e-4)

    def choose_lambda(self, criterion: Criterion) -> Minimum:
        """Gu's starting values, with no search over θ: gss's ``skip.iter``.

        The θ first balance the blocks' traces, and then the squared norms of that fit's blocks.
        """
        start = self.guess(6 if len(self.prior.of_products) else 0)
        first = self._along_lambda(criterion, self.coordinates.unit, start)
        beta = self.solve(first.x, Need.FIT).coefficients
        theta = beta**2 @ self.prior.membership + 1e-300
        return self._along_lambda(criterion, self.coordinates.with_floors(theta), first.x)

    def _along_lambda(self, criterion: Criterion, theta: Array, start: Array) -> Minimum:
        """Minimise over one multiplier of ``theta`` (1, d), and over the parameters of D."""
        smooth, coordinates = self.prior.of_blocks, replace(self.coordinates, floors=None)
        if not smooth.any():
            return self.refine(criterion, start, 1e-9)
        lead = int(np.argmax(smooth * theta / coordinates.unit))
        ratios = theta / theta[0, lead]

        moving = np.append(lead, np.flatnonzero(~smooth))

        def in_full(x: Array) -> Array:
            full = np.zeros((len(x), len(smooth)))
            full[:, moving] = x
            return full

        def tuning_at(x: Array) -> Array:
            tuning = coordinates.to_tuning(in_full(x))
            return np.where(smooth, ratios * tuning[:, [lead]], tuning)

        def objective(x: Array, which: Array) -> tuple[Array, Array]:
            fit = self.solve(tuning_at(x), criterion.need)
            slopes = criterion.slopes(fit)
            slopes[:, lead] = slopes @ smooth
            return criterion.loss(fit), (slopes * coordinates.chain(in_full(x)))[:, moving]

        scan = np.arange(0.5, 9)
        x = np.repeat(coordinates.from_tuning(start)[:, moving], len(scan), axis=0)
        x[:, 0] = scan
        loss = [criterion.loss(self.solve(each[None], criterion.need))[0] for each in tuning_at(x)]
        starts = x[_dips(np.array(loss))[:2]] if np.isfinite(loss).any() else x[:1]
        minimum = minimise(objective, starts, coordinates.bound[moving], 1e-9)
        return replace(minimum, x=tuning_at(minimum.x)).best()

    def _starts(self, criterion: Criterion, thorough: bool) -> Array:
        """Scan the overall λ, for local minima, with the θ of the guess and with equal ones."""
        guess, smooth = self.guess(6 if thorough else 3), self.prior.of_blocks
        unit = self.coordinates.unit
        near = np.logspace(-4, 4, 9) if thorough else np.logspace(-2, 2, 5)
        far = np.logspace(0, 10, 11) if thorough else np.logspace(6, 10, 3)
        lines = [
            guess * np.where(smooth, near[:, None], 1),
            np.where(smooth, unit * far[:, None], guess),
        ]
        # With one start to spend, it is the lowest point of either line.
        lines = lines if thorough else [np.vstack(lines)]
        products = self.sums.sum(eliminate, self.prior, guess, criterion.need)
        starts: list[Array] = []
        for line in map(self.coordinates.confine, lines):
            loss = np.concatenate(
                [criterion.loss(Solution(products, self.prior, each[None])) for each in line]
            )
            starts.extend(line[_dips(loss)[: 2 if thorough else 1]])
        if thorough or not starts:
            # Every block alive but smooth: the one start at which GCV is always defined.
            starts.append(unit[0] * self.prior.is_variance * (3 if starts else _SMALL))
        return np.array(starts)


def _of_response(sums: Sums, prior: Prior, tuning: Array) -> Products:
    """The products for y alone, which have all of the log determinant."""
    alone = replace(sums, gram=sums.gram[:, -1:, -1:], zx=sums.zx[..., -1:], lift=None)
    return eliminate(alone, prior, tuning, Need.LIKELIHOOD)


def _squares(sums: Sums) -> Array:
    return diagonal(sums.gram)[:, :-1]


def refine_blocks(
    products: Products, prior: Prior, criterion: Criterion, tuning: Array, tolerance: float
) -> Minimum:
    """Minimise over each population's θ/Nλ alone, which takes no pass over the data."""
    blocks = prior.without_effects()
    slope = diagonal(products.g1[0])[:, :-1] @ blocks.membership
    unit = 1 / np.where(slope > 1e-30, slope, 1)
    coordinates = Coordinates(blocks.is_variance, unit, floors=prior.floors)

    def solve(tuning: Array, which: Array) -> Solution:
        return Solution(products.values(which), blocks, tuning)

    with np.errstate(all="ignore"):  # an empty population has no score, and stays as it is
        choice = coordinates.minimise(solve, criterion, tuning[:, : blocks.count], tolerance)
    return replace(choice, x=np.hstack([choice.x, tuning[:, blocks.count :]]))


def rebalance(fit: Solution, variance: Array | float) -> Array:
    """One cheap step towards REML's tuning parameters, at the error variance ``variance``.

    Each variance is scaled by the fit that it buys over what it costs, as Fellner and Schall do.
    """
    bought, cost = -fit.penalised_slopes / np.reshape(variance, (-1, 1)), fit.log_determinant_slopes
    ratio = np.clip(bought / np.maximum(cost, 1e-300), 0.02, 50)
    tuning = fit.tuning * np.where(fit.prior.is_variance, ratio, 1)
    shears = fit.prior.effect_shears.parameter
    if len(shears):
        tuning[:, shears] += (bought - cost)[:, shears] / 2 / _shear_information(fit, cost)
    return tuning


def _shear_information(fit: Solution, edf: Array) -> Array:
    """A bound on the Fisher information in each shear of D, so that a scoring step is safe.

    If the effects were seen, that in U_ij would be n s_j (D⁻¹)_ii. Their edf stand in for n.
    """
    shears, own = fit.prior.effect_shears, fit.prior.effect_variance
    variance, edf = fit.tuning[:, own], np.maximum(edf[:, own], 0)
    unshear = np.linalg.inv(shears.matrix(fit.tuning, len(own)))[:, :, shears.row]
    seen = np.minimum(edf[:, :, None], edf[:, None, shears.column])
    return variance[:, shears.column] * (unshear**2 * seen / variance[..., None]).sum(1) + 1e-3


def _shared(tuning: Array, floors: Array) -> Array:
    """With the interactions' variance handed to their margins.

    What only one level shows may be its own or everyone's, and each is a local minimum.
    """
    theta, rest = np.hsplit(tuning, [len(floors)])
    return np.hstack([np.where(floors.any(0), 0, theta) + theta @ floors.T, rest])


def _count_cells(sums: Sums) -> int:
    return sums.zx.shape[0] * sums.zx.shape[1]


def _dips(loss: Array) -> Array:
    """The places of the finite local minima of a sequence, the lowest first."""
    padded = np.concatenate([[np.inf], loss, [np.inf]])
    dips = np.flatnonzero((loss < padded[:-2] - 1e-6) & (loss <= padded[2:] + 1e-6))
    return dips[np.argsort(loss[dips], kind="stable")]

"""From points and a quadrature to an estimate: the basis, its smoothing, and projections."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis import build_basis
from ssanova.core import Array, DataError, Finding, single_threaded
from ssanova.densities.likelihood import CrossValidation, Likelihood, Mode, Point
from ssanova.densities.points import Points
from ssanova.design import Design, Grouping, columns_in, fit_wide_enough, narrowed
from ssanova.design.grid import Grid
from ssanova.estimate import Estimate
from ssanova.families import Family
from ssanova.fitting import Coordinates, Prior, Solution, rebalance
from ssanova.formula import ModelFrame
from ssanova.inference.projection import Projection

#: gss's default.
ALPHA = 1.4
#: Cells of a quadrature. A fit holds several arrays of this many numbers.
MOST_CELLS = 20_000_000
# Columns to start from: for one block, and for all of them together.
_BLOCK_WIDTH = 32
_WIDTH = 120
# A basis of so many is not widened again, since the time grows as their cube.
_WIDE_ENOUGH = 320
# A block is widened while its rougher half holds this share of its degrees of freedom.
_TAIL = 0.04
# The variances that are scanned, in units of that at which a block begins to matter.
_SCAN = np.logspace(0, 12, 13)
# In log-likelihood: the rise that ends the scan.
_HOPELESS = 10.0
# In log-likelihood: the fall for which the scan leaves a smoother minimum.
_LEAST_FALL = 5.0
# In log-likelihood: the gain for which the search goes on.
_TOLERANCE = 1e-4
# Steps towards REML's variances, which are a good start for the search.
_REBALANCINGS = 5
# The most such steps to reach them, and the share of the edf that the last may move.
_MOST_REBALANCINGS = 30
_SETTLED = 0.01
# In the scan's units: a projection's variances, which only keep it from interpolating.
_PROJECTION_VARIANCE = 1e8


@dataclass(frozen=True)
class Quadrature:
    """The axes of a `Grid`, and the exposure of its cells.

    The exposure's last axis runs over strata: samples that were drawn with different biases, and
    so each have a constant of their own. ``shares`` are their shares of the rows.
    """

    axes: tuple[pd.DataFrame, ...]
    exposure: Array
    shares: tuple[float, ...] = (1.0,)


@dataclass(frozen=True)
class RateFit:
    """A fitted log density or log hazard. ``llf`` is the likelihood of points that fall at it."""

    estimate: Estimate
    alpha: float
    score: float
    llf: float
    converged: bool
    findings: tuple[Finding, ...] = ()


def row_counts(frame: ModelFrame) -> Array:
    """How many observations each row stands for."""
    return np.ones(len(frame.values)) if frame.weights is None else frame.weights


def design_of(frame: ModelFrame, name: str, knot_rows: pd.DataFrame | None, nbasis: int) -> Design:
    """A narrow design for the rate of this name, whose unpenalised part the rows can identify."""
    counts = row_counts(frame)
    basis = build_basis(
        frame.formula,
        frame.values,
        counts=counts,
        knot_rows=knot_rows,
        nbasis=nbasis,
        context=frame.spec.context,
    )
    unpenalised = replace(basis, blocks=tuple(b for b in basis.blocks if not b.penalised))
    x = unpenalised.features(frame.values)
    basis.check_null_space(x.T @ (counts[:, None] * x), int(counts.sum() + 0.5))
    spec = replace(frame.spec, formula=replace(frame.formula, response=(name,)))
    design = Design(spec, basis, Grouping((), ()), family=Family.of("poisson"))
    blocks = sum(block.penalised for block in basis.blocks)
    return narrowed(design, min(_BLOCK_WIDTH * blocks, _WIDTH))


@single_threaded()
def fit_rate(
    design: Design, points: Points, rows: float, quadrature: Quadrature, alpha: float, as_gss: bool
) -> tuple[RateFit, Array]:
    """The fit, and its mass in each cell. ``rows`` counts the censored ones too.

    The score may not choose a much rougher fit than the marginal likelihood does, unless the user
    asks for gss's own fit or lowers α.
    """
    criterion, limited = CrossValidation(alpha), alpha >= ALPHA and not as_gss
    narrower: tuple[Design, Mode] | None = None

    def fit(design: Design) -> tuple[tuple[_Search, Mode, Mode], Array]:
        nonlocal narrower
        likelihood = _likelihood(design, points, rows, quadrature)
        search = _Search(likelihood, _prior(design, likelihood), criterion)
        start = search.start() if narrower is None else search.resume(design, *narrower)
        guide = search.likeliest(start) if limited else search.minimise(start)[0]
        narrower = design, guide
        return (search, start, guide), guide.column_edf[0] * (design.width < _WIDE_ENOUGH)

    design, (search, start, guide) = fit_wide_enough(design, fit, _TAIL)
    if limited:
        # Chance moves a good choice of the edf by about their root.
        mode, converged = search.minimise(start, guide.total_edf + np.sqrt(guide.total_edf))
    else:
        mode, converged = search.minimise(guide)
    if as_gss and points.rounded:
        # gss takes tied values as exact. Its fit is the minimum of that score which lies nearby.
        exact = _likelihood(design, points.unrounded, rows, quadrature)
        search = _Search(exact, mode.prior, criterion)
        mode, converged = search.minimise(search.resume(design, design, mode))
    score = float(criterion.loss(mode)[0]) / rows
    estimate = _estimate(design, mode)
    return RateFit(estimate, alpha, score, mode.point.llf, converged), mode.point.mass


@single_threaded()
def project(estimate: Estimate, quadrature: Quadrature, terms: Collection[str]) -> Projection:
    """Fit some terms to the fitted mass in place of the data, as Gu (2004) does."""
    design = estimate.design
    log_exposure = _log(quadrature.exposure)
    eta = Grid.of(design, quadrature.axes).times(estimate.coefficients)[..., None]
    if len(quadrature.shares) > 1:
        totals = np.exp(eta + log_exposure).reshape(-1, len(quadrature.shares)).sum(axis=0)
        eta = eta + np.log(estimate.nobs * np.array(quadrature.shares) / totals)
    mass = np.exp(eta + log_exposure)

    def nearest(terms: Collection[str]) -> tuple[Array, Array]:
        blocks = tuple(block for block in design.basis.blocks if block.term in {"1", *terms})
        reduced = replace(design, basis=replace(design.basis, blocks=blocks, knots=None))
        grid = Grid.of(reduced, quadrature.axes).with_strata(len(quadrature.shares))
        gram = grid.gram(mass)
        likelihood = Likelihood(grid, log_exposure, gram[0], gram, estimate.nobs)
        prior = _prior(reduced, likelihood)
        own = [block.term in terms for block in design.basis.blocks if block.penalised]
        tuning = np.maximum(_PROJECTION_VARIANCE * _units(gram, prior), estimate.tuning[own])
        point = Mode(likelihood.constant, prior, tuning).point
        return grid.times(point.beta), point.mass

    def divergence(start: tuple[Array, Array], end: tuple[Array, Array]) -> float:
        cells = start[1] * (start[0] - end[0] - 1) + end[1]
        return max(float(cells.sum()), 0.0) / estimate.nobs

    fitted, reduced, constant = (eta, mass), nearest(terms), nearest(())
    kl, whole = divergence(fitted, reduced), divergence(fitted, constant) or np.nan
    return Projection(kl / whole, kl, (kl + divergence(reduced, constant)) / whole)


class _Search:
    """The search for the smoothing in one basis. Each mode is sought from the last."""

    def __init__(self, likelihood: Likelihood, prior: Prior, criterion: CrossValidation) -> None:
        self._prior, self._criterion = prior, criterion
        self._near: Point = likelihood.constant
        self._coordinates = Coordinates(prior.is_variance, _units(self._near.information, prior))

    def start(self) -> Mode:
        """Scan from smooth to rough, and then balance the blocks against each other.

        The score is an approximation that flatters a rough fit to few points. So once the scan has
        passed a minimum, it takes a rougher one only if that is clearly lower.
        """
        best = last = self._mode(self._coordinates.unit)
        for multiple in _SCAN[1:] if self._prior.count else ():
            margin = 0 if last is best else _LEAST_FALL
            last = self._mode(multiple * self._coordinates.unit)
            if self._loss(last) < self._loss(best) - margin:
                best = last
            elif self._loss(last) > self._loss(best) + _HOPELESS:
                break
        self._near = best.point
        for _ in range(_REBALANCINGS if self._prior.count > 1 else 0):
            best = self._mode(self._coordinates.confine(rebalance(best, 1.0)))
        return best

    def resume(self, design: Design, narrow: Design, mode: Mode) -> Mode:
        """The mode at the tuning that a narrower design chose."""
        beta = np.zeros(len(self._near.beta))
        strata = np.arange(design.basis.width, len(beta))
        beta[np.append(columns_in(narrow.basis, design.basis), strata)] = mode.point.beta
        self._near = self._near.likelihood.at(beta)
        return self._mode(mode.tuning)

    def likeliest(self, mode: Mode) -> Mode:
        """Near the maximum of the marginal likelihood, as REML would have it."""
        for _ in range(_MOST_REBALANCINGS):
            last, mode = mode, self._mode(self._coordinates.confine(rebalance(mode, 1.0)))
            if np.abs(mode.column_edf - last.column_edf).sum() < _SETTLED * mode.total_edf:
                break
        return mode

    def minimise(self, start: Mode, most_edf: float = np.inf) -> tuple[Mode, bool]:
        """The minimum that a start leads to, and whether it was reached."""
        criterion = replace(self._criterion, most_edf=most_edf)
        minimum = self._coordinates.minimise(
            lambda tuning, _: self._mode(tuning), criterion, start.tuning, _TOLERANCE
        )
        mode = self._mode(minimum.x)
        return mode, bool(minimum.converged[0]) and mode.converged

    def _mode(self, tuning: Array) -> Mode:
        mode = Mode(self._near, self._prior, tuning)
        if mode.converged:
            self._near = mode.point
        return mode

    def _loss(self, mode: Mode) -> float:
        return float(self._criterion.loss(mode)[0])


def _likelihood(design: Design, points: Points, rows: float, quadrature: Quadrature) -> Likelihood:
    gram, strata = points.gram(design), len(quadrature.shares)
    total = np.append(gram[0], rows * np.array(quadrature.shares[1:]))
    scatter = np.pad(gram - np.outer(gram[0], gram[0]) / rows, (0, strata - 1))
    grid = Grid.of(design, quadrature.axes).with_strata(strata)
    return Likelihood(grid, _log(quadrature.exposure), total, scatter, rows)


def _estimate(design: Design, solution: Solution) -> Estimate:
    """Without the strata's constants."""
    own, confined = slice(design.width), solution.prior.knots is not None
    return Estimate(
        design=design,
        coefficients=solution.coefficients[0, own],
        covariance=solution.covariance[0, own, own],
        column_edf=solution.column_edf[0, own],
        tuning=solution.tuning[0],
        scale=1.0,
        edf=float(solution.column_edf[0, own].sum()),
        nobs=float(solution.rows[0]),
        subjects=float(solution.rows[0]),
        tested=_estimate(design, solution.unconfined()) if confined else None,
    )


def _prior(design: Design, likelihood: Likelihood) -> Prior:
    """The design's, with no penalty on the strata's constants."""
    prior = design.parameters.prior(design.grouping)
    strata = (0, likelihood.grid.width - design.basis.width)
    return replace(
        prior,
        column_variance=np.pad(prior.column_variance, strata, constant_values=-1),
        knots=None if prior.knots is None else np.pad(prior.knots, [(0, 0), strata]),
    )


def _units(information: Array, prior: Prior) -> Array:
    """The variance at which each block begins to matter: (1, d)."""
    return 1 / (np.diag(information) @ prior.membership)[None]


def _log(exposure: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(exposure)


def rows_of_knots(values: pd.DataFrame, id_basis: Any) -> pd.DataFrame | None:
    if id_basis is None:
        return None
    rows = np.asarray(id_basis)
    whole_numbers = rows.ndim == 1 and len(rows) and rows.dtype.kind in "iu"
    if not whole_numbers or rows.min() < 0 or rows.max() >= len(values):
        raise DataError(
            f"id_basis must list rows by position, from 0 to {len(values) - 1}, counting only "
            "the rows that are fitted. R counts from 1: subtract 1 from a script's values."
        )
    return values.iloc[rows]

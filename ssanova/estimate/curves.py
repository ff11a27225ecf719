"""Learn the covariance of each random curve, such as ``(s(t)|id)``, before the fit proper.

EM alternates between the effects' moments and `Covariance.updated`, while the mean's smoothing
follows by Fellner and Schall's steps. What is learnt goes into the term's columns. So the fit that
follows is the usual one, in any family and under any errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ssanova.basis import RandomBasis
from ssanova.basis.blocks import rebuilt
from ssanova.basis.marginal import Marginal
from ssanova.basis.random import Learnt
from ssanova.core import Array, Chunks, single_threaded, square_root
from ssanova.design.chunking import DataChunk
from ssanova.design.design import Design
from ssanova.design.memory import check_memory
from ssanova.estimate.spectrum import beside_curves, raised_beside_curves
from ssanova.fitting.covariance import Covariance, SplineCovariances, data_shares, reliabilities
from ssanova.fitting.smoothing.criteria import REML
from ssanova.fitting.smoothing.tuning import Problem, rebalance
from ssanova.fitting.solver.moments import (
    Moments,
    crossed_moments,
    nested_moments,
    score_slopes,
    whitened,
)
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.products import Need, eliminate
from ssanova.fitting.solver.solve import Solution
from ssanova.fitting.solver.statistics import Sums

# Steps of EM. By then it only creeps, in directions that the data say next to nothing about.
_MOST_STEPS = 100
# In nats, over all the levels: a step of EM that moves their distribution less is the last.
_SETTLED = 1e-3
# A spline is too narrow if its rougher half holds this share of a level's degrees of freedom.
_ROUGH_SHARE = 0.15
# Features in one spline. The roughest curve that a term is tested for has about so many.
_WIDEST = 48
# The share of a level's values that its curve may span. The rest tell the errors' variance.
_MOST_SPANNED = 0.75
# Columns that widening may lead to, for one subject and in X. The work grows as their cube.
_MOST_EFFECTS = 200
_MOST_COLUMNS = 1500


def learnable(design: Design) -> list[int]:
    """The random terms whose covariance is learnt. A double bar asks for independent effects."""
    pairs = zip(design.spec.formula.random, design.basis.random, strict=False)
    return [j for j, (term, basis) in enumerate(pairs) if basis.is_curve and term.correlated]


def learn_curves(
    design: Design,
    narrow: Design,
    chunks: Chunks[DataChunk],
    sums_of: Callable[[Design], Chunks[Sums]],
    criterion: REML,
) -> Design:
    """The design with each curve as wide as the data ask, and with its covariance learnt.

    The work is done in a ``narrow`` version of it. ``sums_of`` gives a design's least-squares
    problem, and ``criterion`` its error variance.
    """
    terms = list(design.basis.random)
    room = {j: _room(design, chunks, j) for j in learnable(design)}
    for j, most in room.items():
        terms[j] = _within(terms[j], [part.width for part in terms[j].parts if part.shared], most)
    while True:
        narrow = narrow.with_random(terms)
        check_memory(narrow, chunks)
        with single_threaded():
            learnt = _learn(narrow, chunks, sums_of(narrow), criterion)
        curves = [(terms[j], learnt[j][0].root, _rows_each(design, chunks, j)) for j in learnt]
        marginals = chunks.first().call(beside_curves, design.basis, curves)
        narrow = _with_marginals(narrow, marginals)
        wider = list(terms)
        for j, (_, edf) in learnt.items():
            wider[j] = _within(terms[j], _wanted_widths(terms[j], edf), room[j])
        grows = any(new.width > old.width for new, old in zip(wider, terms, strict=True))
        if not grows or not _is_affordable(narrow.with_random(wider), chunks):
            break
        terms = wider
    for j, (covariance, _) in learnt.items():
        terms[j] = _with_covariance(terms[j], covariance, _gram(narrow, chunks, j))
    return _with_marginals(design, marginals).with_random(terms)


def _with_marginals(design: Design, marginals: tuple[Marginal, ...]) -> Design:
    blocks = tuple(rebuilt(block, marginals) for block in design.basis.blocks)
    return replace(design, basis=replace(design.basis, marginals=marginals, blocks=blocks))


def covariance_error(
    design: Design, chunks: Chunks[DataChunk], sums: Chunks[Sums], fit: Solution
) -> Array | None:
    """What learning the covariances adds to that of β, in the solver's units: (p, p).

    A learnt covariance lets one part of the subjects' curves stand in for another, as a covariate
    would, and its error then passes to β. This is Kackar and Harville's variance of that error,
    doubled as Kenward and Roger do, since the variance at the estimate is too small by as much.
    """
    learnt = {j: term.learnt for j, term in enumerate(design.basis.random) if term.learnt}
    if not learnt:
        return None
    roots = [square_root(term.ratio(fit.tuning[0])) for term in design.parameters.covariances]
    posterior = _Posterior(
        design, _whitened(design, sums, roots), roots, fit.coefficients[0], fit.covariance[0]
    )
    added = np.zeros(fit.covariance[0].shape)
    for j, own in learnt.items():
        levels, explained = _count_levels(design, chunks, j), posterior.moments(j).explained
        reliability, axes = reliabilities(levels * np.eye(len(explained)) - explained, levels)
        variance = (1 - data_shares(reliability, levels, own.prior_subjects)) / own.prior_subjects
        slopes = np.einsum("ja,kb,jkp->abp", axes, axes, posterior.slopes(j), optimize=True)
        symmetric = (slopes + slopes.transpose(1, 0, 2)) * np.sqrt(variance / 2)[..., None]
        shifts = symmetric.reshape(-1, design.width) @ posterior.covariance
        added += 2 * shifts.T @ shifts
    return added


@dataclass(frozen=True)
class _Posterior:
    """Of the random effects, once they have been whitened by the ``roots`` of their covariances."""

    design: Design
    sums: Chunks[Sums]  # whitened
    roots: list[Array]  # (r, r) for each random term
    beta: Array  # (p,), with the crossed effects as they are
    covariance: Array  # (p, p) P

    def moments(self, j: int) -> Moments:
        if j in self.design.grouping.nested:
            return self._nested.part(self._effects(j))
        columns, whiten = self._columns(j)
        effects = (whiten @ self.beta[columns]).reshape(-1, len(self.roots[j]))
        return crossed_moments(effects, whiten @ self.covariance[columns, columns] @ whiten.T)

    def slopes(self, j: int) -> Array:
        """Up to its sign, the slope of the normal equations in each entry of D: (r, r, p)."""
        if j in self.design.grouping.nested:
            return self.sums.sum(score_slopes, self.beta, self._effects(j))
        (columns, whiten), r = self._columns(j), len(self.roots[j])
        effects = (whiten @ self.beta[columns]).reshape(-1, r)
        slopes = np.zeros((r, r, len(self.beta)))
        slopes[..., columns] = np.einsum(
            "ijp,ik->jkp", whiten.reshape(len(effects), r, -1), effects
        )
        return slopes

    @cached_property
    def _nested(self) -> Moments:
        return self.sums.sum(nested_moments, self.beta, self.covariance)

    def _effects(self, j: int) -> slice:
        nested = self.design.grouping.nested
        first = sum(len(self.roots[each]) for each in nested[: nested.index(j)])
        return slice(first, first + len(self.roots[j]))

    def _columns(self, j: int) -> tuple[slice, Array]:
        """A crossed term's columns of X, and the matrix that whitens their coefficients."""
        c = self.design.grouping.crossed.index(j)
        levels = np.eye(len(self.design.grouping.crossed_levels[c]))
        whiten = np.kron(levels, np.linalg.pinv(self.roots[j]))
        return slice(*self.design.crossed_starts[c : c + 2]), whiten


def _learn(
    design: Design, chunks: Chunks[DataChunk], sums: Chunks[Sums], criterion: REML
) -> dict[int, tuple[Covariance, Array]]:
    """For each curve: its covariance, and a level's degrees of freedom in each column, (r,)."""
    problem = Problem.of(sums, design.parameters.prior(design.grouping))
    tuning, thetas = problem.guess(), design.parameters.thetas
    ratios = [term.ratio(tuning[0]) for term in design.parameters.covariances]
    roots = [square_root(each) for each in ratios]
    levels = {j: _count_levels(design, chunks, j) for j in learnable(design)}
    # EM is slow to raise a variance that starts near zero, or to turn a covariance of low rank.
    # So the level and the slope start uncorrelated, each with all the response's variance.
    total = design.family.unit**2 / criterion.scale(problem.solve(tuning, Need.FIT))[0]
    covariances = {}
    for j, n in levels.items():
        plain = design.basis.random[j].plain_width
        start = np.diag(np.append(np.full(plain, total), np.diag(ratios[j])[plain:]))
        covariances[j] = Covariance.start(_splines(design, chunks, j), start, n)
    learnt = {}
    for _ in range(_MOST_STEPS):
        roots = [covariances[j].root if j in levels else root for j, root in enumerate(roots)]
        fit, posterior = _solve(design, sums, problem.prior, roots, tuning[:, :thetas])
        variance, moved = criterion.scale(fit)[0], 0.0
        for j, n in levels.items():
            moments, root, r = posterior.moments(j), roots[j], len(roots[j])
            conditional = root @ (n * np.eye(r) - moments.explained) @ root.T
            second = root @ moments.squares @ root.T / variance + conditional
            covariances[j] = covariances[j].updated(second, n, conditional)
            step = np.linalg.solve(root, covariances[j].root)
            moved += n * ((step @ step.T - np.eye(r)) ** 2).sum() / 4
            learnt[j] = covariances[j], _signal_shares(moments, n, variance)
        tuning[:, :thetas] = rebalance(fit, variance)[:, :thetas]
        tuning = raised_beside_curves(design.basis, fit, problem.coordinates.confine(tuning))
        if moved < _SETTLED:
            break
    return learnt


def _signal_shares(moments: Moments, levels: int, variance: float) -> Array:
    """The share of each column's variance that is the curves' and not the errors': (r,).

    The covariance's own answer includes what the prior put there, or EM has yet to take away. So it
    is corrected by how much the predicted effects vary, beside how much they should.
    """
    assumed = np.maximum(np.diag(moments.explained) / levels, 1e-12)
    found = np.diag(moments.squares) / (levels * variance * assumed)
    return np.clip(1 - (1 - assumed) / np.maximum(found, 1e-12), -assumed, 1)


def _solve(
    design: Design, sums: Chunks[Sums], prior: Prior, roots: list[Array], theta: Array
) -> tuple[Solution, _Posterior]:
    """At any roots of the covariances, and at the mean's tuning parameters ``theta`` (1, ·)."""
    grouping, sums = design.grouping, _whitened(design, sums, roots)
    unit, tuning = prior.with_unit_effects(theta.shape[1]), np.append(theta, [[1.0]], axis=1)
    products = sums.sum(eliminate, unit, tuning, Need.FIT)
    crossed = zip(grouping.crossed, grouping.crossed_levels, strict=True)
    blocks = (np.kron(np.eye(len(levels)), roots[j]) for j, levels in crossed)
    columns = block_diag(np.eye(design.basis.width), *blocks, 1.0)
    products = replace(products, g1=columns.T @ products.g1 @ columns)
    of_columns, back = unit.without_effects(), columns[:-1, :-1]
    fit = Solution(products, of_columns, tuning[:, : of_columns.count])
    beta, covariance = back @ fit.coefficients[0], back @ fit.covariance[0] @ back.T
    return fit, _Posterior(design, sums, roots, beta, covariance)


def _whitened(design: Design, sums: Chunks[Sums], roots: list[Array]) -> Chunks[Sums]:
    nested = (roots[j] for j in design.grouping.nested)
    return sums.map(whitened, block_diag(np.empty((0, 0)), *nested))


def _splines(design: Design, chunks: Chunks[DataChunk], j: int) -> SplineCovariances:
    term = design.basis.random[j]
    widths = [part.width for part in term.parts if part.shared]
    return SplineCovariances.of(_gram(design, chunks, j), term.plain_width, widths)


def _with_covariance(term: RandomBasis, covariance: Covariance, gram: Array) -> RandomBasis:
    """With loadings under which the term's own parameters keep their meaning.

    Those of the plain effects are their covariance, and that of a spline the variance that it adds
    to an observation, on average.
    """
    plain, usual = term.plain_width, np.zeros(covariance.matrix.shape)
    usual[:plain, :plain] = covariance.root[:plain, :plain]
    tuning = []
    for row in range(plain):  # in the order of `Parameters`
        tuning += [usual[row, row] ** 2, *(usual[row, :row] / np.diag(usual)[:row])]
    for own in covariance.splines.splines:
        tuning.append(
            np.vdot(gram[own, own], covariance.matrix[own, own]) / np.trace(gram[own, own])
        )
        usual[own, own] = np.sqrt(tuning[-1]) * np.eye(own.stop - own.start)
    loadings = np.linalg.solve(usual.T, covariance.root.T).T
    loadings[:plain] = np.eye(term.width)[:plain]
    counts = covariance.prior_subjects, covariance.parameter_count
    return term.with_learnt(Learnt(loadings, np.array(tuning), *counts))


def _wanted_widths(term: RandomBasis, edf: Array) -> list[int]:
    widths, first = [], term.plain_width
    for part in (each for each in term.parts if each.shared):
        own = edf[first : first + part.width]
        is_narrow = own[part.width // 2 :].sum() > _ROUGH_SHARE * (own.sum() + 1)
        widths.append(max(min(2 * part.width, _WIDEST), part.width) if is_narrow else part.width)
        first += part.width
    return widths


def _within(term: RandomBasis, widths: list[int], most: float) -> RandomBasis:
    """With splines of these widths, cut alike if the term would have more than ``most`` columns."""
    share = min((most - term.plain_width) / sum(widths), 1)
    return term.resized([max(round(share * width), 1) for width in widths])


def _room(design: Design, chunks: Chunks[DataChunk], j: int) -> float:
    """The most columns that a term may have, if its curves are to be told from the errors.

    With as many columns as values, any part of σ² could as well be a part of D.
    """
    terms = design.spec.formula.random[j].terms
    names = list(dict.fromkeys(name for term in terms for name in term.expressions))
    points = max(chunks.collect(_count_points, names))
    return _MOST_SPANNED * max(points, _rows_each(design, chunks, j))


def _rows_each(design: Design, chunks: Chunks[DataChunk], j: int) -> float:
    return chunks.sum(_count_rows) / _count_levels(design, chunks, j)


def _count_rows(chunk: DataChunk) -> int:
    return len(chunk.y)


def _count_points(chunk: DataChunk, names: list[str]) -> int:
    return len(chunk.points[names].drop_duplicates())


def _is_affordable(design: Design, chunks: Chunks[DataChunk]) -> bool:
    effects = max(chunks.collect(_count_effects, design))
    return effects <= _MOST_EFFECTS and design.width <= _MOST_COLUMNS


def _count_effects(chunk: DataChunk, design: Design) -> int:
    terms = zip(design.grouping.nested, chunk.slots, strict=True)
    return sum(design.basis.random[j].width * (int(slots.max()) + 1) for j, slots in terms)


def _count_levels(design: Design, chunks: Chunks[DataChunk], j: int) -> int:
    grouping = design.grouping
    if j in grouping.crossed:
        return len(grouping.crossed_levels[grouping.crossed.index(j)])
    return chunks.sum(_count_nested, grouping.nested.index(j))


def _count_nested(chunk: DataChunk, nested: int) -> int:
    return len(chunk.nestings[nested].levels)


def _gram(design: Design, chunks: Chunks[DataChunk], j: int) -> Array:
    return chunks.sum(_own_gram, design.basis.random[j])


def _own_gram(chunk: DataChunk, term: RandomBasis) -> Array:
    z = term.columns(chunk.points)
    return z.T * np.bincount(chunk.point, minlength=len(z)) @ z

"""Tests between nested fits to the same rows.

The likelihood ratio will not do for smooth terms: their degrees of freedom are chosen by the same
noise that the test then weighs. So what the larger mean adds is tested within the larger fit, as a
term is. Added variances and correlations are tested by the likelihood ratio.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from ssanova.basis import Basis
from ssanova.basis.blocks import Block
from ssanova.core import DataError, listing
from ssanova.design.design import Design
from ssanova.estimate.records import Fit
from ssanova.formula import Formula
from ssanova.inference.goodness import variance_parameter_count
from ssanova.inference.significance import term_test
from ssanova.inference.terms import column_penalty, term_edf

# Kinds of variable whose unpenalised part is something other than a straight line.
_OWN_NULL_SPACE = ("branch", "jump", "custom", "thin_plate")
# Kinds that lie within a cubic spline, or differ from it only in their penalty.
_SPLINES = ("auto", "cubic", "linear", "adaptive")


class Test(NamedTuple):
    """``name`` is that of the statistic's distribution."""

    name: str
    statistic: float
    df: float
    pvalue: float


NO_TEST = Test("", np.nan, np.nan, np.nan)


def nested_test(small: Fit, large: Fit, freedom: Mapping[str, float]) -> Test:
    """Of all that ``large`` adds. ``freedom`` is the error's in the test of each of its terms."""
    tests = [_mean_test(small, large, freedom), _variance_test(small, large)]
    tests = [each for each in tests if each is not NO_TEST]
    if not tests:
        return NO_TEST
    best = min(tests, key=lambda each: each.pvalue)
    return best._replace(pvalue=min(best.pvalue * len(tests), 1.0))  # Bonferroni's bound


def _mean_test(small: Fit, large: Fit, freedom: Mapping[str, float]) -> Test:
    estimate, basis = large.estimate, large.estimate.design.basis
    before, after = _spaces(small.estimate.design), _spaces(estimate.design)
    blocks = zip(small.estimate.design.basis.blocks, before, strict=True)
    _refuse_lost([block.term for block, space in blocks if space not in after], small, large)
    added = [j for j, space in enumerate(after) if space not in before]
    if not added:
        return NO_TEST
    is_added, penalty = np.isin(basis.block_of, added), column_penalty(estimate)
    others = np.flatnonzero(~is_added & (penalty[: basis.width] > 0))
    least = min(freedom[basis.blocks[j].term] for j in added)
    tested = estimate.tested or estimate
    return Test("F", *term_test(tested, np.flatnonzero(is_added), others, penalty, least))


def _variance_test(small: Fit, large: Fit) -> Test:
    from scipy.special import chdtrc

    designs = small.estimate.design, large.estimate.design
    before, after = map(_random_effects, designs)
    _refuse_lost([label for effect, label in before.items() if effect not in after], small, large)
    errors = [design.errors and design.errors.terms for design in designs]
    df = variance_parameter_count(large.estimate) - variance_parameter_count(small.estimate)
    if before.keys() == after.keys() and errors[0] == errors[1] and abs(df) < 1:
        return NO_TEST
    if before.keys() == after.keys() and df <= 0:
        _refuse_lost([errors[0].text if errors[0] else "the variances"], small, large)
    # A smoother or rougher mean moves the likelihood too, by about one for each degree of freedom.
    rougher = sum(term_edf(large.estimate).values()) - sum(term_edf(small.estimate).values())
    statistic, df = max(2 * (large.llf - small.llf - max(rougher, 0)), 0.0), max(df, 1.0)
    pvalue = chdtrc(df, statistic)
    if errors[0] == errors[1]:
        # A variance of zero is on the edge of its range: Stram and Lee's (1994) mixture.
        pvalue = (pvalue + (chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
    return Test("chi2", statistic, df, float(pvalue))


def _refuse_lost(lost: list[str], small: Fit, large: Fit) -> None:
    if lost:
        first, second = (fit.estimate.design.spec.formula.text for fit in (small, large))
        raise DataError(
            f"The fits are not nested: {first} has more of {listing(dict.fromkeys(lost))} than "
            f"{second}, which follows it. Give the smallest first. Fits that are not nested can "
            "be compared by their aic."
        )


def _spaces(design: Design) -> list[Hashable]:
    """For each block, a key that is the same in any model that has those functions."""
    return [_space(design.spec.formula, design.basis, block) for block in design.basis.blocks]


def _space(formula: Formula, basis: Basis, block: Block) -> Hashable:
    variables = {each.label: each for term in formula.terms for each in term.variables}
    parts = set[Hashable]()
    for source, is_kernel in zip(block.sources, block.kernels, strict=True):
        marginal = basis.marginals[source]
        if (variable := variables.get(marginal.label)) is None:
            parts.add((marginal.label, is_kernel))
        elif marginal.is_factor:
            parts.add((variable.expressions, "levels"))
        elif not is_kernel and variable.kind not in _OWN_NULL_SPACE:
            parts.add((variable.expressions, "line"))
        elif variable.kind in _SPLINES:
            parts.add((variable.expressions, "curve"))
        else:
            parts.add((variable.expressions, variable.kind, variable.options, is_kernel))
    return frozenset(parts)


def _random_effects(design: Design) -> dict[Hashable, str]:
    """A key for each grouping factor's intercept, slopes and curves, with its term's label."""
    effects: dict[Hashable, str] = {}
    for term, basis in zip(design.spec.formula.random, design.basis.random, strict=True):
        reads = [frozenset(each.expressions) for each in term.terms]
        kinds: list[Hashable] = [*reads, *(["intercept"] if term.intercept else [])]
        kinds += ["curve"] if basis.is_curve else []
        effects |= {(frozenset(term.group), kind): term.label for kind in kinds}
    return effects

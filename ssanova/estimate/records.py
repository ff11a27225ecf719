"""What a fit of one population is asked for, and what it arrives at."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ssanova.core import Array, Chunks
from ssanova.design.design import Design
from ssanova.design.effects import RandomEffects, SubjectEffects
from ssanova.fitting.solver.solve import Solution


@dataclass(frozen=True)
class Settings:
    """How the smoothing is chosen. ``smoothing`` holds it fixed.

    ``by_performance`` applies the method to each of IRLS's problems, as gss's ``gssanova1`` does.
    """

    method: str
    alpha: float
    varht: float = 1.0
    skip_iter: bool = False
    smoothing: pd.Series | None = None
    by_performance: bool = False


@dataclass(frozen=True)
class Estimate:
    """One population's mean and variances, in the units of y."""

    design: Design
    coefficients: Array  # (p,)
    covariance: Array  # (p, p)
    column_edf: Array  # (p,)
    tuning: Array  # (d,)
    scale: float
    edf: float  # tr A, random effects included
    nobs: float
    subjects: float
    #: What to test the terms on, if knots tie them together or the covariance has been widened.
    tested: "Estimate | None" = None
    #: What the error in other estimates adds to ``covariance``, which takes them as known: (p, p).
    added: Array | None = None

    def with_added(self, added: Array | None) -> "Estimate":
        """With one more such error, given in the solver's units."""
        if added is None:
            return self
        added = added * self.design.y_scale**2
        return replace(self, added=added if self.added is None else self.added + added)

    @cached_property
    def full_covariance(self) -> Array:
        """That of the standard errors: (p, p)."""
        return self.covariance if self.added is None else self.covariance + self.added

    @property
    def error_variance(self) -> float:
        """σ². It is ``scale``, the unit of the tuning parameters, unless the family holds it."""
        family = self.design.family
        return family.unit**2 if family.is_censored else self.scale

    @property
    def random_covariances(self) -> tuple[Array, ...]:
        """B for each random term, in its working columns."""
        terms = self.design.parameters.covariances
        return tuple(self.scale * term.ratio(self.tuning) for term in terms)


@dataclass(frozen=True)
class Fit:
    """An estimate, and what else is known when a population is fitted by itself."""

    estimate: Estimate
    subject_effects: Chunks[SubjectEffects]  # none without a nested term
    score: float
    llf: float
    converged: bool
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # for the summary alone

    @property
    def effects(self) -> RandomEffects:
        estimate = self.estimate
        covariances = estimate.random_covariances
        return RandomEffects(
            estimate.design, tuple(self.subject_effects.fetch()), estimate.coefficients, covariances
        )


def estimate_of(design: Design, solution: Solution, k: int, variance: float) -> Estimate:
    """Population k of a batch, given σ² in the solver's units."""
    scale = variance * design.y_scale**2
    confined = solution.prior.knots is not None
    return Estimate(
        design=design,
        coefficients=design.unscale(solution.coefficients[k]),
        covariance=scale * solution.covariance[k],
        column_edf=solution.column_edf[k],
        tuning=solution.tuning[k],
        scale=scale,
        edf=float(solution.trace[k]),
        nobs=float(solution.rows[k]),
        subjects=float(solution.products.subjects[k]),
        tested=estimate_of(design, solution.unconfined(), k, variance) if confined else None,
    )

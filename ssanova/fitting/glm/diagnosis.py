"""What can be wrong with the mode of a penalised likelihood, in words for the user."""

import numpy as np

from ssanova.core import Array, Finding, argument, diagonal
from ssanova.families.family import Family
from ssanova.fitting.glm.irls import Mode
from ssanova.fitting.glm.working import Step

# The precision of a normal prior on the unpenalised coefficients, where they would be infinite.
WEAK_PENALTY = 1e-4

_SEPARATED = Finding(
    "separation",
    "Some fitted means are at the edge of their range: the covariates separate the outcomes, or a "
    "group or stretch has only zeros or censored times. The penalty alone keeps the fit finite "
    "there, so its size, standard errors and tests mean little. Merge levels, or leave out the "
    "terms that separate.",
    "warning",
    category="PerfectSeparationWarning",
)
_EXACT = (
    "The model follows the response almost exactly, so the standard errors and tests mean little."
)
_REMEDIES = {
    "poisson": "Try " + argument("family", "negative_binomial") + ".",
    "binomial": "Try a random intercept for each row or group.",
}


def is_separated(mode: Mode) -> bool:
    """Whether it is the weak penalty, more than the data, that holds some coefficient."""
    prior = mode.solution.prior
    held = prior.null_penalty * diagonal(mode.solution.covariance)[0, ~prior.penalised].sum()
    return bool(held > 0.01 and mode.steps.sum(_count_at_edge, mode.family, 1e-2))


def mode_warnings(mode: Mode) -> tuple[Finding, ...]:
    """The gravest warning, if there is any, about a mode with its information."""
    family, solution = mode.family, mode.solution
    freedom = mode.rows - float(solution.trace[0])
    if family.distribution.has_dispersion:
        exact = freedom < 0.02 * mode.rows or mode.deviance < 1e-12 * mode.measures[3]
        return (Finding("exact_fit", _EXACT, "warning"),) if exact else ()
    if solution.prior.null_penalty or mode.steps.sum(_count_at_edge, family, 1e-8):
        return (_SEPARATED,)
    if solution.prior.count and solution.column_edf.sum() > 0.98 * mode.rows:
        text = _EXACT + " " + _REMEDIES[family.name] if family.name in _REMEDIES else _EXACT
        return (Finding("exact_fit", text, "warning"),)
    return _overdispersion(mode, max(freedom, 1))


def _overdispersion(mode: Mode, freedom: float) -> tuple[Finding, ...]:
    name = mode.family.name
    weight, not_binary = mode.steps.sum(_weight_and_not_binary)
    # A weight on a count stands for that many rows.
    ratio = mode.deviance / freedom / (weight / mode.rows if name == "poisson" else 1)
    if name in _REMEDIES and not_binary and ratio > max(2, 1 + 5 * np.sqrt(2 / freedom)):
        text = (
            f"The deviance is {ratio:.3g} times its degrees of freedom: the data vary more than "
            f"the {name} family allows, so the fit is too rough and its standard errors too small. "
            + _REMEDIES[name]
        )
        return (Finding("overdispersion", text, "warning"),)
    return ()


def _count_at_edge(step: Step, family: Family, distance: float) -> int:
    """The rows whose expected count, or expected number of failures, is below ``distance``."""
    rows = step.origin.rows
    expected = family.slack(rows.y, step.eta) * np.maximum(rows.full_weight, 1)
    return int(np.count_nonzero(expected < distance))


def _weight_and_not_binary(step: Step) -> Array:
    rows = step.origin.rows
    return np.array([rows.full_weight.sum(), np.count_nonzero(~np.isin(rows.y, (0, 1)))])

"""gss's other fitting functions, by name.

In gss the names ending in 0 use every row as a knot, by a slower algorithm. Here there is one
algorithm, so they differ from `ssanova` and `gssanova` only in how the smoothing is chosen.
"""

from typing import Any

from ssanova.families.family import Family
from ssanova.model import SSANOVA, check_names, ssanova
from ssanova.results import SSANOVAResults


def ssanova0(
    formula: str, data: Any, *, prec: float = 1e-7, maxiter: int = 30, **arguments: Any
) -> SSANOVAResults:
    """`ssanova` with plain GCV: ``alpha`` is 1.

    Parameters
    ----------
    formula, data, **arguments
        As in `ssanova`.
    prec, maxiter
        Accepted, and without effect.

    Returns
    -------
    SSANOVAResults

    Examples
    --------
    >>> from ssanova import ssanova0, datasets
    >>> round(ssanova0("accel ~ times", datasets.load("mcycle")).edf)
    12
    """
    return ssanova(formula, data, **{"alpha": 1.0, **arguments})


def gssanova0(
    formula: str, family: Any, data: Any, *, prec: float = 1e-7, maxiter: int = 30, **arguments: Any
) -> SSANOVAResults:
    """`gssanova1` with ``alpha`` at 1.

    Parameters
    ----------
    formula, family, data, **arguments
        As in `gssanova1`.
    prec, maxiter
        Accepted, and without effect.

    Returns
    -------
    SSANOVAResults
    """
    return gssanova1(formula, family, data, **{"alpha": 1.0, **arguments})


def gssanova1(
    formula: str,
    family: Any,
    data: Any,
    *,
    method: str | None = None,
    alpha: float = 1.4,
    **arguments: Any,
) -> SSANOVAResults:
    """Fit by performance iteration, which chooses the smoothing anew at each step of IRLS.

    It minimises no one score and need not converge, so `gssanova` is better for new work.

    Parameters
    ----------
    formula, family, data, **arguments
        As in `ssanova`.
    method : {"u", "v", "m"}, optional
        The criterion for each step's least-squares problem. By default GCV ("v") if the family has
        a dispersion, and otherwise CL ("u").
    alpha : float
        Multiplies the trace in GCV and CL.

    Returns
    -------
    SSANOVAResults

    Examples
    --------
    >>> from ssanova import gssanova1, datasets
    >>> gssanova1("nox ~ equi", "Gamma", datasets.load("nox")).converged
    True
    """
    check_names(arguments)
    usual = "v" if Family.of(family).distribution.has_dispersion else "u"
    return _Iterated(formula, data, family=family, **arguments).fit(method or usual, alpha)


class _Iterated(SSANOVA):
    _by_performance = True

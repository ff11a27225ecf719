"""The table of marginals: from a variable's kind to the function that learns it from the data."""

from collections.abc import Callable
from functools import partial

from ssanova.basis.adaptive import adaptive
from ssanova.basis.breaks import branch, jump
from ssanova.basis.columns import is_factor
from ssanova.basis.factors import Contrasts, Nominal, Ordinal, factor, treatment
from ssanova.basis.kernels import custom, sphere
from ssanova.basis.marginal import Marginal, Sample
from ssanova.basis.ridge import ridge
from ssanova.basis.slopes import slope
from ssanova.basis.splines import spline
from ssanova.basis.thin_plate import thin_plate
from ssanova.formula.terms import Variable


def _auto(variable: Variable, sample: Sample) -> Marginal:
    column = sample.values[variable.expressions[0]]
    levels = "ordinal" if getattr(column.dtype, "ordered", False) else "nominal"
    return MARGINALS[levels if is_factor(column) else "cubic"](variable, sample)


def _fixed(variable: Variable, sample: Sample) -> Marginal:
    if is_factor(sample.values[variable.expressions[0]]):
        return factor(variable, sample, shrunk=Contrasts)
    return slope(variable, sample)


MARGINALS: dict[str, Callable[[Variable, Sample], Marginal]] = {
    "auto": _auto,
    "cubic": partial(spline, order=2, periodic=False),
    "linear": partial(spline, order=1, periodic=False),
    "periodic": partial(spline, order=2, periodic=True),
    "linear_periodic": partial(spline, order=1, periodic=True),
    "adaptive": adaptive,
    "thin_plate": thin_plate,
    "sphere": sphere,
    "custom": custom,
    "ridge": ridge,
    "nominal": partial(factor, shrunk=Nominal),
    "ordinal": partial(factor, shrunk=Ordinal),
    "fixed": _fixed,
    "treatment": treatment,
    "branch": branch,
    "jump": jump,
}

"""A table to the columns that a model is fitted to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError
from ssanova.formula.columns import used_levels
from ssanova.formula.responses import limits_of, within_limits
from ssanova.formula.rows import OFFSET, WEIGHT, complete, finished, nothing_chosen, take, weighted
from ssanova.formula.several import precisions, stacked_values
from ssanova.formula.spec import FrameSpec
from ssanova.formula.table import as_table, row_mask, select
from ssanova.formula.terms import RESPONSE, Formula
from ssanova.formula.typed import TypedColumns

_LIMITS = "The lower limit", "The upper limit"


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The kept rows of a table, evaluated, in the table's order.

    Attributes
    ----------
    values : DataFrame
        A column for each of the formula's expressions: float64, dates, or a categorical.
    groups : dict of Categorical
        The grouping factors, with their levels as given.
    raw : DataFrame
        The table's own columns that the model reads.
    response : (N,) or (N, ·) array
        The columns of ``cbind()``, or the value and the two limits of ``censored()``.
    weights, offset : (N,) array or None
    kept : bool array
        Which of the table's rows these are.
    dropped : int
        How many rows were lost to missing values.
    """

    values: pd.DataFrame
    groups: dict[str, pd.Categorical]
    raw: pd.DataFrame
    response: np.ndarray
    weights: np.ndarray | None
    offset: np.ndarray | None
    kept: np.ndarray
    dropped: int
    spec: FrameSpec

    @property
    def formula(self) -> Formula:
        """The formula to fit. Unlike the parsed one, it knows that factors ignore ``type=``."""
        return self.spec.formula

    @property
    def labels(self) -> pd.Index:
        """Those of the rows in the table, and with ``mvbind()`` their responses too."""
        if not self.formula.several:
            return self.values.index
        return self.values[[RESPONSE]].set_index(RESPONSE, append=True).index

    def copy(self) -> "ModelFrame":
        """With none of the user's memory, which may change after the fit."""
        return self.keep(np.ones(len(self.response), bool))

    def keep(self, rows: np.ndarray) -> "ModelFrame":
        """Only the rows of a mask, and only the levels that they use."""
        values, kept = self.values[rows].copy(), self.kept.copy()
        for name in values.select_dtypes("category"):
            values[name] = used_levels(values[name].array)
        kept[self.kept] = rows
        return replace(
            self,
            values=values,
            groups={name: used_levels(factor[rows]) for name, factor in self.groups.items()},
            raw=self.raw[rows].copy(),
            response=self.response[rows],
            weights=None if self.weights is None else self.weights[rows],
            offset=None if self.offset is None else self.offset[rows],
            kept=kept,
        )


def model_frame(
    formula: Formula,
    table: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    groups: Iterable[str] = (),
    binary: bool = False,
    ordered: bool = False,
    empty: bool = False,
) -> ModelFrame:
    """Evaluate a formula on a table.

    Rows outside `subset` or of zero weight leave first, and are never evaluated. Then rows with a
    missing value leave.

    Parameters
    ----------
    weights, offset : str or array, optional
        A column's name, or a value for each row.
    subset : bool array, optional
    missing : {"drop", "raise"}
    context : mapping, optional
        The user's functions, as given to `parse`.
    groups : iterable of str
        Further columns to read as grouping factors.
    binary : bool
        Whether the response may be a factor of two levels.
    ordered : bool
        Whether the response must be an ordered factor.
    empty : bool
        Whether no row need be left, as in one partition of many.

    Examples
    --------
    >>> from ssanova.formula import parse
    >>> table = {"y": [1.0, None, 3.0], "t": [0, 1, 9]}
    >>> frame = model_frame(parse("y ~ s(sqrt(t))", table), table)
    >>> frame.values
       sqrt(t)
    0      0.0
    2      3.0
    >>> frame.dropped
    1
    """
    spec = FrameSpec(
        formula,
        weights_column=weights if isinstance(weights, str) else None,
        offset_column=offset if isinstance(offset, str) else None,
        weights_array=weights is not None and not isinstance(weights, str),
        offset_array=offset is not None and not isinstance(offset, str),
        extra_groups=tuple(name for name in groups if name not in formula.groups),
        binary=binary,
        ordered=ordered,
        # Only the functions in use, so that a context such as globals() is not kept alive.
        context={name: context[name] for name in formula.functions if context and name in context},
    )
    return new_frame(spec, table, weights, offset, subset, missing, empty=empty)


def new_frame(
    spec: FrameSpec,
    data: Any,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    *,
    empty: bool = True,
) -> ModelFrame:
    """Follow a spec, learning whatever it lacks. `empty` allows a frame with no rows."""
    table, formula = as_table(data), spec.formula
    weights, offset = spec.weights_argument(table, weights), spec.offset_argument(table, offset)
    kept = weighted(row_mask(subset, table), weights, table.index)
    if not empty and not kept.any():
        raise nothing_chosen(table)
    typed = spec.typed(take(select(table, spec.sources), kept))
    response = {each: _response(each, typed, spec) for each in formula.response}
    limits = {}
    if formula.censoring:
        limits = dict(zip(_LIMITS, limits_of(typed), strict=True))
        response = {x: within_limits(typed, y, *limits.values()) for x, y in response.items()}
    values = {each: typed.value(each) for each in formula.expressions}
    groups = {each: typed.factor(each) for each in (*formula.groups, *spec.extra_groups)}
    given = {WEIGHT: take(weights, kept), OFFSET: typed.offset(take(offset, kept))}
    needed = {name: each for name, each in values.items() if name not in formula.optional}
    required = (pair for part in (limits, response, needed, groups, given) for pair in part.items())
    usable = complete(required, typed.raw.index, missing, empty)
    raw = take(typed.raw, usable)
    response, values, groups, given = (
        {name: finished(take(each, usable), name, raw.index) for name, each in part.items()}
        for part in (response, values, groups, given)
    )
    _check_nesting(formula, values, groups)
    kept[kept.copy()] = usable
    ys = [response[each] for each in formula.response]
    if formula.several and len(raw):
        common = precisions(typed, ys[0], usable)
        given[WEIGHT] = common if given[WEIGHT] is None else common * given[WEIGHT]
    ys += [take(each, usable) for each in limits.values()]
    return ModelFrame(
        values=pd.DataFrame(values, index=raw.index, copy=False),
        groups=groups,
        raw=raw,
        response=ys[0] if len(ys) == 1 else np.column_stack(ys),
        weights=given[WEIGHT],
        offset=given[OFFSET],
        kept=kept,
        dropped=len(usable) - len(raw),
        spec=replace(spec, formula=_settled(typed), state=typed.state, types=typed.types),
    )


def _response(expression: str, typed: TypedColumns, spec: FrameSpec) -> np.ndarray:
    if spec.formula.several:
        return stacked_values(typed)
    return typed.ranks(expression) if spec.ordered else typed.response(expression, spec.binary)


def _check_nesting(formula: Formula, values: Mapping[str, Any], groups: Mapping[str, Any]) -> None:
    """gss's ``~trt|id`` looks like a random slope, but needs one trt for each id."""
    for term in (each for each in formula.random if each.nested and len(each.group) == 1):
        (variable,), (group,) = term.terms[0].variables, term.group
        outer, inner = values[variable.expressions[0]].codes, groups[group]
        by_level = np.empty(len(inner.categories), dtype=outer.dtype)
        by_level[inner.codes] = outer
        if (mixed := by_level[inner.codes] != outer).any():
            raise DataError(
                f"random= gives each {group} the variance of its {variable.label}, but "
                f"{variable.label} varies within {group} {inner[int(mixed.argmax())]}. For a "
                f"random slope, write (1 + {variable.label}|{group}) in the formula."
            )


def _settled(typed: TypedColumns) -> Formula:
    """As in gss, a factor ignores the kind of spline that ``type=`` gave it."""
    formula = typed.formula
    return formula.substitute(
        {
            variable: replace(variable, kind="auto", options=())
            for variable in formula.variables
            if variable.label in formula.typed and typed.types[variable.expressions[0]] == "factor"
        }
    )

"""A floor or a ceiling that a Gaussian model was not told of."""

from collections.abc import Iterator

import numpy as np

from ssanova.core import Array, Finding
from ssanova.design.design import Design
from ssanova.formula import ModelFrame, quote_name
from ssanova.inference.linear import distinct_rows

# Rows at the very largest value, or the smallest, that no normal tail would put there: their share
# and their number.
_LEAST_SHARE = 0.05
_LEAST_ROWS = 10
# Distinct values. A response with fewer is no measurement, and has a family of its own.
_FEWEST_VALUES = 3


def ceiling_notes(frame: ModelFrame, design: Design, harm: str) -> Iterator[Finding]:
    """``harm`` says what such values do to this kind of fit."""
    if not design.family.is_gaussian or len(frame.formula.response) != 1:
        return
    y, (name,) = frame.response, frame.formula.response
    point = distinct_rows(frame.values)[1]
    ends = {"lower": (y.min(), "smallest", "floor"), "upper": (y.max(), "largest", "ceiling")}
    piled = {side: ends[side] for side in piled_ends(y, point)}
    if not piled or len(np.unique(y)) < _FEWEST_VALUES:
        return
    found = " and ".join(
        f"{np.mean(y == value):.0%} are at the {which} value, {value:g}, as at a {limit}"
        for value, which, limit in piled.values()
    )
    name = quote_name(name) if name in frame.formula.columns else name
    limits = ", ".join(f"{side}={end[0]:.15g}" for side, end in piled.items())
    yield Finding(
        "ceiling",
        f"Of the values of {name}, {found}. {harm} If the instrument can show nothing beyond, "
        f"write censored({name}, {limits}) as the response.",
    )


def piled_ends(y: Array, point: Array) -> dict[str, float]:
    """The ``lower`` and ``upper`` limit, if values pile up there. ``point`` is each row's."""
    ends = {"lower": float(y.min()), "upper": float(y.max())}
    return {side: end for side, end in ends.items() if _is_piled(y == end, point)}


def _is_piled(at_end: Array, point: Array) -> bool:
    """A point at which all have one value is a baseline, from which the rest are changes."""
    rows, there = np.bincount(point), np.bincount(point, at_end)
    count = there[(there < rows) | (rows < _LEAST_ROWS)].sum()
    return bool(count >= max(_LEAST_ROWS, _LEAST_SHARE * len(point)))

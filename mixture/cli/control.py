"""The control, and what it takes to cluster the difference from it."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from mixture.cli.arguments import COUNT_FAMILIES
from ssanova.core import Array, DataError, listing, quote, quoted
from ssanova.formula import Formula, model_frame, parse, quote_name

OFFSET = "control_offset"
# Added to the control's total count, so that a count of nothing has a logarithm.
_PSEUDO_COUNT = 0.5


def factor_of(design: pd.DataFrame, control: str) -> tuple[str, Any]:
    """The first column that has this level, and the level as that column holds it."""
    levels = {name: column.dropna().unique() for name, column in design.items()}
    for name, own in levels.items():
        for level in own:
            if str(level) == control or (isinstance(level, float) and f"{level:g}" == control):
                return str(name), level
    known = [level for own in levels.values() for level in own]
    choice = f"Choose from {quoted(known)}." if known else "There are no conditions: leave it out."
    raise DataError(f"--control names no condition: {quote(control)}. {choice}")


def conditions_in(design: pd.DataFrame, formula: Formula, args: Namespace) -> list[str]:
    """The columns that tell curves apart. A difference from the control may have left one out."""
    own = [x for term in formula.terms if not term.common for x in term.variables]
    texts = {text for each in own for text in each.expressions}
    factors = {text for each in own if each.kind == "nominal" for text in each.expressions}
    named = [x for x in design if x in factors or (x in texts and design[x].dtype.kind in "Ob")]
    unused = [x for x in design.columns if x not in formula.columns and x != "sample"]
    return named + (unused if args.versus_control else [])


def with_factor(formula: Formula, factor: str) -> str:
    """The formula with a curve for each level, in which the control's rows can take part."""
    if factor in formula.columns:
        return formula.text
    name = f"factor({quote_name(factor)})"
    products = [f"{term.label}:{name}" for term in formula.terms if not term.common]
    return " + ".join([formula.text, name, *products])


def evaluated(response: str, table: pd.DataFrame) -> Array:
    """The formula's left side in each row, with NaN for gaps."""
    frame = model_frame(parse(f"{response} ~ 1", table.columns), table)
    values = np.full(len(table), np.nan)
    values[frame.kept] = frame.response
    return values


def control_offset(
    table: pd.DataFrame,
    keys: list[str],
    is_control: Array,
    used: Array,
    offset: Array,
    args: Namespace,
) -> Array:
    """Each row's ``offset`` plus the mean of the control's rows that have the same ``keys``.

    Those are the subject and then the covariates. The mean is on the link scale.
    """
    if args.family == "binomial":
        raise DataError("--versus-control is for counts and measurements. Leave it out.")
    places = table.loc[used, keys[1:]].assign(has=is_control[used])
    has_control = places.groupby(keys[1:], observed=True, dropna=False)["has"].any()
    if not has_control.all():
        raise DataError(
            f"{args.control} has no sample at {', '.join(keys[1:])} "
            f"{listing(has_control.index[~has_control])}, so there is no difference from it. "
            "Leave those out with --subset."
        )
    y = np.full(len(table), np.nan)
    y[used & is_control] = evaluated(args.formula.split("~")[0], table[used & is_control])
    cell = table[keys].reset_index(drop=True).groupby(keys, observed=True, dropna=False).ngroup()
    if args.family not in COUNT_FAMILIES:
        return offset + pd.Series(y - offset).groupby(cell).transform("mean").to_numpy()
    pairs = pd.DataFrame({"count": y, "size": np.where(np.isnan(y), np.nan, np.exp(offset))})
    totals = pairs.groupby(cell).transform("sum")
    rate = (totals["count"] + _PSEUDO_COUNT) / totals["size"].where(totals["size"] > 0)
    return offset + np.log(rate.to_numpy())

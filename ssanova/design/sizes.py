"""gss's ``cbind(count, size)``, for a negative binomial whose sizes are known."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssanova.core import Array, DataError
from ssanova.design.grouping import Grouping
from ssanova.design.options import FrameOptions
from ssanova.design.reading import read
from ssanova.families.family import KNOWN_SIZES
from ssanova.formula import ModelFrame
from ssanova.formula.syntax import Call
from ssanova.formula.typed import tree_of


def with_known_sizes(table: Any, options: FrameOptions) -> FrameOptions:
    """One size for all the rows is ``nu``. Sizes that differ multiply the mean, as in gss."""
    formula, family = options.formula, options.family
    if not family.distribution.has_size or len(formula.response) != 2:
        return options
    if family.size is not None:
        raise DataError("The size is given twice: in cbind(), and by nu or the family. Drop one.")
    options = replace(options, family=KNOWN_SIZES)
    data = read(table, options, lambda _: Grouping((), ()))
    sizes = np.unique(data.frames.collect(_extremes))
    if len(sizes) == 1:
        formula = replace(formula, response=formula.response[:1])
        return replace(options, formula=formula, family=replace(family, size=float(sizes[0])))
    offset = str(Call("log", (tree_of(formula.response[1], formula.columns),)))
    return replace(options, formula=replace(formula, offsets=(*formula.offsets, offset)))


def _extremes(frame: ModelFrame) -> Array:
    return np.quantile(frame.response[:, 1], [0, 1])

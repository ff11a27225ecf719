"""The response as it is drawn: on its own scale, with any offset taken out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from ssanova.core import with_columns
from ssanova.design.design import Design
from ssanova.estimate.records import Estimate
from ssanova.families.family import Family
from ssanova.families.lifetimes import Lifetime
from ssanova.formula import ModelFrame
from ssanova.formula.terms import Term
from ssanova.inference.bands import band, on_response_scale, pointwise_multiplier
from ssanova.inference.calculated import along_calculated
from ssanova.inference.labels import response_levels, response_name
from ssanova.inference.linear import mean_at
from ssanova.plots.canvas import plain


@dataclass(frozen=True)
class Response:
    """The y axis. With a ``floor`` it is logarithmic above that, and linear down to zero."""

    label: str
    floor: float | None = None

    @classmethod
    def of(cls, design: Design, has_offset: bool) -> Self:
        name, spec = response_name(design), design.spec
        if levels := response_levels(design):
            return cls(f"{name}, from 1 ({levels[0]}) to {len(levels)} ({levels[-1]})")
        if not has_offset:
            return cls(name)
        if design.family.link != "log":
            return cls(f"{name}, offset removed")
        offsets = [*spec.formula.offsets, *filter(None, [spec.offset_column])]
        exposure = re.fullmatch(r"log\(([^()\s]+)\)", "".join(offsets))
        if exposure and not spec.offset_array:
            return cls(f"{name} per {exposure[1]}")
        return cls(f"{name} / exp(offset)")

    def logarithmic(self, y: pd.Series) -> Self:
        """With the floor at a power of ten near the smallest values."""
        positive = y[y > 0]
        if positive.empty:
            return self
        return replace(self, floor=10.0 ** np.round(np.log10(positive.quantile(0.02))))

    def stretch(self, y: np.ndarray) -> np.ndarray:
        """Roughly, where values lie along the axis."""
        return y if self.floor is None else np.arcsinh(y / self.floor)

    def unstretch(self, places: np.ndarray) -> np.ndarray:
        return places if self.floor is None else np.sinh(places) * self.floor

    def mark(self, ax: Axes, limits: np.ndarray) -> None:
        ax.set_ylabel(plain(self.label))
        if self.floor is None:
            ax.yaxis.set_major_locator(
                ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3)
            )
        else:
            decades = self.floor * 10.0 ** np.arange(np.log10(max(limits[1] / self.floor, 2)))
            steps = [1, 3] if len(decades) <= 3 else [1]
            ax.set_yscale("symlog", linthresh=self.floor, linscale=0.4)
            ax.yaxis.set_major_locator(ticker.FixedLocator([0, *np.outer(decades, steps).flat], 7))
            ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.set_ylim(*limits)


def net_response(frame: ModelFrame, family: Family) -> np.ndarray:
    """What each response would have been with an offset of zero."""
    if family.distribution.has_cuts:
        return frame.response + 1  # a level cannot be moved
    y = frame.response if frame.response.ndim == 1 else frame.response[:, 0]
    return moved(y, 0 if frame.offset is None else -frame.offset, family)


def moved(y: np.ndarray, shift: np.ndarray | float, family: Family) -> np.ndarray:
    """Values after a shift on the link scale."""
    if family.link == "log":
        return y * np.exp(shift)
    return family.mean(family.linear(y) + shift) if np.any(shift) else y


def mean_band(estimate: Estimate, rows: pd.DataFrame) -> pd.DataFrame:
    """The mean with no offset, and its pointwise band.

    A mean lifetime may be far beyond the data, or infinite, so the median stands in for it.
    """
    family = estimate.design.family
    table = link_band(estimate, rows, estimate.design.spec.formula.terms, constant=True)
    if isinstance(family.distribution, Lifetime):
        table[["fit", "lower", "upper"]] += family.distribution.median / family.nuisance[0]
        family = Family.of("gamma")  # for its plain log link
    return on_response_scale(table, family)


def link_band(
    estimate: Estimate, rows: pd.DataFrame, terms: Sequence[Term], constant: bool = False
) -> pd.DataFrame:
    """The sum of some terms on the link scale, with its pointwise 95% band."""
    values = estimate.design.spec.values(
        rows, [each for term in terms for each in term.expressions]
    )
    labels = ["1"] * constant + [term.label for term in terms]
    linear, variance = mean_at(estimate, values, labels, extrapolate=True, se=True)
    return band(linear, np.sqrt(variance), pointwise_multiplier(estimate, 0.95), rows.index)


def covariates_of(frame: ModelFrame) -> pd.DataFrame:
    """The predictors as plots draw them, with numbers and dates in plain types."""
    table = frame.raw[list(frame.spec.columns(frame.formula.predictors))]
    numeric = frame.values.select_dtypes(exclude="category")
    plain_types = {name: numeric[name].array for name in table if name in numeric}
    return along_calculated(frame.spec, with_columns(table, plain_types).reset_index(drop=True))

"""Means over their data, in a panel for each population. A panel may be split by condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssanova.core import DataError
from ssanova.plots.canvas import (
    Canvas,
    add_axes,
    add_caption,
    add_legend,
    columns_for,
    figure_of,
    plain,
)
from ssanova.plots.marks import draw_means, draw_members
from ssanova.plots.response import Response
from ssanova.plots.view import FEW, View

_VAGUE = "Dotted: the data say too little to give a band."
_OWN_AXES = "The vertical axes differ."
# These are multiples of the range of a typical panel. A band wider than the first is vague. Panels
# within the second of the middle share an axis, unless that would be longer than the third.
_WIDE, _NEAR, _LONG = 1.5, 2.0, 2.0
# How far past the data's range an axis goes for the sake of a band or of a stray value.
_REACH = 0.2
_MANY = 12


@dataclass(frozen=True)
class Panel:
    """``curves`` and ``members`` are lines. The axis may cut off a share ``trim`` of the data."""

    title: str
    curves: pd.DataFrame
    members: pd.DataFrame
    trim: float = 0.0

    def data_range(self) -> np.ndarray:
        y = self.members["y"] if len(self.members) else self.curves["fit"]
        if y.empty:
            return np.zeros(2)
        ends = y.quantile([self.trim, 1 - self.trim]).to_numpy()
        return np.clip([y.min(), y.max()], *_widened(ends, _REACH if np.ptp(ends) else np.inf))

    def judged(self, response: Response, span: float) -> Self:
        """Mark the points, and the whole series, whose band is far wider than the data's range."""
        lower, upper = response.stretch(self.curves[["lower", "upper"]].to_numpy(float).T)
        span = max(span, np.ptp(response.stretch(self.data_range()))) or np.inf
        curves = self.curves.assign(wide=~(upper - lower <= _WIDE * span))
        vague = curves.groupby("series")["wide"].transform("mean") > 0.7
        return replace(self, curves=curves.assign(vague=vague))

    def limits(self) -> np.ndarray:
        """The range of the data and of the well-known means, with some room for their bands."""
        sure = self.curves[~self.curves["wide"]]
        values = np.append(
            sure["fit"], self.data_range() if len(self.members) or sure.empty else []
        )
        ends = np.array([values.min(), values.max()])
        bands = np.clip(sure[["lower", "upper"]].to_numpy(float), *_widened(ends, _REACH))
        return np.array([bands.min(initial=ends[0]), bands.max(initial=ends[1])])


@dataclass(frozen=True)
class Gallery:
    """The panels of one figure."""

    view: View
    response: Response
    panels: Sequence[Panel]
    notes: Sequence[str] = ()

    def draw(self, canvas: Canvas, split: bool | None = None) -> Figure:
        facets = self._facets(canvas, split)
        span = np.median([np.ptp(self.response.stretch(p.data_range())) for p in self.panels])
        panels = [panel.judged(self.response, span) for panel in self.panels]
        limits = self._limits(panels)
        rows, columns = self._arrange(canvas, facets)
        for j, (panel, axes) in enumerate(zip(panels, rows, strict=True)):
            for ax, stems in zip(axes, facets, strict=True):
                self._draw_facet(ax, panel, stems, limits[j])
            size = "small" if len(panels) > _MANY else "medium"
            axes[0].set_title(plain(panel.title), loc="left", y=1, pad=4, fontsize=size)
            repeats = j % columns > 0 and (limits[j] == limits[j - 1]).all()
            _hide_inner_labels(axes, repeats, j + columns < len(panels), len(panels) > 1)
        notes = [*self.view.notes, *self.notes, *[_OWN_AXES] * bool((limits != limits[0]).any())]
        notes += [_VAGUE] * any(panel.curves["vague"].any() for panel in panels)
        self._annotate(canvas, rows, notes)
        return figure_of(rows[0][0])

    def _facets(self, canvas: Canvas, split: bool | None) -> list[list[str]]:
        """The stems in each part of a panel. Unasked, those on unlike ranges are kept apart."""
        spans = self.view.spans
        if split and canvas.ax is not None and len(spans) > 1:
            raise DataError("split=True makes several panels, and ax= holds one. Leave one out.")
        if split is None:
            shared, whole = spans["max"].min() - spans["min"].max(), np.ptp(spans.to_numpy())
            unlike = shared < 0.7 * whole and not self.view.ruler.levels
            split = canvas.ax is None and len(spans) <= FEW and unlike
        return [[stem] for stem in spans.index] if split else [list(spans.index)]

    def _limits(self, panels: Sequence[Panel]) -> np.ndarray:
        """Each panel's y limits (·, 2). The ordinary panels share theirs, if they are alike."""
        own = self.response.stretch(np.array([panel.limits() for panel in panels]))
        typical = np.median(np.ptp(own, axis=1))
        near = np.abs(own - np.median(own)).max(axis=1) <= _NEAR * typical
        if near.any() and np.ptp(own[near]) <= _LONG * typical:
            own[near] = own[near].min(), own[near].max()
        margin = 0.04 * np.ptp(own, axis=1)
        margin = np.where(margin > 1e-12 * np.abs(own[:, 0]), margin, 0.05 * np.abs(own[:, 0]))
        return self.response.unstretch(own + np.outer(np.where(margin > 0, margin, 1), [-1, 1]))

    def _arrange(self, canvas: Canvas, facets: list[list[str]]) -> tuple[list[list[Axes]], int]:
        """The axes of each panel, and the number of panels in a row."""
        count, parts = len(self.panels), len(facets)
        if count == parts == 1 or canvas.ax is not None:
            return [canvas.panels(count)], 1
        columns = columns_for(count) if parts == 1 else max(round(np.sqrt(count / parts)), 1)
        rows, small = -(-count // columns), count > _MANY
        width = (2.0 if small else 2.9) if parts == 1 else parts * (1.1 if columns > 2 else 2.0)
        height = 2.6 if count == 1 else 1.4 if small or (parts > 1 and count > 3) else 2.1
        figure = canvas.figure(columns * width + 0.6, rows * height + 1)
        lengths = np.array([np.ptp(self._x_limits(stems)) for stems in facets])
        ratios = np.tile(np.maximum(lengths / lengths.max(), 0.5), columns)
        grid = figure.add_gridspec(rows, columns * parts, width_ratios=ratios)
        axes = [add_axes(figure, grid[j]) for j in range(count * parts)]
        return [axes[j * parts :][:parts] for j in range(count)], columns

    def _x_limits(self, stems: list[str]) -> tuple[float, float]:
        ends = self.view.spans.loc[stems].to_numpy()
        margin = 0.5 if self.view.ruler.levels else 0.03 * np.ptp(ends) or 0.5
        return ends.min() - margin, ends.max() + margin

    def _draw_facet(self, ax: Axes, panel: Panel, stems: list[str], limits: np.ndarray) -> None:
        inches = ax.get_position().width * figure_of(ax).get_figwidth()
        self.response.mark(ax, limits)
        self.view.ruler.mark(ax.xaxis, int(np.clip(2.6 * inches, 2, 7)))
        ax.set_xlim(self._x_limits(stems))
        members, curves, grid = (
            table[table["stem"].isin(stems)]
            for table in (panel.members, panel.curves, self.view.placed)
        )
        draw_members(ax, self.view, members, coloured=grid["series"].nunique() > 1)
        draw_means(ax, self.view, curves)

    def _annotate(self, canvas: Canvas, rows: list[list[Axes]], notes: list[str]) -> None:
        axes = [ax for row in rows for ax in row]
        figure = figure_of(axes[0])
        add_legend(canvas.ax or figure, *self.view.legend)
        if len(rows) > 1:
            figure.supylabel(plain(self.response.label), fontsize="medium")
        add_caption(axes, notes)


def _widened(ends: np.ndarray, share: float) -> np.ndarray:
    reach = share * np.ptp(ends) if np.isfinite(share) else share
    return ends + np.array([-reach, reach])


def _hide_inner_labels(axes: list[Axes], repeats: bool, has_below: bool, several: bool) -> None:
    for j, ax in enumerate(axes):
        if j or several:
            ax.set_ylabel("")
        if j or repeats:
            ax.tick_params(labelleft=False)
            ax.yaxis.get_offset_text().set_visible(False)
        if j:
            ax.tick_params(left=False)
            ax.spines["left"].set_visible(False)
        if has_below:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
            ax.xaxis.get_offset_text().set_visible(False)

"""Means over their data, in a panel for each population. A panel may be split by condition."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssanova.core import DataError, whole
from ssanova.plots.canvas import (
    Canvas,
    add_axes,
    add_caption,
    add_legend,
    columns_for,
    figure_of,
    plain,
)
from ssanova.plots.marks import (
    Mark,
    Rug,
    average_marks,
    by_probability,
    draw,
    mean_marks,
    member_marks,
)
from ssanova.plots.response import Response
from ssanova.plots.view import FEW, View

_VAGUE = "Dotted: the data say too little to give a band."
_UNSUPPORTED = "Faint and dashed: no data nearby."
_OWN_AXES = "The vertical axes differ."
# In typical panels' ranges: a band wider than this is too vague to set the axis.
_WIDE = 1.5
# In those ranges: panels within this of the middle one may share an axis.
_NEAR = 2.0
# In those ranges: the longest shared axis, beyond which the curves would look flat.
_LONG = 1.6
# How far past the data's range an axis goes for the sake of a band or of an outlier.
_REACH = 0.2
# Panels. More than this are drawn smaller.
_MANY = 12
# Ticks in a rug. More would merge into a bar.
_MOST_TICKS = 100


@dataclass(frozen=True)
class Panel:
    """``curves`` and ``members`` are lines, ``averages`` are dots, and ``times`` make a rug.

    All are placed tables. The axis may cut off a share ``trim`` of the members' values.
    `Gallery.settled` finds its ``limits``.
    """

    title: str
    curves: pd.DataFrame
    members: pd.DataFrame
    trim: float = 0.0
    averages: pd.DataFrame | None = None
    times: pd.DataFrame | None = None
    limits: tuple[float, float] = (0.0, 1.0)

    @cached_property
    def data_range(self) -> np.ndarray | None:
        averages = np.empty(0) if self.averages is None else self.averages["y"].to_numpy()
        y = self.members["y"].to_numpy() if len(self.members) else averages
        if not len(y):
            return None
        ends = np.quantile(y, [self.trim, 1 - self.trim] if len(self.members) else [0, 1])
        ends = np.clip([y.min(), y.max()], *_widened(ends, _REACH if np.ptp(ends) else np.inf))
        return np.array([averages.min(initial=ends[0]), averages.max(initial=ends[1])])

    def span(self, response: Response) -> float:
        y = self.curves["fit"].to_numpy() if self.data_range is None else self.data_range
        return float(np.ptp(response.stretch(y))) if len(y) else 0.0

    def judged(self, response: Response, span: float) -> Self:
        """With limits that hold the data and the precise means, and leave room for their bands.

        A series is marked ``vague`` if its band is mostly far wider than the data's range.
        """
        fit, *band = (self.curves[name].to_numpy(float) for name in ("fit", "lower", "upper"))
        width = response.stretch(band[1]) - response.stretch(band[0])
        wide = ~(width <= _WIDE * (max(span, self.span(response)) or np.inf))
        series = pd.factorize(self.curves["series"])[0]
        vague = (np.bincount(series, wide) > 0.7 * np.bincount(series))[series]
        sure = ~wide & np.asarray(self.curves.get("supported", True), bool)
        values = np.append(fit[sure], [] if self.data_range is None else self.data_range)
        values = values if len(values) else fit if len(fit) else np.zeros(1)
        ends = np.array([values.min(), values.max()])
        bands = np.clip(np.array(band)[:, sure], *_widened(ends, _REACH))
        limits = bands.min(initial=ends[0]), bands.max(initial=ends[1])
        return replace(self, curves=self.curves.assign(vague=vague), limits=limits)


@dataclass(frozen=True)
class Gallery:
    """The panels of one figure."""

    view: View
    response: Response
    panels: Sequence[Panel]
    notes: Sequence[str] = ()
    sharey: bool | None = None  # unless the user says

    def draw(
        self,
        canvas: Canvas,
        split: bool | None = None,
        columns: int | None = None,
        sharey: bool | None = None,
    ) -> Figure:
        if split and canvas.ax is not None and len(self.view.spans) > 1:
            raise DataError("split=True makes several panels, and ax= holds one. Leave one out.")
        facets = self.facets(split if canvas.ax is None else False)
        settled = self.settled(sharey)
        panels = settled.panels
        rows, columns = self.arrange(canvas, len(panels), facets, columns)
        for j, (panel, axes) in enumerate(zip(panels, rows, strict=True)):
            for ax, stems in zip(axes, facets, strict=True):
                self.response.mark(ax, np.array(panel.limits))
                self.mark_x(ax, stems, ax.get_position().width * figure_of(ax).get_figwidth())
                draw(ax, self.marks(panel, stems))
            size = "small" if len(panels) > _MANY else "medium"
            axes[0].set_title(plain(panel.title), loc="left", y=1, pad=4, fontsize=size)
            repeats = j % columns > 0 and panel.limits == panels[j - 1].limits
            hide_inner_labels(axes, repeats, j + columns < len(panels), len(panels) > 1)
            # Above an empty place the ticks suffice, and a label would part the rows.
            for ax in axes if j // columns < (len(panels) - 1) // columns else ():
                ax.set_xlabel("")
        settled.annotate(canvas, rows)
        return figure_of(rows[0][0])

    def settled(self, sharey: bool | None = None) -> Self:
        """With each panel's limits, and every note that the caption needs."""
        sharey = self.sharey if sharey is None else sharey
        span = np.median([panel.span(self.response) for panel in self.panels])
        if sharey:  # A band is then judged beside the distances between the panels' curves.
            fits = np.concatenate([panel.curves["fit"].to_numpy(float) for panel in self.panels])
            span = max(span, np.ptp(self.response.stretch(fits)) if len(fits) else 0)
        panels = [panel.judged(self.response, span) for panel in self.panels]
        limits = self._limits(panels, sharey)
        notes = [*self.view.notes, *self.notes, *[_OWN_AXES] * bool((limits != limits[0]).any())]
        notes += [_VAGUE] * any(panel.curves["vague"].any() for panel in panels)
        faint = (
            ~np.asarray(p.curves.get("supported", True), bool) & ~p.curves["vague"] for p in panels
        )
        notes += [_UNSUPPORTED] * any(each.any() for each in faint)
        panels = [replace(p, limits=tuple(own)) for p, own in zip(panels, limits, strict=True)]
        return replace(self, panels=panels, notes=notes)

    def facets(self, split: bool | None = None) -> list[list[str]]:
        """The stems in each part of a panel. By default, those on unlike ranges are kept apart."""
        spans = self.view.spans
        if split is None:
            shared, entire = spans["max"].min() - spans["min"].max(), np.ptp(spans.to_numpy())
            split = len(spans) <= FEW and shared < 0.7 * entire and not self.view.ruler.levels
        return [[stem] for stem in spans.index] if split else [list(spans.index)]

    def facet_widths(self, facets: list[list[str]]) -> np.ndarray:
        lengths = np.array([np.ptp(self._x_limits(stems)) for stems in facets])
        return np.maximum(lengths / lengths.max(), 0.5)

    def mark_x(self, ax: Axes, stems: list[str], inches: float) -> None:
        self.view.ruler.mark(ax.xaxis, int(np.clip(2.6 * inches, 2, 7)))
        ax.set_xlim(self._x_limits(stems))

    def marks(self, panel: Panel, stems: list[str]) -> Iterator[Mark]:
        """The marks of one part of a settled panel, from the bottom up."""
        low, high = self.response.stretch(np.array(panel.limits))
        own = partial(self.within, stems=stems)
        if panel.times is not None and not self.view.ruler.levels:
            times = np.unique(own(panel.times)["x"])
            yield from [Rug(times)] * (len(times) <= _MOST_TICKS)
        yield from member_marks(self.view, own(panel.members), len(self.view.colours) > 1)
        yield from mean_marks(
            self.view, own(panel.curves), lambda y: (self.response.stretch(y) - low) / (high - low)
        )
        if panel.averages is not None and not self.view.ruler.levels:
            yield from average_marks(self.view, own(panel.averages))

    def within(self, table: pd.DataFrame, stems: list[str]) -> pd.DataFrame:
        """The rows of a placed table that belong in one part of a panel."""
        return table if len(stems) == len(self.view.spans) else table[table["stem"].isin(stems)]

    @property
    def legend(self) -> tuple[str, dict[str, Any]]:
        """The conditions' colours, or if there is one condition, those of the probabilities."""
        uncertain = (np.any(p.members.get("probability", 1) < 0.95) for p in self.panels)
        if len(self.view.colours) > 1 or not any(uncertain):
            return self.view.legend
        colours = map(tuple, by_probability([1, 0.75, 0.5]))
        return "probability", dict(zip(["1", "0.75", "0.5 or less"], colours, strict=True))

    def _limits(self, panels: Sequence[Panel], sharey: bool | None) -> np.ndarray:
        """Each panel's y limits (·, 2). By default, panels of like range share theirs."""
        own = self.response.stretch(np.array([panel.limits for panel in panels]))
        typical = np.median(np.ptp(own, axis=1))
        near = np.abs(own - np.median(own)).max(axis=1) <= _NEAR * typical
        if sharey:
            own[:] = own.min(), own.max()
        elif sharey is None and near.any() and np.ptp(own[near]) <= _LONG * typical:
            own[near] = own[near].min(), own[near].max()
        margin = 0.04 * np.ptp(own, axis=1)
        margin = np.where(margin > 1e-12 * np.abs(own[:, 0]), margin, 0.05 * np.abs(own[:, 0]))
        return self.response.unstretch(own + np.outer(np.where(margin > 0, margin, 1), [-1, 1]))

    def arrange(
        self, canvas: Canvas, count: int, facets: list[list[str]], columns: int | None = None
    ) -> tuple[list[list[Axes]], int]:
        """The axes of each panel, and the number of panels in a row."""
        parts = len(facets)
        usual = columns_for(count) if parts == 1 else max(round(np.sqrt(count / parts)), 1)
        columns = usual if columns is None else min(whole("columns", columns), count)
        if count == parts == 1 or canvas.ax is not None:
            return [canvas.panels(count)], 1
        rows, small = -(-count // columns), count > _MANY
        width = (2.0 if small else 2.9) if parts == 1 else parts * (1.1 if columns > 2 else 2.0)
        height = 2.6 if count == 1 else 1.4 if small or (parts > 1 and count > 3) else 2.1
        figure = canvas.figure(columns * width + 0.6, rows * height + 1)
        ratios = np.tile(self.facet_widths(facets), columns)
        grid = figure.add_gridspec(rows, columns * parts, width_ratios=ratios)
        axes = [add_axes(figure, grid[j]) for j in range(count * parts)]
        return [axes[j * parts :][:parts] for j in range(count)], columns

    def _x_limits(self, stems: list[str]) -> tuple[float, float]:
        ends = self.view.spans.loc[stems].to_numpy()
        margin = 0.5 if self.view.ruler.levels else 0.03 * np.ptp(ends) or 0.5
        return ends.min() - margin, ends.max() + margin

    def annotate(self, canvas: Canvas, rows: list[list[Axes]]) -> None:
        axes = [ax for row in rows for ax in row]
        figure = figure_of(axes[0])
        add_legend(canvas.ax or figure, *self.legend)
        if len(rows) > 1:
            figure.supylabel(plain(self.response.label), fontsize="medium")
        add_caption(axes, self.notes)


def _widened(ends: np.ndarray, share: float) -> np.ndarray:
    reach = share * np.ptp(ends) if np.isfinite(share) else share
    return ends + np.array([-reach, reach])


def hide_inner_labels(axes: list[Axes], repeats: bool, has_below: bool, several: bool) -> None:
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
            ax.tick_params(labelbottom=False)
            ax.xaxis.get_offset_text().set_visible(False)

"""Each term of the decomposition by itself, on the link scale."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssanova.basis.splines import Spline
from ssanova.core import DataError, with_columns
from ssanova.design.design import Design
from ssanova.estimate.records import Estimate
from ssanova.formula.terms import Term
from ssanova.inference.calculated import along_calculated, columns_of
from ssanova.inference.grid import numeric_axes
from ssanova.inference.labels import link_label
from ssanova.inference.selection import Selection
from ssanova.inference.terms import term_edf
from ssanova.plots.canvas import (
    Canvas,
    add_caption,
    add_legend,
    add_title,
    figure_of,
    plain,
    some,
)
from ssanova.plots.marks import Rug, draw, draw_zero, mean_marks
from ssanova.plots.response import link_band
from ssanova.plots.surfaces import Surface
from ssanova.plots.view import View, at_medians, grid_over, north_up

# Ticks in a rug. More would merge into a bar.
_MOST_RUG = 500
# Curves that sum to zero fill their panel, so the legend is given this share more above them.
_HEADROOM = 0.35


@dataclass(frozen=True)
class Effect:
    """A term of at most one numeric covariate."""

    view: View
    band: pd.DataFrame
    label: str
    data: pd.DataFrame | None = None

    cells = ("",)

    def draw(self, panels: Sequence[Axes]) -> None:
        ax, ruler = panels[0], self.view.ruler
        ruler.mark(ax.xaxis)
        ax.set_ylabel(plain(self.label))
        draw_zero(ax)
        draw(ax, mean_marks(self.view, self.view.curves(self.band)))
        if len(self.view.colours) > 1:
            box = ax.dataLim
            ax.update_datalim([(box.x1, box.y1 + _HEADROOM * box.height)])
            add_legend(ax, *self.view.legend)
        if ruler.levels:
            ax.set_xlim(-0.5, len(ruler.levels) - 0.5)
        elif self.data is not None:
            seen = pd.unique(ruler.read(self.data))
            Rug(seen[some(len(seen), _MOST_RUG)]).draw(ax)


def plot_terms(
    estimate: Estimate,
    covariates: pd.DataFrame,
    canvas: Canvas,
    include: str | Iterable[str] | None,
) -> Figure:
    formula = estimate.design.spec.formula
    chosen, edf = Selection.of(formula, include).terms, term_edf(estimate)
    terms = [term for term in formula.terms if chosen is None or term.label in chosen]
    if not terms:
        raise DataError("There is no term to draw but the constant. Use plot() for the mean.")
    pictures = [_picture(estimate, covariates, term) for term in terms]
    axes = canvas.panels(sum(len(picture.cells) for picture, _ in pictures), 5.6, 4.2)
    unused = iter(axes)
    for term, (picture, _) in zip(terms, pictures, strict=True):
        own = list(islice(unused, len(picture.cells)))
        picture.draw(own)
        for ax in own:
            add_title(ax, f"{term.label}, edf {edf[term.label]:.1f}")
    add_caption(axes, list(dict.fromkeys(note for _, notes in pictures for note in notes)))
    return figure_of(axes[0])


def _picture(
    estimate: Estimate, covariates: pd.DataFrame, term: Term
) -> tuple[Effect | Surface, tuple[str, ...]]:
    design = estimate.design
    data = _in_one_period(design, term, along_calculated(design.spec, covariates))
    columns, numeric = columns_of(design.spec, term.expressions, data), numeric_axes(design, data)
    axes = north_up(design, [name for name in columns if name in numeric])
    table, notes = at_medians(data, axes[2:])
    grid, label = grid_over(design, table, list(columns)), f"effect on {link_label(design)}"
    band = link_band(estimate, grid, [term])
    if len(axes) < 2:
        view = View.over(grid, next(iter(axes), None), columns, design)
        return Effect(view, band, label, data), notes
    conditions = [name for name in columns if name not in axes]
    return Surface(grid, band["fit"].to_numpy(), axes[:2], conditions, label, True, data), notes


def _in_one_period(design: Design, term: Term, data: pd.DataFrame) -> pd.DataFrame:
    """With the column of a periodic spline folded, if it runs over several periods."""
    sources = {j for b in design.basis.blocks if b.term == term.label for j in b.sources}
    for spline in (design.basis.marginals[j] for j in sources):
        if isinstance(spline, Spline) and spline.domain.periodic:
            axis, period = spline.domain.axis, spline.domain.high - spline.domain.low
            values = design.spec.values(data, [axis.name])
            turns = (axis.read(values) - spline.domain.low) / period
            if axis.name in data and np.ptp(turns) > 1:
                shift = np.floor(turns) * period
                shift = shift if axis.holds == "numbers" else pd.to_timedelta(shift, "D")
                data = with_columns(data, {axis.name: values[axis.name] - shift})
    return data

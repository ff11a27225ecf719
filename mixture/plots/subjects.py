"""A panel for each chosen subject: its data and its own curve, over its cluster's."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixture.analysis.subject_curves import SubjectCurves
from mixture.components.guide import as_text
from ssanova.core import DataError
from ssanova.plots import (
    GREY,
    Canvas,
    Curve,
    Gallery,
    Response,
    View,
    darker,
    figure_of,
    hide_inner_labels,
    mean_marks,
    net_response,
    plain,
)

# Panels. More are too small to read.
MOST_SUBJECTS = 64
_CAPTION = (
    "Each subject's own curve with its 95% band, faint beyond its observations. "
    "Dotted: the curve of its most probable cluster."
)


def plot_subjects(curves: SubjectCurves, names: dict[str, str], canvas: Canvas) -> Figure:
    """``names`` has a title for each id as text, in the order of the panels."""
    fits, forecast = curves.fits, curves.forecast
    if len(names) > MOST_SUBJECTS:
        raise DataError(
            f"A figure holds at most {MOST_SUBJECTS} subjects, not {len(names):,}. Draw them in "
            "several, or use subject_curves()."
        )
    within = curves.observed[curves.conditions].groupby(fits.chunk.subject).nunique()
    view = View.over(forecast.table, curves.time, [x for x in within if within[x].max() > 1])
    likeliest = forecast.cluster_curve(fits.posterior.argmax(axis=0))
    band = curves.table(0.95).iloc[:, -5:].assign(cluster_curve=likeliest)
    lines = view.placed.join(band).assign(subject=forecast.subject).sort_values("x", kind="stable")
    y = net_response(fits.frame, fits.design.family)
    dots = view.place(curves.observed).assign(y=y, subject=fits.chunk.subject)
    response = Response.of(fits.design, fits.frame.offset is not None)
    gallery = Gallery(view, Response("") if fits.design.spec.formula.several else response, [])
    several = bool(fits.design.spec.formula.several)
    facets = gallery.facets(several or (None if canvas.ax is None else False))
    if several and canvas.ax is not None:
        raise DataError("With mvbind() each response has its own panel. Leave ax out.")
    rows, columns = gallery.arrange(canvas, len(names), facets, 1 if several else None)
    places = as_text(fits.chunk.ids).get_indexer(pd.Index(list(names), dtype=object))
    for j, (axes, i, name) in enumerate(zip(rows, places, names.values(), strict=True)):
        own_lines, own_dots = lines[lines["subject"] == i], dots[dots["subject"] == i]
        for ax, stems in zip(axes, facets, strict=True):
            part = gallery.within(own_lines, stems), gallery.within(own_dots, stems)
            _draw(ax, view, *part)
            if several:
                Response(stems[0]).mark(ax, _limits(*part) if len(part[0]) else np.array([0, 1]))
            else:
                response.mark(ax, _limits(own_lines, own_dots))
            gallery.mark_x(ax, stems, ax.get_position().width * figure_of(ax).get_figwidth())
            if j // columns < (len(rows) - 1) // columns:
                ax.set_xlabel("")
        if not several:
            hide_inner_labels(axes, repeats=False, has_below=False, several=len(rows) > 1)
        k = fits.labels[i]
        home = f"cluster {k} ({fits.posterior[k - 1, i]:.0%})" if k else "noise"
        axes[0].set_title(plain(f"{name}: {home}"), loc="left", y=1, pad=4, fontsize="medium")
    replace(gallery, notes=[_CAPTION]).annotate(canvas, rows)
    return figure_of(rows[0][0])


def _draw(ax: Axes, view: View, lines: pd.DataFrame, dots: pd.DataFrame) -> None:
    for mark in mean_marks(view, lines):
        mark.draw(ax)
    for name, own in lines.groupby("series", sort=False):
        colour = view.colours[name] if len(view.colours) > 1 else GREY
        Curve(own["x"].to_numpy(), own["cluster_curve"].to_numpy(), darker(colour), ":").draw(ax)
    for name, own in dots.groupby("series", sort=False):
        colour = darker(view.colours.get(name, GREY))
        ax.scatter(own["x"], own["y"], 16, color=colour, edgecolors="white", lw=0.5, zorder=4)


def _limits(lines: pd.DataFrame, dots: pd.DataFrame) -> np.ndarray:
    """The axis holds the data, both curves, and the band where the subject was followed."""
    seen = lines.loc[lines["supported"], ["lower", "upper"]].to_numpy().ravel()
    shown = np.concatenate([dots["y"], lines["fit"], lines["cluster_curve"], seen])
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = 0.1 * (high - low) or 0.5
    return np.array([low - margin, high + margin])

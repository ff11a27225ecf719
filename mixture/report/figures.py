"""Every figure of a fit, as files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from mixture import plots
from mixture.analysis.enrichment import enrich, strongest
from mixture.analysis.names import labels_for, symbol_of
from mixture.analysis.study import FORMATS, Study
from mixture.fit.clustering import Clustering, computed
from ssanova.core import DataError, FilePath, as_path, atomic

# Journals ask for 300 dots to the inch, and for TrueType text, which an editor can change.
_FOR_PRINT: Any = {"savefig.dpi": 300, "pdf.fonttype": 42}


def write_figures(folder: FilePath, clustering: Clustering, sets: Any, study: Study) -> list[Path]:
    written, place = [], as_path(folder)
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"{folder} cannot be made: {error.strerror}. Choose another.") from None
    for name, figure in _figures(clustering, sets, study):
        for kind in FORMATS:
            written.append(place / f"{name}.{kind}")
            with atomic(written[-1]) as temporary, mpl.rc_context(_FOR_PRINT):
                figure.savefig(temporary, format=kind)
    return written


def _figures(clustering: Clustering, sets: Any, study: Study) -> Iterator[tuple[str, Figure]]:
    canvas, members = plots.Canvas(managed=False), plots.Members.of(clustering, study.samples)
    gallery, labels = plots.cluster_gallery(members), computed(clustering.assignments["cluster"])
    yield "clusters", gallery.draw(canvas)
    named = None if sets is None else strongest(enrich(labels, sets))
    highlight = labels_for(study.highlight, symbol_of(study.symbols))
    yield "heatmap", plots.plot_heatmap(members, canvas, None, named, highlight, gallery)
    if len(samples := plots.sample_table(members, gallery.view)):
        yield "samples", plots.plot_samples(samples, gallery.view, canvas)
    if len(clustering.selection) > 1:
        yield "selection", plots.plot_selection(clustering, canvas)

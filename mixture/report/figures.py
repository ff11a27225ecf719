"""Every figure of a fit, as files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from mixture import plots
from mixture.analysis.enrichment import strongest
from mixture.analysis.names import labels_for, symbol_of
from mixture.analysis.study import FORMATS, Study
from mixture.fit.clustering import Clustering, computed
from mixture.report.sets import Enrichment
from ssanova.core import DataError, FilePath, as_path, atomic
from ssanova.plots import Gallery

# Journals ask for 300 dots to the inch, and for TrueType text, which an editor can change.
_FOR_PRINT: Any = {"savefig.dpi": 300, "pdf.fonttype": 42}
_CANVAS = plots.Canvas(managed=False)
# Points, about, of all the members drawn in one panel, to keep the page small.
_POINTS = 5000
# Members that are drawn however many points they have.
_FEWEST = 15


@dataclass(frozen=True)
class Exhibits:
    """What the figures and the page are both made from."""

    members: plots.Members
    membership: pd.DataFrame
    gallery: Gallery
    samples: pd.DataFrame
    enrichment: Enrichment | None
    symbols: dict[str, str]
    highlight: dict[str, str]

    @classmethod
    def of(cls, clustering: Clustering, sets: Any, study: Study) -> Self:
        membership, symbols = computed(clustering.membership), symbol_of(study.symbols)
        labels = membership["cluster"]
        enrichment = None if sets is None else Enrichment.of(clustering, labels, sets, study)
        members = plots.Members.of(clustering, study.samples).on_common_scale()
        points = min(len(members.points), len(members.y) / len(members.table))
        most = min(max(int(_POINTS / points), _FEWEST), plots.MOST_MEMBERS)
        gallery = plots.cluster_gallery(members, most=most)
        samples = plots.sample_table(members, gallery.view)
        highlight = labels_for(study.highlight, symbols)
        return cls(members, membership, gallery, samples, enrichment, symbols, highlight)

    def figures(self) -> Iterator[tuple[str, Figure]]:
        """All but the clusters' panels, by name."""
        clustering, gallery = self.members.clustering, self.gallery
        sets = None if self.enrichment is None else strongest(self.enrichment.table)
        heatmap = plots.plot_heatmap(self.members, _CANVAS, None, sets, self.highlight, gallery)
        yield "heatmap", heatmap
        if len(self.samples):
            yield "samples", plots.plot_samples(self.samples, gallery.view, _CANVAS)
        if len(clustering.selection) > 1:
            yield "selection", plots.plot_selection(clustering, _CANVAS)


def write_figures(folder: FilePath, clustering: Clustering, sets: Any, study: Study) -> list[Path]:
    exhibits, written, place = Exhibits.of(clustering, sets, study), [], as_path(folder)
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"{folder} cannot be made: {error.strerror}. Choose another.") from None
    parts = [exhibits.gallery]
    if clustering.design.spec.formula.several:
        parts = plots.galleries(plots.Members.of(clustering), None, None, None, _FEWEST)
    for name, figure in [("clusters", plots.draw_galleries(parts, _CANVAS)), *exhibits.figures()]:
        for kind in FORMATS:
            written.append(place / f"{name}.{kind}")
            with atomic(written[-1]) as temporary, mpl.rc_context(_FOR_PRINT):
                figure.savefig(temporary, format=kind)
            figure.set_layout_engine("none")  # The second format keeps the layout of the first.
    return written

"""Gather what the page shows, and fill in its template."""

import base64
import io
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from mixture import plots
from mixture.analysis.enrichment import enrich
from mixture.analysis.study import Study
from mixture.analysis.summary import cluster_table
from mixture.fit.clustering import Clustering, computed
from mixture.report.listing import listed_subjects, search_columns
from mixture.report.provenance import call, versions
from ssanova.core import FilePath, atomic, warn

_LEVEL, _MOST_SETS = 0.05, 15
# So many ids of each cluster can be read where scripts do not run.
_WRITTEN_OUT = 50
# Pictures have this many pixels to an inch, and are shown at fewer, to be sharp on fine screens.
_DPI, _SHOWN_DPI = 150, 100


def write_report(
    path: FilePath,
    clustering: Clustering,
    summary: Any,
    effects: pd.DataFrame,
    sets: Any,
    study: Study,
) -> None:
    environment = Environment(
        loader=PackageLoader("mixture.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    with atomic(path) as temporary:
        page = environment.get_template("report.html.jinja").render(
            _contents(clustering, summary, sets)
        )
        temporary.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")


def _contents(clustering: Clustering, summary: Any, sets: Any) -> dict[str, Any]:
    canvas, membership = plots.Canvas(managed=False), computed(clustering.membership)
    enrichment = None if sets is None else _enrichment(membership["cluster"], sets)
    listing = listed_subjects(membership)
    members = plots.Members.of(clustering)
    gallery, sizes = plots.cluster_gallery(members), cluster_table(clustering)["size"]
    clusters = [
        {
            "label": k,
            "size": int(size),
            "picture": _picture(replace(gallery, panels=[panel]).draw(canvas)),
            "members": listing["id"][listing["cluster"] == k].iloc[:_WRITTEN_OUT].tolist(),
            "listed": int((listing["cluster"] == k).sum()),
        }
        # The noise comes last, and has no panel if it is empty.
        for (k, size), panel in zip(sizes.items(), gallery.panels, strict=False)
    ]
    return {
        "formula": clustering.design.spec.formula.text,
        "subject": ":".join(clustering.design.grouping.subject),
        "subjects": int(clustering.members.sum()),
        "K": clustering.mixture.K,
        "summary": summary.as_html(),
        "overview": _picture(gallery.draw(canvas)),
        "heatmap": _picture(plots.plot_heatmap(members, canvas)),
        "selection": len(clustering.selection) > 1
        and _picture(plots.plot_selection(clustering, canvas)),
        "asked": clustering.asked,
        "clusters": clusters,
        "listing": listing,
        "searched": search_columns(listing),
        "enrichment": enrichment,
        "call": call(clustering),
        "versions": versions(),
    }


def _enrichment(labels: pd.Series, sets: Any) -> dict[str, Any]:
    """The significant sets of each cluster. What was not matched goes on the page too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = enrich(labels, sets)
    notes = [str(each.message) for each in caught if each.category is UserWarning]
    for note in notes:
        warn(note)
    found: pd.DataFrame = table[table["pvalue_adjusted"] < _LEVEL]
    return {
        "sets": table["set"].nunique(),
        "tests": len(table),
        "level": _LEVEL,
        "most": _MOST_SETS,
        "found": {k: rows.to_dict("records") for k, rows in found.groupby("cluster")},
        "notes": notes,
    }


def _picture(figure: Figure) -> dict[str, Any]:
    """As WebP, in which many faint lines take far less room than in PNG or SVG."""
    file, options = io.BytesIO(), {"quality": 85, "method": 2}
    figure.savefig(file, format="webp", dpi=_DPI, transparent=False, pil_kwargs=options)
    source = "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()
    return {"source": source, "width": round(figure.get_figwidth() * _SHOWN_DPI)}

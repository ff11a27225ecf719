"""Gather what the page shows, and fill in its template."""

import base64
import io
import warnings
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure
from PIL import Image

from mixture import plots
from mixture.report.listing import Listing
from mixture.report.provenance import call, versions
from mixture.results import MFDAResults, computed
from mixture.summary import cluster_table
from ssanova.errors import warn
from ssanova.files import FilePath, atomic

_LEVEL, _MOST_SETS = 0.05, 15
# Pictures have this many pixels to an inch, and are shown at fewer, to be sharp on fine screens.
_DPI, _SHOWN_DPI = 150, 100


def write_report(fit: MFDAResults, path: FilePath, sets: Any) -> None:
    environment = Environment(
        loader=PackageLoader("mixture.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    with atomic(path) as temporary:
        page = environment.get_template("report.html.jinja").render(_contents(fit, sets))
        temporary.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")


def _contents(fit: MFDAResults, sets: Any) -> dict[str, Any]:
    clustering, canvas = fit._clustering, plots.Canvas(managed=False)
    enrichment = None if sets is None else _enrichment(fit, sets)
    listing = Listing.of(computed(fit.membership))
    members = plots.Members.of(fit._roster.sample, clustering)
    clusters = [
        {
            "label": k,
            "size": int(size),
            "picture": _picture(plots.plot_clusters(members, canvas, [k])),
            "members": listing.first(k),
            "listed": listing.count(k),
        }
        for k, size in cluster_table(clustering)["size"].items()
        if k or size
    ]
    return {
        "formula": clustering.design.recipe.formula.text,
        "subject": ":".join(clustering.design.grouping.subject),
        "subjects": int(clustering.members.sum()),
        "K": fit.K,
        "summary": Markup(fit.summary().as_html()),  # which escapes the user's text itself
        "overview": _picture(plots.plot_clusters(members, canvas)),
        "heatmap": _picture(plots.plot_heatmap(members, canvas)),
        "selection": len(fit.selection) > 1 and _picture(plots.plot_selection(clustering, canvas)),
        "asked": clustering.asked,
        "clusters": clusters,
        "listing": listing,
        "enrichment": enrichment,
        "call": call(clustering),
        "versions": versions(),
    }


def _enrichment(fit: MFDAResults, sets: Any) -> dict[str, Any]:
    """The significant sets of each cluster. What was not matched goes on the page too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = fit.enrich(sets)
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
    """A PNG of 256 colours, which is a third the size of a full one."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=_DPI, facecolor="white", transparent=False)
    image = Image.open(full).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return {
        "source": "data:image/png;base64," + base64.b64encode(small.getvalue()).decode(),
        "width": image.width * _SHOWN_DPI // _DPI,
        "height": image.height * _SHOWN_DPI // _DPI,
    }

"""Gather what the page shows, and fill in its template."""

import base64
import io
from functools import cache, partial
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from mixture.analysis.enrichment import LEVEL
from mixture.analysis.study import Study, left_out
from mixture.fit.clustering import Clustering
from mixture.plots import chosen_sizes
from mixture.report import findings
from mixture.report.figures import Exhibits
from mixture.report.listing import listed_subjects, search_columns
from mixture.report.methods import choice_of_K, methods
from mixture.report.profiles import profiles
from mixture.report.provenance import call, versions
from mixture.report.strongest import Strongest, differing_groups, nesting
from mixture.report.timing import Timing
from ssanova.core import FilePath, Finding, argument, atomic
from ssanova.inference import make_summary
from ssanova.plots import drawings, show

# So many ids of each cluster can be read where scripts do not run.
_WRITTEN_OUT = 50
# Pixels to an inch in a picture.
_DPI = 140
# Pixels to an inch on the page: fewer, to be sharp on fine screens.
_SHOWN_DPI = 100
_ADVICE = {
    "differences": argument("differences", text="study.differences"),
    "effects": argument("effects", text="fit.effects"),
    "enrich": argument("enrich", text="fit.enrich(sets)"),
    "errors": argument("errors", "auto"),
    "membership": argument("membership", text="fit.membership"),
    "stability": argument("stability", 20, "study=Study(stability=fit.stability())"),
}


def write_report(
    path: FilePath,
    clustering: Clustering,
    summary: Any,
    effects: pd.DataFrame,
    sets: Any,
    study: Study,
) -> None:
    with atomic(path) as temporary:
        exhibits = Exhibits.of(clustering, sets, study)
        page = _template().render(
            _setting(clustering, summary, exhibits, study)
            | _findings(clustering, effects, exhibits, study)
            | _pictures(exhibits)
            | _subjects(clustering, exhibits, study)
        )
        temporary.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("mixture.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"amount": findings.amount, "show": show}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html.jinja")


def _setting(
    clustering: Clustering, summary: Any, exhibits: Exhibits, study: Study
) -> dict[str, Any]:
    """What was done, and what is doubtful about it."""
    circular = exhibits.enrichment.circular if exhibits.enrichment else []
    mild = [x for x in summary.notes if isinstance(x, Finding) and x.level == "note"]
    warnings = [x for x in (*study.notes, *circular, *summary.notes) if x not in mild]
    return {
        "study": study,
        "files": {role: str(file) for role, file in study.files.items() if file is not None},
        "formula": clustering.design.spec.formula.text,
        "subject": ":".join(clustering.design.grouping.subject),
        "K": clustering.mixture.K,
        "choice": study.choice or choice_of_K(clustering),
        "summary": make_summary(summary.tables, []).as_html(),
        "warnings": list(filter(None, dict.fromkeys(map(study.reword, warnings)))),
        "notes": list(filter(None, dict.fromkeys(map(study.reword, mild)))),
        "advice": {name: study.reword(note) for name, note in _ADVICE.items()},
        "methods": methods(clustering, study, exhibits.enrichment),
        "call": call(clustering),
        "versions": versions(),
    }


def _findings(
    clustering: Clustering, effects: pd.DataFrame, exhibits: Exhibits, study: Study
) -> dict[str, Any]:
    gallery, samples = exhibits.gallery, exhibits.samples
    resting = dict(findings.resting_on_one(gallery, samples))
    worst_first = samples.sort_values("spread", ascending=False) if len(samples) else samples
    judged = worst_first.to_dict("records")
    terms: dict[int, list[Any]] = {}
    for row in effects.assign(size=effects["size"] * findings.unit(clustering)[1]).itertuples():
        terms.setdefault(row.cluster, []).append(row)
    changes = findings.changes(exhibits.members, gallery, effects, study)
    differences = findings.differences(exhibits.members, effects, study.control)
    trust = findings.trust(clustering, exhibits.membership, study.stability, resting)
    leading = findings.leading([changes, *differences.values()], trust)
    return {
        "level": LEVEL,
        "sized": partial(findings.sized, is_log2=findings.is_log2(clustering)),
        "axis": gallery.view.ruler.name,
        "unit": findings.unit(clustering)[0],
        "changes": changes,
        "differences": differences,
        "trust": trust,
        "timing": Timing.of(study.landmarks, findings.unit(clustering)[1]),
        "leading": leading,
        "featured": findings.featured(leading, differences),
        "terms": terms,
        "samples": judged,
        "wrong": [row for row in judged if row["noisy"] or row["off"]],
        "resting": resting,
        "weighed": clustering.design.errors is not None,
        "enrichment": exhibits.enrichment,
        "enriched": exhibits.enrichment.found if exhibits.enrichment else {},
    }


def _pictures(exhibits: Exhibits) -> dict[str, Any]:
    gallery = exhibits.gallery.settled()
    title, colours = gallery.legend
    return {
        "pictures": {name: _picture(figure) for name, figure in exhibits.figures()},
        "panels": drawings(gallery),
        "caption": " ".join(gallery.notes),
        "axes": {"x": gallery.view.ruler.label.replace(r"\$", "$"), "y": gallery.response.label},
        "legend": {"title": title, "colours": {name: to_hex(c) for name, c in colours.items()}},
    }


def _subjects(clustering: Clustering, exhibits: Exhibits, study: Study) -> dict[str, Any]:
    listing, symbols = listed_subjects(exhibits.membership), exhibits.symbols
    others = left_out(study, exhibits.membership.index)
    ids = {k: own.tolist() for k, own in listing.groupby("cluster")["id"]}
    clusters = [
        {
            "label": k,
            "size": size,
            "known": clustering.classes.get(k),
            "members": [symbols.get(id, id) for id in ids.get(k, [])[:_WRITTEN_OUT]],
            "listed": len(ids.get(k, [])),
        }
        for k, size in chosen_sizes(clustering, None).items()
    ]
    labels, searched = exhibits.membership["cluster"], search_columns(listing, others, symbols)
    return {
        "symbols": symbols,
        "strongest": Strongest.of(clustering, labels, study),
        "differing": differing_groups(study, labels),
        "nesting": nesting(study.overview, labels),
        "profiles": profiles(exhibits.members, exhibits.gallery.view, study, searched["id"]),
        "subjects": int(clustering.members.sum()),
        "clusters": clusters,
        "listed": len(listing),
        "others": {reason: len(own) for reason, own in others.items()},
        "searched": searched,
    }


def _picture(figure: Figure) -> dict[str, Any]:
    """As WebP, in which a heat map takes far less room than in PNG or SVG."""
    file, options = io.BytesIO(), {"quality": 85, "method": 0}
    figure.set(dpi=_DPI, facecolor="white")
    FigureCanvasAgg(figure).print_webp(file, pil_kwargs=options)  # savefig would draw it twice
    source = "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()
    return {"source": source, "width": round(figure.get_figwidth() * _SHOWN_DPI)}

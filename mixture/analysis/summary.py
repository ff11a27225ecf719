"""The tables of a mixture's summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.class_tables import classification_table, coefficient_tables, common_variances
from mixture.analysis.outside import odds_table, sets_table
from mixture.fit.clustering import Clustering
from ssanova.estimate import Estimate
from ssanova.inference import (
    errors_summary,
    facts_table,
    frame_table,
    make_summary,
    nu_facts,
    scale_note,
    variance_components,
)

# Columns of variances. A cluster's own summary has them all.
_MOST_VARIANCES = 4
# Rows of the choice of K.
_NEAREST_K = 9
# The share of σ² below which a variance has ended at zero.
_VANISHED = 1e-9
# Further columns of the choice of K, with their headers and formats.
_SURENESS = {
    "relative_entropy": ("rel. entropy", "{:.3f}"),
    "smallest": ("smallest", "{:.1%}"),
    "least_probability": ("least prob.", "{:.3f}"),
}


def summarise(clustering: Clustering, notes: Sequence[str]) -> Any:
    title = f"Mixture of smoothing splines: {clustering.design.spec.formula.text}"
    tables = [
        facts_table(title, _facts(clustering)),
        frame_table(
            "Clusters", with_classes(_shown(_cluster_table(clustering)), clustering.classes)
        ),
        classification_table(clustering),
        *coefficient_tables(clustering),
        common_variances(clustering),
        odds_table(clustering),
        sets_table(clustering),
        errors_summary(clustering.design.errors, clustering.errors),
        _choice_table(clustering),
    ]
    return make_summary(tables, [*notes, *_scale_notes(clustering)])


def _scale_notes(clustering: Clustering) -> list[str]:
    is_count = clustering.design.family.distribution.support == "count"
    return [] if is_count else list(filter(None, [scale_note(clustering.design)]))


def _cluster_table(clustering: Clustering) -> pd.DataFrame:
    """A row for each cluster, and the noise as cluster 0. As everywhere, edf is the whole trace."""
    width = clustering.design.basis.width
    own = pd.DataFrame(
        {"edf": each.edf, **_variances(each), "curve df": each.column_edf[:width].sum()}
        for each in clustering.estimates
    )
    sizes = pd.DataFrame({"size": clustering.members, "proportion": clustering.mixture.shares})
    return sizes.join(own).assign(probability=clustering.certainty).set_axis(clustering.numbers)


def _variances(estimate: Estimate) -> dict[str, float]:
    """Effects of the design points that were found are called those of samples, for short."""
    shown, design = {}, estimate.design
    found = [":".join(x.group) for x in design.basis.random[len(design.spec.formula.random) :]]
    for (group, effect), value in variance_components(estimate)["variance"].items():
        if effect == "Intercept":
            group = "samples" if group in found else group
            shown[f"var({group})"] = value * (value > _VANISHED * estimate.scale)
        else:
            shown[f"var({effect}|{group})"] = value
    return dict(list(shown.items())[:_MOST_VARIANCES])


def with_classes(table: pd.DataFrame, classes: pd.Series) -> pd.DataFrame:
    return table.join(classes.astype(str)).fillna("") if len(classes) else table


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    formats = {"size": "{:,}", "proportion": "{:.3f}", "probability": "{:.3f}"}
    formats |= dict.fromkeys(["edf", "curve df"], "{:,.1f}")
    shown = {
        name: column.map(formats[name].format if name in formats else _digits, na_action="ignore")
        for name, column in table.items()
    }
    return pd.DataFrame(shown).fillna("").rename(columns={"probability": "mean prob."})


def _digits(value: float) -> str:
    """Three that are significant, however small the value is beside its neighbours."""
    return f"{value:,.0f}" if 100 <= value < 1e7 or not value else f"{value:#.3g}".rstrip(".")


def _facts(clustering: Clustering) -> dict[str, Any]:
    options, family = clustering.options, clustering.design.family
    method, chosen = clustering.method, clustering.criteria
    dispersion = (
        {"Error variance": clustering.scale} if family.is_gaussian else nu_facts(clustering.design)
    )
    return {
        "Subjects": int(clustering.members.sum()),
        "Observations": clustering.nobs,
        "Dropped (missing)": clustering.rows.dropped,
        "Clusters": clustering.mixture.K,
        "Family": str(family) + ", standardised" * options.standardize,
        "Smoothing": method.upper() + f", alpha {options.alpha:g}" * (method != "reml"),
        **dispersion,
        **_samples(clustering),
        "Log-likelihood": f"{chosen['llf']:,.1f}",
        "BIC": f"{chosen['bic']:,.1f}",
        "BIC(n), by subjects": f"{chosen['bic_subjects']:,.1f}",
        "ICL": f"{chosen['icl']:,.1f}",
        **_reported(clustering),
        "Converged": "yes" if clustering.converged else "no",
    }


def _reported(clustering: Clustering) -> dict[str, Any]:
    """What is known of the figures that reviewers ask for."""
    row, test, facts = clustering.criteria, clustering.tested, {}
    if clustering.mixture.K > 1:
        facts["Relative entropy"] = f"{row['relative_entropy']:.3f}"
        if row["starts"] > 0:
            facts["Starts at the best"] = f"{row['starts_at_best']:.0f} of {row['starts']:.0f}"
    if test is not None:
        facts[f"Bootstrap p, against K = {test.K - 1}"] = f"{test.pvalue:.2g}"
    return facts


def _samples(clustering: Clustering) -> dict[str, Any]:
    """How many sample effects each cluster has, and their mean variance."""
    design = clustering.design
    crossed = [":".join(design.basis.random[j].group) for j in design.grouping.crossed]
    if not crossed:
        return {}
    each = [variance_components(x)["variance"][crossed].sum() for x in clustering.estimates]
    return {
        "Sample effects": design.width - design.basis.width,
        "Variance of samples": float(np.average(each, weights=clustering.mixture.proportions)),
    }


def _choice_table(clustering: Clustering) -> Any:
    """The values of K nearest the chosen one, if there was a choice."""
    table, criterion = clustering.selection, clustering.options.criterion
    if len(table) == 1:
        return None
    distance = np.abs(np.arange(len(table)) - table.index.get_loc(clustering.asked))
    near = table.iloc[np.sort(np.argsort(distance, kind="stable")[:_NEAREST_K])]
    shown = near[["llf", "parameters", criterion]].assign(
        **{"above best": near[criterion] - table[criterion].min()}
    )
    shown = shown.map("{:,.1f}".format, na_action="ignore").fillna("failed")
    for name, (header, style) in _SURENESS.items():
        if near[name].notna().sum() > 1:
            column = near[name].map(style.format, na_action="ignore").fillna("")
            shown.insert(shown.shape[1] - 1, header, column)
    if clustering.options.auto:
        bend = [f"{x:,.1f}" if x >= 0 else "" for x in clustering.levels.bend.reindex(shown.index)]
        shown = shown.drop(columns="above best").assign(bend=bend, **{"": ""})
    shown.loc[clustering.asked, shown.columns[-1]] = "chosen"
    more = f" ({len(near)} of the {len(table)} tried)" if len(near) < len(table) else ""
    names = {"llf": "log-lik.", criterion: criterion.upper().replace("_SUBJECTS", "(n)")}
    return frame_table(f"Choice of K{more}", shown.rename(columns=names))

"""The tables that join the fit to what the command knows besides."""

import warnings
from contextlib import suppress
from typing import Any

import pandas as pd

from mixture.analysis.effects import levels_from
from mixture.analysis.study import Study, left_out
from mixture.cli.cuts import Cut
from mixture.components.guide import as_text
from mixture.results.clusters import MFDAResults
from mixture.results.one_cluster import Cluster, stacked
from ssanova.core import DataError, FormulaError

# The q-value up to which a subject is said to change in time.
_CHANGES = 0.05
# A factor with more levels than this is no set of conditions, and gets no delays.
_MOST_LEVELS = 12


def subjects_table(cut: Cut, tests: pd.DataFrame | None, study: Study) -> pd.DataFrame:
    """A row for every subject, whether it was clustered or not."""
    membership = cut.fit.membership
    table = membership[["cluster"]].assign(**_at_levels(cut))
    table = table.astype("Int64").join(membership.filter(["probability", "correlation", "change"]))
    if tests is not None:
        tests = tests.drop(columns=["statistic", "pvalue"])
        if len(times := tests.filter(like="qvalue_").columns[:1]):  # A flat curve has no peak.
            tests["peak_time"] = tests["peak_time"].where(tests[times[0]] <= _CHANGES)
        sizes = ["change", "peak_time"]
        tests = tests[[*sizes, *tests.columns.drop(sizes)]]
        table = table.drop(columns="change", errors="ignore").join(tests, how="outer")
    if table.index.nlevels > 1:
        return table
    reasons = {id: why for why, ids in left_out(study, membership.index).items() for id in ids}
    aside = [id for ids in study.set_aside.values() for id in ids if id not in table.index]
    table = table.reindex(pd.Index([*table.index, *dict.fromkeys(aside)], name=table.index.name))
    return table.assign(left_out=[reasons.get(id, "") for id in as_text(table.index)])


def landmarks_table(fit: MFDAResults, control: Any) -> pd.DataFrame | None:
    """With each level's delay from the control. There is none if the model has no curve in time."""
    try:
        return stacked(
            _timing(fit.cluster(k), fit._clustering.covariates, control)
            for k in range(1, fit.K + 1)
        )
    except (DataError, FormulaError):
        return None


def _timing(cluster: Cluster, covariates: pd.DataFrame, control: Any) -> pd.DataFrame:
    parts = [cluster.landmarks()]
    for factor in covariates.columns.intersection(parts[0].columns):
        levels = levels_from(covariates[factor], control)
        for level in levels[1:] if len(levels) <= _MOST_LEVELS else ():
            with suppress(DataError, FormulaError):  # They may have one shape, or no common time.
                delay = cluster.delay(factor, levels[0], level).to_dict()
                parts.append(pd.DataFrame([{factor: level, "landmark": "delay", **delay}]))
    return pd.concat(parts, ignore_index=True)


def _at_levels(cut: Cut) -> dict[str, pd.Series]:
    """The clusters in the overview, and at each K that stands out."""
    fits = {each._clustering.asked: each for each in (cut.coarser or cut.fit, cut.fit)}
    with warnings.catch_warnings(action="ignore"):  # They are about fits that are not shown.
        fits = {K: fits.get(K) or cut.fit.at(K) for K in cut.fit.levels} | fits
    return {f"cluster_K{K}": fits[K].labels for K in sorted(fits)} if len(fits) > 1 else {}

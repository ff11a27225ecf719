"""The gene sets of a report: in each cluster, and in all that passed the screen."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from mixture.analysis.enrichment import enrich, significant
from mixture.analysis.outside import circularity
from mixture.analysis.study import Study
from mixture.components.guide import as_text
from mixture.fit.clustering import Clustering
from mixture.fit.sets import as_mapping
from ssanova.core import warn


@dataclass(frozen=True)
class Enrichment:
    """``table`` tests the clusters, and ``notes`` say what was not matched.

    The clusters are tested against the clustered subjects, or else each would look enriched for
    whatever passes the screen. ``passed`` tests that by itself, against all that were screened.
    """

    table: pd.DataFrame
    passed: pd.DataFrame | None
    notes: list[str]
    circular: list[str]  # a warning, if some of the sets guided the fit
    labels: pd.Series
    sets: Mapping[Any, Any]

    @classmethod
    def of(cls, clustering: Clustering, labels: pd.Series, sets: Any, study: Study) -> Self:
        sets = as_mapping(sets, as_text(labels.index))
        circular = list(circularity(clustering, sets, labels.index))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table, passed = enrich(labels, sets), None
            if study.screening is not None and len(study.screening) > len(labels):
                # It is the screen's doing that the sets have members which were not clustered.
                caught.clear()
                kept = study.screening.index.isin(labels.index)
                passed = enrich(pd.Series(1 * kept, study.screening.index), sets)
        notes = [str(each.message) for each in caught if each.category is UserWarning]
        for note in () if study.command else [*circular, *notes]:
            warn(note)
        return cls(table, passed, notes, [*circular], labels, sets)

    @property
    def background(self) -> int:
        return int(self.table["universe_size"].max()) if len(self.table) else 0

    @cached_property
    def found(self) -> dict[int, list[dict[str, Any]]]:
        table = significant(self.table)
        ids = as_text(self.labels.index)
        shared = [
            ids[ids.isin(as_text(self.sets[name])) & (self.labels == k)].tolist()
            for k, name in zip(table["cluster"], table["set"], strict=True)
        ]
        groups = table.assign(ids=shared).groupby("cluster")
        return {k: rows.to_dict("records") for k, rows in groups}

    @property
    def found_in_passed(self) -> list[dict[str, Any]]:
        return [] if self.passed is None else significant(self.passed).to_dict("records")

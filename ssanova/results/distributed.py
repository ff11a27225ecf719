"""The results of a fit to a Dask DataFrame, whose rows and subjects stay on the workers."""

from dataclasses import replace
from functools import cached_property
from operator import attrgetter, methodcaller
from typing import Any

import pandas as pd

from ssanova.design.effects import SubjectEffects
from ssanova.design.source import Source
from ssanova.estimate import Fit, Settings
from ssanova.files import FilePath
from ssanova.fitting.chunks import Chunks
from ssanova.formula import Frame
from ssanova.results.freedom import Stratum, strata
from ssanova.results.population import SSANOVAResults
from ssanova.results.projection import Projection

_PLOTTED_ROWS = 20_000


class DistributedResults(SSANOVAResults):
    """Each partition has ordinary results of its own, from which lazy tables are made.

    Plots fetch a sample of the rows. `project`, `diagnostics` and `save` need them all.
    """

    def __init__(
        self, fit: Fit, source: Source, covariates: pd.DataFrame, settings: Settings
    ) -> None:
        self._fit, self._source, self._settings = fit, source, settings
        self._outline = covariates
        shared = replace(fit, subject_effects=Chunks([]))
        if len(fit.subject_effects):
            self._parts = source.frames.zip(fit.subject_effects).map(
                _with_effects, shared, settings
            )
        else:
            self._parts = source.frames.map(_local, shared, settings)

    @property
    def fittedvalues(self) -> Any:
        return self._parts.table(attrgetter("fittedvalues"))

    @property
    def resid(self) -> Any:
        return self._parts.table(attrgetter("resid"))

    @property
    def random_effects(self) -> dict[str, Any]:
        """Lazy for the subject, and what is nested in it; a compound level is in columns there."""
        design, tables = self._estimate.design, {}
        for j, term in enumerate(design.basis.random):
            name = ":".join(term.group)
            if j in design.grouping.nested:
                tables[name] = self._parts.table(_effects_of, name)
            else:
                tables[name] = self._on_first(attrgetter("random_effects"))[name]
        return tables

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        if newdata is None:
            return self._parts.table(methodcaller("predict", **options))
        return super().predict(newdata, **options)

    def get_prediction(self, newdata: Any = None, **options: Any) -> Any:
        if newdata is None:
            return self._gathered().get_prediction(**options)
        return super().get_prediction(newdata, **options)

    def project(self, include: Any) -> Projection:
        return self._gathered().project(include)

    def diagnostics(self) -> pd.DataFrame:
        return self._gathered().diagnostics()

    def save(self, path: FilePath) -> None:
        self._gathered().save(path)

    @cached_property
    def _frame(self) -> Frame:  # type: ignore[override]
        return self._source.sample(_PLOTTED_ROWS / self.nobs).fetch()[0]

    @property
    def _dropped(self) -> int:
        return self._source.dropped

    @property
    def _covariates(self) -> pd.DataFrame:
        return self._outline

    @cached_property
    def _correlation_note(self) -> str | None:
        return self._on_first(attrgetter("_correlation_note"))

    def _strata(self) -> list[Stratum]:
        """Partitions share out the levels of a nested term, and repeat those of a crossed one."""
        grouping, found = self._source.grouping, self._source.frames.collect(strata)
        crossed = dict(zip(grouping.crossed, map(len, grouping.crossed_levels), strict=True))
        return [
            Stratum(
                crossed.get(j, sum(each.levels for each in parts)),
                frozenset.intersection(*(each.constant for each in parts)),
            )
            for j, parts in enumerate(zip(*found, strict=True))
        ]

    def _on_first(self, function: Any) -> Any:
        return replace(self._parts, items=self._parts.items[:1]).collect(function)[0]

    def _gathered(self) -> SSANOVAResults:
        frame = replace(self._source.sample(1).fetch()[0], dropped=self._dropped)
        return SSANOVAResults(self._fit, frame, self._settings)


def _local(frame: Frame, fit: Fit, settings: Settings) -> SSANOVAResults:
    return SSANOVAResults(fit, frame, settings)


def _with_effects(
    pair: tuple[Frame, SubjectEffects], fit: Fit, settings: Settings
) -> SSANOVAResults:
    return _local(pair[0], replace(fit, subject_effects=Chunks([pair[1]])), settings)


def _effects_of(results: SSANOVAResults, group: str) -> pd.DataFrame:
    table = results.random_effects[group]
    return table.reset_index() if table.index.nlevels > 1 else table

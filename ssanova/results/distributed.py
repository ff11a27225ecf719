"""The results of a fit to a Dask DataFrame, whose rows and subjects stay on the workers."""

from dataclasses import replace
from functools import cached_property
from operator import attrgetter, methodcaller
from typing import Any

import pandas as pd

from ssanova.core import Chunks, FilePath, Finding, Handle
from ssanova.design.data import ModelData, joined
from ssanova.design.effects import SubjectEffects
from ssanova.estimate.records import Fit, Settings
from ssanova.formula import ModelFrame
from ssanova.inference.freedom import Stratum, strata
from ssanova.inference.projection import Projection
from ssanova.results.population import SSANOVAResults

# Rows, about, that are fetched from the workers for a plot.
_PLOTTED_ROWS = 20_000
# Rows, about, in the partitions that are checked, to bound the work.
_CHECKED_ROWS = 1_000_000


class DistributedResults(SSANOVAResults):
    """Each partition has ordinary results of its own, from which lazy tables are made.

    Plots fetch a sample of the rows. `project`, `diagnostics` and `save` need them all.
    """

    def __init__(
        self, fit: Fit, data: ModelData, covariates: pd.DataFrame, settings: Settings
    ) -> None:
        self._fit, self._data, self._settings = fit, data, settings
        self._outline = covariates
        shared = replace(fit, subject_effects=Chunks([]))
        if len(fit.subject_effects):
            self._shares = data.frames.zip(fit.subject_effects).map(_with_effects, shared)
        else:
            self._shares = data.frames.map(_with_fit, shared)
        self._parts = self._shares.map(_results, settings)

    @property
    def fittedvalues(self) -> Any:
        return self._parts.table(attrgetter("fittedvalues"))

    @property
    def resid(self) -> Any:
        return self._parts.table(attrgetter("resid"))

    @property
    def resid_working(self) -> Any:
        return self._parts.table(attrgetter("resid_working"))

    @property
    def deviance(self) -> float:
        return self._parts.sum(attrgetter("deviance"))

    @property
    def random_effects(self) -> dict[str, Any]:
        """Lazy for the subject, and what is nested in it; a compound level is in columns there."""
        design, tables = self._estimate.design, {}
        for j, term in enumerate(design.basis.random):
            name = ":".join(term.group)
            if j in design.grouping.nested:
                tables[name] = self._parts.table(_effects_of, name)
            else:
                tables[name] = self._parts.first().call(attrgetter("random_effects"))[name]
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
    def _frame(self) -> ModelFrame:  # type: ignore[override]
        return self._data.sample(_PLOTTED_ROWS / self.nobs).fetch()

    @property
    def _with_all_rows(self) -> Any:
        return self._gathered()._with_all_rows

    @property
    def _dropped(self) -> int:
        return self._data.dropped

    @property
    def _covariates(self) -> pd.DataFrame:
        return self._outline

    @cached_property
    def _findings(self) -> list[Finding]:
        return self._leading.call(attrgetter("_findings"))

    @cached_property
    def _leading(self) -> Handle[SSANOVAResults]:
        """The results of the first million rows or so, joined on one worker for the checks."""
        count = max(int(len(self._shares) * _CHECKED_ROWS / self.nobs), 1)
        leading = replace(self._shares, items=self._shares.items[:count])
        return leading.join(_joined, self._settings).first()

    def _strata(self) -> list[Stratum]:
        """Partitions share out the levels of a nested term, and repeat those of a crossed one."""
        grouping, found = self._data.grouping, self._data.frames.collect(strata)
        if grouping.crossed:  # What is constant in each partition may differ between them.
            joint = self._leading.call(methodcaller("_strata"))
            found.append([(0, constant) for _, constant in joint])
        crossed = dict(zip(grouping.crossed, map(len, grouping.crossed_levels), strict=True))
        return [
            (
                crossed.get(j, sum(levels for levels, _ in parts)),
                frozenset.intersection(*(constant for _, constant in parts)),
            )
            for j, parts in enumerate(zip(*found, strict=True))
        ]

    def _gathered(self) -> SSANOVAResults:
        frame = replace(self._data.sample(1).fetch(), dropped=self._dropped)
        return SSANOVAResults(self._fit, frame, self._settings)


def _effects_of(results: SSANOVAResults, group: str) -> pd.DataFrame:
    table = results.random_effects[group]
    return table.reset_index() if table.index.nlevels > 1 else table


def _with_fit(frame: ModelFrame, fit: Fit) -> tuple[Fit, ModelFrame]:
    return fit, frame


def _with_effects(pair: tuple[ModelFrame, SubjectEffects], fit: Fit) -> tuple[Fit, ModelFrame]:
    return replace(fit, subject_effects=Chunks([pair[1]])), pair[0]


def _results(share: tuple[Fit, ModelFrame], settings: Settings) -> SSANOVAResults:
    return SSANOVAResults(*share, settings)


def _joined(shares: list[tuple[Fit, ModelFrame]], settings: Settings) -> SSANOVAResults:
    fit, frames = shares[0][0], [frame for _, frame in shares]
    effects = Chunks([each for own, _ in shares for each in own.subject_effects.items])
    frame = joined(frames, fit.estimate.design.family)
    return SSANOVAResults(replace(fit, subject_effects=effects), frame, settings)

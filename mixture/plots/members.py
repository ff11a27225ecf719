"""The subjects that plots draw: all of them, or of large data those on which the search ran."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.analysis.means import own_means
from mixture.analysis.responses import on_common_scale
from mixture.components.gaussian import standardized
from mixture.em.membership import assign
from mixture.fit.clustering import Clustering
from ssanova.core import DataError, with_columns
from ssanova.design import whole
from ssanova.formula import RESPONSE, ModelFrame
from ssanova.inference import distinct_rows, numeric_axes
from ssanova.plots import Response, View, covariates_of, moved, net_response, show

# Rows up to which all the data are used for a plot, to bound its memory.
_MOST_ROWS = 1_000_000
# Distinct times that get a column each. More are binned.
_MOST_COLUMNS = 200
# The most bins where subjects have few times in common, so that few cells are empty.
_BINS = 20


@dataclass(frozen=True)
class Members:
    """n subjects with N rows. ``y`` is as it was clustered: less its offset, or standardised."""

    clustering: Clustering
    points: pd.DataFrame  # T distinct rows of the covariates
    point: np.ndarray  # (N,)
    subject: np.ndarray  # (N,)
    y: np.ndarray  # (N,)
    offset: np.ndarray | None  # (N,)
    weights: np.ndarray | None  # (N,)
    table: pd.DataFrame  # each subject's cluster, probability and misfit, by its id
    response: Response
    rows: pd.Index  # the labels that the N rows have in the data
    names: pd.Series | None  # of each row's sample, if they are known
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, clustering: Clustering, samples: pd.Series | None = None, x: str | None = None
    ) -> Self:
        """``samples`` names each row's sample, unless the model does. ``x`` is to be the axis."""
        frames = clustering.rows.frames
        if frames and frames.local and len(frames.items) == 1 and clustering.nobs <= _MOST_ROWS:
            members = cls(clustering, *_read(frames.items[0], clustering))
        else:
            members = cls(clustering, *clustering.on_sample(_read))
        members = members._adjusted(x)
        if samples is None:
            return members
        indexed = isinstance(samples, pd.Series) and samples.index.is_unique
        if not indexed or (names := samples.reindex(members.rows)).isna().any():
            raise DataError(
                "samples must name the sample of every row, as data['sample'] does, and the "
                "data's index must not repeat."
            )
        return replace(members, names=names)

    def on_common_scale(self) -> Self:
        """Several responses, each in its standard deviations from its own mean."""
        units = self.clustering.design.basis.units
        if units is None:
            return self
        which = units.responses.read(self.points).astype(int)[self.point]
        means, unit = group_means(which, self.y, len(units.deviations)), units.deviations[which]
        return replace(
            self,
            clustering=on_common_scale(self.clustering, np.nan_to_num(means)),
            y=(self.y - means[which]) / unit,
            offset=None if self.offset is None else self.offset / unit,
            weights=None if self.weights is None else self.weights * unit**2,
            response=Response("standard deviations from the mean"),
        )

    @cached_property
    def cluster(self) -> np.ndarray:
        return self.table["cluster"].to_numpy()

    @cached_property
    def has_levels(self) -> bool:
        """Whether subjects have levels of their own, and rows enough to tell them by."""
        design, rows = self.clustering.design, np.median(np.bincount(self.subject))
        nested = len(design.basis.random) > len(design.grouping.crossed)
        if design.spec.formula.several and self.points[RESPONSE].nunique() > 1:
            return False  # there is one for each response
        return bool(nested and rows >= 3 and design.family.name != "binomial")

    @cached_property
    def expected(self) -> np.ndarray:
        """The curve of each row's cluster, on the link scale; for the noise, the first's: (N,)."""
        cluster = np.maximum(self.cluster - 1, 0)[self.subject]
        return own_means(self.clustering.estimates, self.points, self.point, cluster)

    @cached_property
    def level(self) -> np.ndarray:
        """How far each subject lies above its cluster's curve, on the link scale: (n,)."""
        family = self.clustering.design.family
        own, curve = (self.subject_means(y) for y in (self.y, family.mean(self.expected)))
        level = family.linear(own) - family.linear(curve)
        return np.where(np.isfinite(level), level, 0)

    @cached_property
    def levelled(self) -> np.ndarray:
        """``y`` as if each subject had the mean level of its cluster's members: (N,)."""
        if not self.has_levels or self.clustering.design.family.is_score:
            return self.y
        usual = group_means(self.cluster, self.level)[self.cluster]
        return moved(self.y, (usual - self.level)[self.subject], self.clustering.design.family)

    @cached_property
    def residuals(self) -> np.ndarray:
        """Deviance residuals from the cluster's curve, at the subject's own level: (N,)."""
        family, offset = self.clustering.design.family, 0 if self.offset is None else self.offset
        linear = self.expected + self.has_levels * self.level[self.subject] + offset
        if family.is_score:
            return self.y - np.clip(family.mean(linear - offset), self.y.min(), self.y.max())
        return family.deviance_residuals(moved(self.y, offset, family), linear, self.weights)

    @cached_property
    def scatter(self) -> float:
        """A robust standard deviation of members about their curves, on the link scale."""
        family = self.clustering.design.family
        if family.name == "binomial":
            return 0.0
        if family.distribution.has_cuts:
            return np.pi / np.sqrt(3)  # that of the logistic errors
        left = (np.log(2) * self.log_counts if family.link == "log" else self.y) - self.expected
        return 1.48 * float(np.median(np.abs(self.centred(left) if self.has_levels else left)))

    @cached_property
    def sample(self) -> np.ndarray:
        """Each row's sample, counted from 0. Unnamed replicates are taken for one sample: (N,)."""
        if self.names is None:
            return self.point
        codes = pd.factorize(self.names, sort=True)[0]
        return np.unique(codes * len(self.points) + self.point, return_inverse=True)[1]

    @property
    def log_counts(self) -> np.ndarray:
        """log₂ of each count and a half, less its offset: (N,)."""
        return np.log2(self.y + (0.5 if self.offset is None else 0.5 * np.exp(-self.offset)))

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Values (N,), less their subjects' means."""
        return values - self.subject_means(values)[self.subject]

    def subject_means(self, values: np.ndarray) -> np.ndarray:
        """The mean of values (N,) over each subject's rows: (n,)."""
        return group_means(self.subject, values)

    def columns(self, view: View) -> tuple[pd.DataFrame, bool]:
        """The points as a placed table, and whether x was too scattered, so was put in bins."""
        placed = view.place(self.points)
        by_series = placed.groupby("series")["x"]
        counts, rows_each = by_series.nunique(), len(self.y) / len(self.table)
        sparse = counts.max() > _BINS and counts.sum() > 3 * rows_each
        if view.ruler.levels or not (sparse or counts.max() > _MOST_COLUMNS):
            return placed, False
        count = np.clip(rows_each / len(counts), 8, _BINS if sparse else _MOST_COLUMNS)
        bins = np.ceil(by_series.rank(pct=True) * int(count))
        return placed.assign(x=placed.groupby(["series", bins])["x"].transform("median")), True

    def _adjusted(self, x: str | None) -> Self:
        """As if all rows were at one value of each covariate that only ``common()`` terms read.

        Such are batches and sites, which shift every cluster alike and would only add curves.
        """
        clustering, spec = self.clustering, self.clustering.design.spec
        if not spec.formula.common:
            return self
        own = spec.columns(spec.formula.own_predictors)
        axes = numeric_axes(clustering.design, clustering.covariates)
        x = x or min(axes, key=lambda name: name not in own, default=None)
        held = [name for name in self.points if name not in (*own, x)]
        if not held:
            return self
        middle = {
            name: self.points[name].sort_values().iloc[len(self.points) // 2] for name in held
        }
        points, place = distinct_rows(with_columns(self.points, middle))
        covariates = with_columns(clustering.covariates, middle)
        there = replace(
            self,
            clustering=replace(clustering, covariates=covariates.drop_duplicates()),
            points=points.reset_index(drop=True),
            point=place[self.point].astype(np.intp),
        )
        shift = self.expected - there.expected
        at = ", ".join(f"{name} = {show(value)}" for name, value in middle.items())
        return replace(
            there,
            y=moved(self.y, -shift, clustering.design.family),
            offset=shift if self.offset is None else self.offset + shift,
            notes=(f"The curves and the data are adjusted to {at}.",),
        )


def group_means(group: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    """The mean for each code of ``group``, or NaN for one that does not occur."""
    with np.errstate(invalid="ignore"):
        return np.bincount(group, values, count) / np.bincount(group, minlength=count)


def _read(frame: ModelFrame, clustering: Clustering) -> tuple[Any, ...]:
    design = clustering.design
    chunk = whole(frame, design.grouping)
    y, response = net_response(frame, design.family), Response.of(design, frame.offset is not None)
    if clustering.options.standardize:
        y = standardized(design.gaussian_rows(chunk))[0].y
        response = Response(f"{response.label}, standardised")
    table = assign(chunk, clustering.component, clustering.mixture)
    table = table[["cluster", "probability", "misfit"]]
    points, point = distinct_rows(covariates_of(frame))
    point, subject = point.astype(np.intp), chunk.subject.astype(np.intp)
    names = _sample_names(frame, subject, point)
    rows = points.reset_index(drop=True), point, subject, y, frame.offset, frame.weights
    return *rows, table, response, frame.raw.index, names


def _sample_names(frame: ModelFrame, subject: np.ndarray, point: np.ndarray) -> pd.Series | None:
    """A factor of the model whose levels each have one design point, and one row of a subject."""
    predictors = frame.spec.columns(frame.formula.predictors)
    for name, column in frame.raw.items():
        if name not in predictors and (name in frame.groups or column.dtype.kind == "O"):
            codes, levels = pd.factorize(column)
            one_point = len(pd.unique(point * len(levels) + codes)) == len(levels)
            if one_point and len(pd.unique(subject * len(levels) + codes)) == len(codes):
                return column
    return None

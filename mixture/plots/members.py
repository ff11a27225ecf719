"""The subjects that plots draw: those on which the search ran, which may be a sample."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.components.gaussian import standardized
from mixture.em.membership import assign
from mixture.fit.clustering import Clustering
from ssanova.design import whole
from ssanova.formula import ModelFrame
from ssanova.plots import Response, covariates_of, net_response


@dataclass(frozen=True)
class Members:
    """n subjects with N rows. ``y`` is as it was clustered: less its offset, or standardised."""

    clustering: Clustering
    covariates: pd.DataFrame  # N rows
    subject: np.ndarray  # (N,)
    y: np.ndarray  # (N,)
    offset: np.ndarray | None  # (N,)
    cluster: np.ndarray  # (n,)
    misfit: np.ndarray  # (n,)
    response: Response

    @classmethod
    def of(cls, clustering: Clustering) -> Self:
        return cls(clustering, *clustering.on_sample(_read))

    @property
    def has_levels(self) -> bool:
        """Whether subjects have levels of their own, and rows enough to tell them by."""
        design, rows = self.clustering.design, np.median(np.bincount(self.subject))
        return bool(design.basis.random and rows >= 3 and design.family.name != "binomial")

    def subject_means(self, values: np.ndarray) -> np.ndarray:
        """The mean of values (N,) over each subject's rows: (n,)."""
        return np.bincount(self.subject, values) / np.bincount(self.subject)


def _read(frame: ModelFrame, clustering: Clustering) -> tuple[Any, ...]:
    design = clustering.design
    chunk = whole(frame, design.grouping)
    y, response = net_response(frame, design.family), Response.of(design, frame.offset is not None)
    if clustering.options.standardize:
        y = standardized(design.gaussian_rows(chunk))[0].y
        response = Response(f"{response.label}, standardised")
    table = assign(chunk, clustering.component, clustering.mixture)
    cluster, misfit = table["cluster"].to_numpy(), table["misfit"].to_numpy()
    return covariates_of(frame), chunk.subject, y, frame.offset, cluster, misfit, response

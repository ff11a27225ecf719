"""What a mixture says of each subject and of each of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.names import labels_for
from mixture.analysis.own_effects import (
    crossed_effects,
    fitted_values,
    nested_effects,
    residuals,
)
from mixture.analysis.simulation import simulated
from mixture.analysis.subject_curves import SubjectCurves, subject_fits
from mixture.fit.clustering import Clustering
from ssanova.core import whole
from ssanova.inference import as_response


class SubjectResults:
    """A part of `MFDAResults`."""

    _clustering: Clustering

    @property
    def fittedvalues(self) -> pd.Series:
        """The mean of each fitted row, with its subject's random effects and any offset.

        It is averaged over the clusters by the subject's probabilities, and is in the response's
        own units even after ``standardize=True``.
        """
        return self._by_frame("fittedvalues", fitted_values)

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`; for other families, the deviance residuals."""
        return self._by_frame("resid", residuals)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the predicted departures from the cluster's curve, by level.

        They are averaged over the clusters by each subject's probabilities. The effects of samples
        are each cluster's own, so their table has a column for each cluster.
        """
        design = self._clustering.design
        groups = dict.fromkeys(design.basis.random[j].group for j in design.grouping.nested)
        nested = {":".join(x): self._by_frame("random_effects", nested_effects, x) for x in groups}
        return nested | crossed_effects(design, self._clustering.mixture)

    def subject_curves(
        self,
        subjects: Any = None,
        data: Any = None,
        *,
        newdata: Any = None,
        level: float = 0.95,
        weights: Any = None,
        offset: Any = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Each subject's own trajectory, with a pointwise band. Beyond its rows it is a forecast.

        The curve is the cluster's, plus the subject's random effects, plus the part of its errors
        that is correlated in time. The band allows for all three, and for the subject being in
        another cluster. It is for the curve: single measurements scatter around that. Any offset
        and effects of samples are left out, and a subject that is noise gets no band.

        Parameters
        ----------
        subjects : id or list of ids, optional
            By default, all.
        data : table, optional
            The observations of new subjects, to be used in place of the fitted ones.
        newdata : table, optional
            The times at which the curves are wanted: for every subject, or with the subject's
            column, for each its own. By default, those of `curves`. Other covariates that it
            lacks are the subject's own, at their middle value if they vary continuously.
        level : float
            The coverage of the band.
        weights, offset, extrapolate
            For ``data``, as in `predict`.

        Returns
        -------
        DataFrame
            The subject, its most probable ``cluster``, the covariates, then ``fit, se, lower,
            upper`` and ``supported``, which is False before its first time and after its last.

        Examples
        --------
        >>> from mixture import mfda
        >>> from ssanova import datasets
        >>> chicks = datasets.load("chickweight")
        >>> fit = mfda("weight ~ s(Time) + (Time|Chick)", chicks, K=2)
        >>> ahead = fit.subject_curves(data=chicks[chicks["Time"] <= 10], newdata={"Time": [21]})
        >>> ahead.columns.tolist()
        ['Chick', 'cluster', 'Time', 'fit', 'se', 'lower', 'upper', 'supported']
        """
        new = {"newdata": data, "weights": weights, "offset": offset, "extrapolate": extrapolate}
        clustering = self._clustering
        fits = subject_fits(clustering, "subject_curves()", subjects, None if data is None else new)
        return SubjectCurves.of(clustering, fits, newdata).table(level)

    def simulate(self, seed: int = 0) -> Any:
        """A new response for the fitted rows, with new clusters, random effects and errors.

        Each subject's cluster is drawn from the proportions, at its own covariates of
        ``concomitant=``. Effects of samples stay as fitted, and the noise keeps its own values.
        """
        rng = np.random.default_rng(whole("seed", seed, 0))
        fits = subject_fits(self._clustering, "simulate()")
        return as_response(fits.design, fits.frame, simulated(fits, rng)).set_axis(
            fits.frame.labels
        )

    def plot_subjects(
        self,
        ids: Any,
        data: Any = None,
        *,
        ax: Any = None,
        size: tuple[float, float] | None = None,
    ) -> Any:
        """Draw a panel for each of some subjects: its data and own curve, over its cluster's curve.

        Parameters
        ----------
        ids : id, list or dict
            Up to 64 subjects, in the order of the panels; or a title for each.
        data : table, optional
            The observations of new subjects, as in `subject_curves`.
        ax, size
            As in `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        clustering, canvas = self._clustering, plots.Canvas(ax, size=size)
        names, new = labels_for(ids, {}), None if data is None else {"newdata": data}
        fits = subject_fits(clustering, "plot_subjects()", list(names), new)
        return plots.plot_subjects(SubjectCurves.of(clustering, fits), names, canvas)

    def plot_residuals(self) -> Any:
        """Draw `resid` against the fit and the first covariate, with its spread and quantiles.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        return plots.plot_residuals(self._clustering, plots.Canvas())

    def _by_frame(self, purpose: str, function: Any, *args: Any) -> Any:
        clustering = self._clustering
        frames = clustering.rows.all(purpose)
        return frames.table(function, clustering.component, clustering.mixture, *args)

"""What the results of a density and of a hazard have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ssanova.densities.fitting import Quadrature, RateFit, project
from ssanova.formula import ModelFrame
from ssanova.inference import facts_table, frame_table, make_summary
from ssanova.inference.projection import Projection
from ssanova.inference.selection import Selection
from ssanova.inference.summary import show_pvalue
from ssanova.results import FittedMean


class RateResults(ABC):
    """A fitted log density or log hazard."""

    def __init__(self, fit: RateFit, frame: ModelFrame) -> None:
        self._fit, self._frame = fit, frame

    def __repr__(self) -> str:
        formula = self._frame.formula.text
        return f"<{type(self).__name__}: {formula}, {self.nobs:,.0f} rows, edf {self.edf:.1f}>"

    @property
    def nobs(self) -> float:
        """The number of observations: the rows fitted, or the sum of their weights."""
        total = self._fit.estimate.nobs
        return int(total) if total.is_integer() else total

    @property
    def score(self) -> float:
        """The minimised cross-validation score, which is gss's ``cv``."""
        return self._fit.score

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._fit.llf

    @property
    def converged(self) -> bool:
        """Whether the search for the smoothing parameters ended at a minimum."""
        return self._fit.converged

    @property
    def edf(self) -> float:
        """The effective degrees of freedom."""
        return float(self.terms["edf"].sum())

    @property
    def smoothing(self) -> pd.Series:
        """λ and each θ."""
        return self._mean.smoothing

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's ``edf``, and the ``pvalue`` of a test that the term is zero."""
        return self._mean.terms[["edf", "pvalue"]]

    def project(self, include: str | Iterable[str]) -> Projection:
        """How much of the fit would be lost if only some terms were kept, as in gss.

        Parameters
        ----------
        include : str or list of str
            The terms to keep. The constant and any offset always stay.

        Returns
        -------
        Projection
            With ``ratio``, ``kl`` and ``check``.
        """
        formula = self._frame.formula
        terms = Selection.of(formula, include).terms
        terms = tuple(term.label for term in formula.terms) if terms is None else terms
        return project(self._fit.estimate, self._quadrature(), terms)

    @abstractmethod
    def _quadrature(self) -> Quadrature:
        """That of the fit."""

    @property
    def _mean(self) -> FittedMean:
        return FittedMean(self._fit.estimate, self._frame.raw)

    def _summary(self, what: str, facts: dict[str, Any], table: Any) -> Any:
        facts = {
            "Observations": self.nobs,
            **facts,
            "Dropped (missing)": self._frame.dropped,
            "Smoothing": f"CV, alpha {self._fit.alpha:g}",
            "Score": self.score,
            "Converged": "yes" if self.converged else "no",
            "Effective df": self.edf,
            "Log-likelihood": f"{self.llf:.2f}",
        }
        terms = self.terms.drop(index="1", errors="ignore")
        terms = terms.assign(edf=terms["edf"].round(2), pvalue=terms["pvalue"].map(show_pvalue))
        title = f"Smoothing-spline {what}: {self._frame.formula.text}"
        tables = [facts_table(title, facts), frame_table("Terms", terms), table]
        return make_summary(tables, self._fit.findings)

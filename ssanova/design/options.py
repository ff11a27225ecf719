"""A formula, with the arguments that say how to read a table with it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ssanova.core import DataError, FormulaError
from ssanova.design.grouping import Census, Grouping, factorize
from ssanova.families.family import Family
from ssanova.families.response import family_for, read_response
from ssanova.formula.errors import ErrorTerms, by_response, parse_errors
from ssanova.formula.frame import ModelFrame, model_frame, new_frame
from ssanova.formula.spec import FrameSpec
from ssanova.formula.table import row_mask, select
from ssanova.formula.terms import RESPONSE, Formula

ChooseGrouping = Callable[[Census], Grouping]


@dataclass(frozen=True)
class FrameOptions:
    """A formula, and the arguments that say how to read a table with it.

    With a ``spec``, the table holds new rows for a model that was fitted before.
    """

    formula: Formula
    family: Family
    weights: Any = None
    offset: Any = None
    subset: Any = None
    missing: str = "drop"
    context: Mapping[str, Any] | None = None
    groups: tuple[str, ...] = ()
    spec: FrameSpec | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", family_for(self.formula, self.family))

    def frame(self, table: pd.DataFrame, empty: bool = False) -> ModelFrame:
        options = {
            "weights": self.weights,
            "offset": self.offset,
            "subset": self.subset,
            "missing": self.missing,
        }
        if self.spec is not None:
            return read_response(new_frame(self.spec, table, **options), self.family)
        frame = model_frame(
            self.formula,
            table,
            context=self.context,
            groups=self.groups,
            binary=self.family.name == "binomial",
            ordered=self.family.distribution.support == "ordered",
            empty=empty,
            **options,
        )
        frame = read_response(frame, self.family)
        if not empty and not len(frame.response):
            names = " and ".join(self.formula.response)
            raise DataError(f"No row has any trials: {names} are 0 throughout.")
        return frame

    def absent(self, table: pd.DataFrame, frame: ModelFrame, grouping: Grouping) -> pd.Index:
        """The subjects that are in the table, and in its subset, but not in the frame."""
        if not grouping.subject or frame.kept.all():
            return pd.Index([])
        ids = select(table, frame.spec.columns(grouping.subject))
        lost = ids[row_mask(self.subset, table) & ~frame.kept].dropna()
        groups = frame.spec.groups(lost, grouping.subject)
        present = factorize(frame.groups, grouping.subject)[1]
        return factorize(groups, grouping.subject)[1].difference(present)


def with_errors(
    options: FrameOptions, errors: Any, columns: Iterable[Any], clustered: bool = False
) -> tuple[FrameOptions, ErrorTerms | None]:
    """The terms of ``errors=``, and options that read the columns which they need."""
    terms, formula, family = errors, options.formula, options.family
    if formula.several and not clustered:
        raise FormulaError(
            "mvbind() is for a mixture. Fit each response alone, or all by mfda with K=1."
        )
    if errors is not None and not isinstance(errors, ErrorTerms):
        columns = [*columns, *[RESPONSE] * bool(formula.several)]
        terms, formula = parse_errors(errors, formula, columns, options.context, clustered)
    if family.is_gaussian:
        terms = by_response(terms, formula)
    if terms is None:
        return options, None
    dispersions = clustered and family.distribution.has_size
    if not family.is_gaussian and not (dispersions and terms.only_subject_scales):
        raise FormulaError(
            f"The errors '{terms.text}' are for Gaussian data, but the family is {family}. "
            + (
                "Its only term is student(gene), for each subject's own dispersion."
                if dispersions
                else "Use random effects instead, as in (1|id) or (s(t)|id)."
            )
        )
    groups = tuple(dict.fromkeys([*options.groups, *terms.groups]))
    return replace(options, formula=formula, groups=groups), terms

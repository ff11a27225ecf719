"""Who is clustered: which factor names the subjects, who is set aside, and where they start."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, Finding, FormulaError, argument, listing
from ssanova.design import Census, Grouping, factorize, grouping_by
from ssanova.formula import Formula, ModelFrame

Group = tuple[str, ...]


def choose_subject(formula: Formula, subject: str | None, census: Census) -> Grouping:
    """``subject``, or else the outermost grouping factor whose levels have curves.

    A random term lies within the subject, or is the intercept of a factor crossed with it.
    """
    groups = sorted(dict.fromkeys(term.group for term in formula.random), key=len)
    if subject is None and not groups:
        raise FormulaError(
            f"Nothing says what is to be clustered. Name the column of subjects in a random "
            f"effect, as in '{formula.text} + (1|gene)', or pass "
            + argument("subject", "gene")
            + "."
        )
    chosen = _outermost(formula, groups, census) if subject is None else (subject,)
    grouping = grouping_by(chosen, formula.random, census)
    for term in (formula.random[j] for j in grouping.crossed):
        one, other = ":".join(chosen), ":".join(term.group)
        if census.nests(chosen, term.group):
            raise FormulaError(
                f"Each {one} lies within one {other}, but subjects must be independent to be "
                f"clustered. Put {other} in the mean, as in '+ factor({other})'."
            )
        if term.common:
            raise FormulaError(
                f"common() can hold the random effects of {one}, but {other} is crossed with it. "
                f"Write (1|{other}), or common(factor({other})) for the same effects in all."
            )
        if term.terms:
            raise FormulaError(
                f"{other} is crossed with {one}, so it can have an intercept and nothing more. "
                f"Write (1|{other}), or nest it, as in (1|{one}/{other})."
            )
    return grouping


def _outermost(formula: Formula, groups: list[Group], census: Census) -> Group:
    """Of crossed factors, the one within which the predictors vary. The others name samples."""
    outer: list[Group] = []
    for group in sorted(groups, key=census.count) if len(groups) > 1 else groups:
        if not any(census.nests(group, each) for each in outer):
            outer.append(group)
    for predictors in formula.predictors, formula.predictors[:1]:
        if len(outer) > 1:
            outer = [each for each in outer if not census.nests(each, predictors)] or outer
    if len(outer) > 1:
        one, other = ":".join(outer[-1]), ":".join(outer[0])
        raise FormulaError(
            f"The random effects of {one} and {other} are crossed, and either could be what is "
            f"clustered. To cluster {one}, pass "
            + argument("subject", one)
            + f", or nest the other within it, as in (1|{one}/{other})."
        )
    return outer[0]


def all_zero(frame: ModelFrame, grouping: Grouping) -> pd.Index:
    """The subjects without a single count, whose curves have no shape."""
    codes, ids = factorize(frame.groups, grouping.subject)
    return ids[np.bincount(codes, frame.response, len(ids)) == 0]


def without(frame: ModelFrame, grouping: Grouping, subjects: pd.Index) -> ModelFrame:
    codes, ids = factorize(frame.groups, grouping.subject)
    return frame.keep(~ids.isin(subjects)[codes])


def initial_weights(init: Any, ids: pd.Index, noise: bool) -> Array:
    """``init`` as weights (K, n) for the subjects ``ids``. One that it leaves out has none."""
    if isinstance(init, Mapping):
        init = pd.Series(init)
    if not isinstance(init, pd.Series | pd.DataFrame):
        raise DataError(
            "init must say which subject is which: pass a Series or dict of labels, or a "
            "DataFrame of probabilities, indexed by subject."
        )
    if not init.index.is_unique:
        repeated = init.index[init.index.duplicated()].unique()
        raise DataError(f"init names some subjects more than once: {listing(repeated)}.")
    table = pd.get_dummies(init.astype(object)) if isinstance(init, pd.Series) else init
    if noise:
        table = table.drop(columns=0, errors="ignore")
    weights = table.apply(pd.to_numeric, errors="coerce").astype(float)
    if not np.isfinite(weights.to_numpy()).all() or (weights.to_numpy() < 0).any():
        raise DataError("The probabilities in init must be numbers, finite and not negative.")
    values = weights.reindex(ids, fill_value=0.0).to_numpy().T
    if not values.any():
        raise DataError(
            f"init names none of the subjects. It has {listing(list(map(repr, init.index[:3])))}, "
            f"and the data have {listing(list(map(repr, ids[:3])))}."
        )
    return values / np.maximum(values.sum(axis=0), 1)


def naming(
    code: str, subjects: pd.Index, what: str, level: Literal["warning", "note"] = "note"
) -> Iterator[Finding]:
    """A sentence on some subjects, if there are any."""
    if len(subjects):
        count = "1 subject" if len(subjects) == 1 else f"{len(subjects):,} subjects"
        yield Finding(code, f"{count} " + what + f": {listing(subjects, 10)}.", level)

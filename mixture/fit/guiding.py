"""From ``concomitant=``, ``sets=`` and ``known=`` to `OutsideInformation`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixture.components.guide import Concomitant, OutsideInformation, SetTable, as_text
from mixture.fit.sets import as_mapping, members_among
from mixture.fit.subjects import naming
from ssanova.basis import build_basis
from ssanova.core import DataError, FormulaError, argument, listing, quoted, with_columns
from ssanova.design import Design, FrameOptions, factorize
from ssanova.formula import Formula, as_table, model_frame, parse, row_mask, select

# Columns for each smooth. Labels carry too little information to fit more.
_WIDTH = 10
_CONCOMITANT = argument("concomitant", text="concomitant")
_KNOWN = argument("known", text="known")


class OutsideArguments(NamedTuple):
    """The arguments of `mfda`, as they were given."""

    concomitant: Any = None
    sets: Any = None
    known: Any = None


def read_guide(
    outside: OutsideArguments, table: Any, design: Design, ids: pd.Index, options: FrameOptions
) -> tuple[OutsideInformation, list[str]]:
    """For the subjects ``ids``, whose curves came from ``table``; and the warnings."""
    guide, warnings = OutsideInformation(), list[str]()
    if outside.concomitant is not None:
        concomitant = _concomitant(outside.concomitant, table, design, ids, options)
        guide = replace(guide, concomitant=concomitant)
        warnings += lacking_covariates(guide, ids)
    if outside.sets is not None:
        guide = replace(guide, sets=read_sets(outside.sets, ids))
    if outside.known is not None:
        known, strangers = _known(outside.known, ids)
        guide = replace(guide, known=known)
        if len(strangers):
            warnings.append(
                "Ids in " + _KNOWN + f" that match no subject were left out: {quoted(strangers)}."
            )
    return guide, warnings


def _concomitant(
    text: Any, table: Any, design: Design, ids: pd.Index, options: FrameOptions
) -> Concomitant:
    formula = _formula(text, list(table.columns), options.context)
    (response,) = formula.response
    columns = [name for name in formula.columns if name != response]
    raw = with_columns(
        _by_subject(table, columns, design, options.subset).reindex(ids), {response: 0.0}
    )
    frame = model_frame(formula, raw, missing=options.missing, context=options.context)
    basis = build_basis(frame.formula, frame.values)
    basis = basis.resized({block.label: _WIDTH for block in basis.blocks})
    x = basis.features(frame.values)
    null = x[:, : basis.null_width]
    basis.check_null_space(null.T @ null, len(x))
    centre = x.mean(axis=0) * (np.arange(basis.width) > 0)
    # The prior on the effects is in these units. A block's columns keep their relative sizes.
    squares = ((x - centre) ** 2).mean(axis=0)
    scale = np.sqrt(np.bincount(basis.block_of, squares))[basis.block_of]
    for j, column in enumerate(null.T[1:], 1):
        scale[j] = np.ptp(column) / 2 if len(np.unique(column)) <= 3 else column.std()
    values = frame.values.set_axis(ids[frame.kept])
    return Concomitant(frame.spec, basis, values, centre, np.where(scale > 0, scale, 1))


def for_new_subjects(guide: OutsideInformation, table: Any, design: Design) -> OutsideInformation:
    """With the covariates of a new table. An id there may be anyone's, so no class is known."""
    concomitant = guide.concomitant
    if concomitant is not None:
        spec, expressions = concomitant.spec, concomitant.spec.formula.expressions
        raw = _by_subject(table, list(spec.columns(expressions)), design, None)
        concomitant = replace(concomitant, values=spec.values(raw, expressions))
    return OutsideInformation(concomitant, guide.sets)


def read_sets(sets: Any, ids: pd.Index) -> SetTable:
    """The sets that have a member among ``ids``. Their other members may come as new subjects."""
    universe = as_text(ids)
    given = as_mapping(sets, universe)
    names = list(members_among(given, universe)[0])
    members = [as_text(given[name]).unique() for name in names]
    codes, everyone = pd.factorize(np.concatenate(members))
    which = np.arange(len(names)).repeat([len(each) for each in members])
    return SetTable(as_text(names), pd.Index(everyone, dtype=object), codes, which)


def _known(known: Any, ids: pd.Index) -> tuple[pd.Series, pd.Index]:
    """The classes of those of ``ids`` that have one, and the ids that match no subject."""
    if not isinstance(known, Mapping | pd.Series):
        raise DataError(
            _KNOWN + " must say which subject is which: pass a Series or dict of labels, indexed "
            "by subject."
        )
    labels = pd.Series(known if isinstance(known, pd.Series) else dict(known)).dropna()
    pairs = pd.DataFrame({"id": as_text(labels.index), "label": labels.array}).drop_duplicates()
    labels = pairs.set_index("id")["label"]
    if not labels.index.is_unique:
        repeated = labels.index[labels.index.duplicated()].unique()
        raise DataError(_KNOWN + f" gives several classes to {quoted(repeated)}. Keep one of each.")
    present = labels.index.isin(as_text(ids))
    if not present.any():
        raise DataError(
            _KNOWN + f" names none of the subjects. It has {quoted(labels.index[:3]) or 'no id'}, "
            f"and the data have {quoted(ids[:3])}."
        )
    return labels[present].astype("category").cat.remove_unused_categories(), labels.index[~present]


def lacking_covariates(guide: OutsideInformation, ids: pd.Index | None = None) -> Iterator[str]:
    if guide.concomitant is not None:
        ids = guide.concomitant.values.index if ids is None else ids
        lacking = ids.difference(guide.concomitant.values.dropna().index)
        yield from naming(
            "missing_covariate",
            lacking,
            "with a missing covariate clustered without the covariates",
            "warning",
        )


def _formula(text: Any, columns: list[Any], context: Mapping[str, Any] | None) -> Formula:
    """The text as a formula, under a dummy response. Its bare variables are fixed effects."""
    left, _, right = text.rpartition("~") if isinstance(text, str) else (True, "", "")
    if left and str(left).strip():
        raise FormulaError(
            _CONCOMITANT + f" is a formula with no response, as in '~ x + s(age)', not {text!r}."
        )
    response = "cluster"
    while response in columns:
        response += "_"
    formula = parse(f"{response} ~ {right.strip()}", [*columns, response], context=context)
    if formula.random or formula.offsets or not formula.intercept or not formula.terms:
        raise FormulaError(
            _CONCOMITANT + " takes one or more covariates, as in '~ x + s(age)', with the constant "
            f"and with no random effect or offset. It is {text!r}."
        )
    bare = (each for each in formula.variables if each.kind == "auto")
    return formula.substitute({each: replace(each, kind="fixed") for each in bare})


def _by_subject(table: Any, columns: list[str], design: Design, subset: Any) -> pd.DataFrame:
    """Each subject's one value of each column. It need be given in only one of its rows."""
    subject = design.grouping.subject
    keys = list(design.spec.columns(subject))
    names = list(dict.fromkeys([*keys, *columns]))
    if not isinstance(table, pd.DataFrame):  # on Dask, where a subset is a column's name
        wanted = [name for name in table.columns if name in {*names, subset}]
        table = as_table(table[wanted].drop_duplicates().compute())
    rows = select(table, names)[row_mask(subset, table)].dropna(subset=keys).drop_duplicates()
    codes, ids = factorize(design.spec.groups(rows, subject), subject)
    grouped = rows[columns].groupby(codes)
    for name, counts in grouped.nunique().items():
        if (counts > 1).any():
            raise DataError(
                _CONCOMITANT + f" needs one value of {name} for each {':'.join(subject)}, but it "
                f"varies within {listing(ids[counts.index[counts > 1]], 5)}. Use a summary, such "
                "as its first value, or put it in the model's own formula."
            )
    first = grouped.first()
    return first.set_axis(ids[first.index])

"""Each subject by itself: whether it changes, how far, and whether it differs from the control."""

import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.effects import levels_from
from mixture.analysis.study import Study
from mixture.cli import console
from mixture.cli.arguments import FDR
from mixture.cli.control import OFFSET, conditions_in, control_offset, factor_of, with_factor
from mixture.cli.detection import censored, has_limit
from mixture.cli.inputs import Dataset
from mixture.cli.outputs import with_ids
from mixture.cli.preparation import Prepared
from mixture.screening.contrasts import differing
from mixture.screening.screen import Screen
from ssanova.core import Array, DataError, FormulaError, listing, with_columns
from ssanova.formula import parse

_FEWEST_CHANGING = 10
# In log₂: 2-fold, 1.5-fold, 1.25-fold and any change at all.
_STEPS = 1.0, 0.58, 0.32, 0.0
# A step is too high if it leaves fewer subjects than this, and under half of those that change.
_ENOUGH = 300
# Rows. More are tested only if they are to be screened, and those screened out are not drawn.
_MOST_ROWS = 2_000_000


def with_subjects_chosen(ready: Prepared, dataset: Dataset, args: Namespace) -> Prepared:
    """With what was not detected censored, the subjects screened, and any control taken off."""
    formula = parse(args.formula, ready.table.columns)
    conditions = conditions_in(dataset.design, formula, args)
    factor, control = "", None
    if args.control is not None:
        factor, control = factor_of(dataset.design[conditions], args.control)
    elif args.versus_control:
        raise DataError("--versus-control needs to know which condition that is. Add --control.")
    conditions = [x for x in conditions if x == factor or x in formula.columns]
    reference = str(control) if args.versus_control else "the reference" if args.ratios else ""
    ready = replace(ready, study=replace(ready.study, control=control, reference=reference))
    if has_limit(args) and dataset.response is not None:
        table, text, said = censored(ready.table, dataset.response, args)
        console.show(f"{said}\n")
        ready = replace(ready, table=table, formula=text, study=_told(ready.study, said))
    text = with_factor(formula, factor) if args.versus_control else args.formula
    offset = _offset(ready, dataset, factor, args) if args.versus_control else None
    if _rate(args) is not None:
        subjects = _read(text, ready, args)
        ready = _screened(_tested(ready, subjects, conditions, factor, args), subjects, args)
    elif args.out is not None and dataset.is_assay and len(ready.table) <= _MOST_ROWS:
        # The tests are only for the tables. The fit itself will say what is wrong with the data.
        with suppress(DataError, FormulaError), warnings.catch_warnings(action="ignore"):
            ready = _tested(ready, _read(text, ready, args), conditions, factor, args)
    return ready if offset is None else _less_control(ready, factor, offset)


def _rate(args: Namespace) -> float | None:
    """The q-value up to which subjects are clustered. None means that they are not screened."""
    if args.screen in (None, "none"):
        return (1.0 if args.screen else FDR) if args.min_change else None
    return args.screen


def _told(study: Study, sentence: str) -> Study:
    return replace(study, steps=[*study.steps, sentence], methods=[*study.methods, sentence])


def _read(formula: str, ready: Prepared, args: Namespace) -> Screen:
    given = {x: getattr(args, x) for x in ("family", "offset", "subject", "weights")}
    options = {name: each for name, each in given.items() if each is not None}
    return Screen.of(formula, ready.table, **options | ready.arguments)


def _tested(
    ready: Prepared, subjects: Screen, conditions: list[str], factor: str, args: Namespace
) -> Prepared:
    """With a test of any change, one for the time and for each condition, and those that differ."""
    terms, found = {}, []
    for name in conditions:
        with suppress(DataError, FormulaError):  # It may not vary within a subject.
            terms[name] = subjects.test(subjects.term_of(name))
            control = levels_from(subjects.chunk.covariates[name], ready.study.control)[0]
            rate = args.screen if isinstance(args.screen, float) and args.screen < 1 else FDR
            found.append(differing(subjects, name, control, rate, terms[name]))
    if args.versus_control:
        whole = terms.get(factor) or subjects.test(subjects.term_of(factor))
    else:
        whole = subjects.test(from_zero=bool(args.ratios))
    if subjects.axis is not None:
        is_all = len(subjects.design.spec.formula.own_predictors) == 1 and not args.ratios
        with suppress(DataError, FormulaError):
            time = whole if is_all else subjects.test(subjects.term_of(subjects.axis))
            terms = {subjects.axis: time} | terms
    tests = whole.table.assign(**{f"qvalue_{x}": own.table["qvalue"] for x, own in terms.items()})
    study = replace(ready.study, differences=pd.concat(found) if found else None)
    tables = {"differences": with_ids(study.differences, study.symbols)} if found else {}
    return replace(ready, tests=tests, study=study, tables=ready.tables | tables)


def _screened(ready: Prepared, subjects: Screen, args: Namespace) -> Prepared:
    tests, rate, study = ready.tests, _rate(args), ready.study
    assert tests is not None and rate is not None
    if tests.index.name is None:
        raise DataError("--screen needs one column that names the subjects. Give it as --subject.")
    changing = tests["qvalue"] <= rate
    least = _eased(tests["change"][changing]) if args.min_change == "auto" else args.min_change or 0
    passed = changing & (tests["change"] >= least)
    said = f"{changing.sum():,} of {len(tests):,} subjects change"
    said += f", at a false discovery rate of {rate:g}"
    said += f", and {passed.sum():,} of them by {least:g} or more" if least else ""
    if passed.sum() < min(_FEWEST_CHANGING, len(tests) / 2):
        names = f" ({listing(tests.index[passed])})" if passed.any() else ""
        remedy = "a lower --min-change" if least else "--screen a higher rate"
        raise DataError(
            f"Only {said}{names}. That is too few to cluster. Give {remedy}, or --screen none to "
            "cluster them all, though the clusters may then be those of noise."
        )
    if args.min_change == "auto" and least < _STEPS[0]:
        few = (changing & (tests["change"] >= _STEPS[0])).sum()
        said += f". Only {few:,} move by {_STEPS[0]:g}, so the least change was eased to {least:g}"
    console.show(f"Screening: {said}.\n")
    kept = ready.table[tests.index.name].isin(tests.index[passed]).to_numpy()
    study = replace(
        study,
        screening=tests,
        fdr=rate,
        min_change=least,
        steps=[*study.steps, f"{said}."],
        unclustered=None if args.versus_control else _rows_of(subjects, tests.index[~passed]),
    )
    shown = tests[["statistic", "pvalue", "qvalue"] + ["change"] * bool(args.min_change)]
    tables = ready.tables | {"screening": with_ids(shown.assign(clustered=passed), study.symbols)}
    return replace(ready, study=study, tables=tables, arguments=_narrowed(ready.arguments, kept))


def _eased(changes: pd.Series) -> float:
    enough = min(_ENOUGH, len(changes) / 2)
    return next(step for step in _STEPS if (changes >= step).sum() >= enough)


def _narrowed(arguments: dict[str, Any], kept: Array) -> dict[str, Any]:
    subset = arguments["subset"]
    return arguments | {"subset": kept if subset is None else subset & kept}


def _rows_of(subjects: Screen, ids: pd.Index) -> pd.DataFrame | None:
    """See `Study.unclustered`."""
    chunk, link = subjects.chunk, subjects.design.family.link
    rows = chunk.ids.isin(ids)[chunk.subject]
    if rows.sum() > _MOST_ROWS:
        return None
    y, offset = chunk.y[rows], 0.0 if chunk.offset is None else chunk.offset[rows]
    y = (
        np.log2(y + 0.5) - offset / np.log(2)
        if link == "log"
        else y - offset * (link == "identity")
    )
    names = pd.Categorical.from_codes(chunk.subject[rows], chunk.ids)
    table = chunk.covariates.iloc[chunk.point[rows]].set_axis(pd.CategoricalIndex(names))
    return table.assign(**{" value": y.astype(np.float32)})


def _offset(ready: Prepared, dataset: Dataset, factor: str, args: Namespace) -> Array:
    table, arguments = ready.table, ready.arguments
    formula = parse(args.formula, table.columns)
    used = [x for x in dataset.design.columns if x in formula.columns and x not in formula.groups]
    keys = [str(dataset.subject), *(name for name in used if name != factor)]
    if has_limit(args) or len(keys) == 1:
        raise DataError(
            "--versus-control needs a time in the formula, and values that are not censored. "
            "Leave it out, or give --detection-limit none."
        )
    column = arguments.get("offset", args.offset)
    own = np.zeros(len(table)) if column is None else table[column].to_numpy(float)
    is_control = table[factor].isin([ready.study.control]).to_numpy()
    rows = _narrowed(arguments, np.ones(len(table), bool))["subset"]
    return control_offset(table, keys, is_control, rows, own, args)


def _less_control(ready: Prepared, factor: str, offset: Array) -> Prepared:
    table, control = ready.table, ready.study.control
    treated = ~table[factor].isin([control]).to_numpy()
    said = (
        f"Each curve's mean in {control} at the same time was taken off, as an offset. The "
        "bands take it as known."
    )
    return replace(
        ready,
        table=with_columns(table.assign(**{OFFSET: 0.0}), {OFFSET: offset}),
        arguments=_narrowed(ready.arguments, treated) | {"offset": OFFSET},
        study=_told(ready.study, said),
    )

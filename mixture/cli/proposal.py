"""The whole analysis, for files that came with no formula: a set of flags, and the reasons.

Each way to read the files becomes a `Proposal`, and is built as a model. If one is left, and its
time says that it is one, it is run. Otherwise the command stops and shows them.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixture.cli.arguments import COUNT_FAMILIES, FDR, spelt_out
from mixture.cli.design import Reading, is_uneven, readings
from mixture.cli.detection import without_zeros
from mixture.cli.genome import genome_rules
from mixture.cli.inputs import Dataset, Files, subset_mask
from mixture.cli.scale import scale_of
from mixture.cli.shapes import datasets_in, with_counts_layer
from mixture.cli.understood import about_design, outline, times_in
from mixture.cli.values import joint_response, response_for
from mixture.fit.reading import read_subjects
from ssanova.core import DataError, FormulaError, message_of, warn, with_columns
from ssanova.design import covariates
from ssanova.formula import quote_name

_MANY = 100  # Fewer subjects than this are a selection already, and are not screened.
_SEVERAL = 20  # Fewer say too little of a sample's size, or of its effect.
_FEW = 5  # With no more samples than this, a screen would find next to nothing.
_MOST_SHOWN = 16  # readings
_TRIAL_POINTS = 5000  # of the design, at which the terms are told apart
_TRIAL_ROWS = 50_000  # A model is tried on some subjects first, and on all only if that fails.


@dataclass(frozen=True)
class Proposal:
    """``args`` are the user's, with their blanks filled."""

    dataset: Dataset
    reading: Reading
    responses: tuple[str, ...]
    args: Namespace
    sentences: list[str]


def propose(files: Files, args: Namespace) -> tuple[Files, Namespace, list[str]]:
    """The files as they are to be read, the arguments, and sentences on what was understood."""
    files, args, about_layer = with_counts_layer(files, args)
    options = [
        (dataset, reading)
        for dataset in (_within(each, args.subset) for each in datasets_in(files, args))
        for reading in readings(dataset.design, dataset.axes, dataset.is_cohort)
    ]
    proposals = _built(options[:_MOST_SHOWN], args)
    chosen = proposals[0]
    if len(proposals) > 1 or not chosen.reading.is_timed:
        raise _question(proposals, max(len(options) - _MOST_SHOWN, 0))
    for name in chosen.reading.confounded:
        warn(
            f"Samples of the same time and condition always have the same {name}, so its effect "
            "cannot be told from theirs. What looks like a response may be an effect of the batch."
        )
    return files, chosen.args, [*about_layer, *chosen.sentences]


def as_factor(name: str, design: pd.DataFrame) -> str:
    return f"factor({quote_name(name)})" if design[name].dtype.kind in "iuf" else quote_name(name)


def _question(proposals: list[Proposal], more: int) -> DataError:
    if proposals[0].reading.is_timed:
        opening = f"The files can be read in {len(proposals) + more} ways."
    else:
        opening = (
            "No column says that it is the time, by a name such as `hour` or by units such as "
            "2h. Rename the one that is, or see if a reading below is right."
        )
        if proposals[0].dataset.is_inferred:
            opening += " The times may also be given in a sample sheet, with --samples."
    choices = "".join(
        f"\n\n{number}. {outline(x.dataset, x.reading, x.responses)}\n{spelt_out(x.args)}"
        for number, x in enumerate(proposals, 1)
    )
    rest = "\n\nFor others, name one measure or several, each with --response." if more else ""
    return DataError(f"{opening} Run the command that says what you mean.{choices}{rest}")


def _within(dataset: Dataset, subset: str | None) -> Dataset:
    """With the design of the rows that will be used, which may have lost a condition."""
    if subset is None or dataset.design.empty:
        return dataset
    design, table = dataset.design, dataset.table
    used = table.loc[subset_mask(subset, table), design.columns].drop_duplicates()
    if used.empty:
        raise DataError(f"No row passes --subset: {subset}")
    return replace(dataset, design=design.merge(used.astype(design.dtypes)))


def _proposal(dataset: Dataset, reading: Reading, args: Namespace) -> Proposal:
    predictors = [*reading.conditions, reading.time]
    scale = scale_of(dataset, predictors, args.data)
    count = dataset.table[dataset.subject].nunique()
    has_samples = dataset.is_assay and count >= _SEVERAL and not dataset.together
    if dataset.together:
        response = joint_response(dataset, predictors, args)
    else:
        response = response_for(dataset, scale, has_samples, args)
    is_screened = has_samples and count >= _MANY and _shows_noise(dataset, reading)
    flags = response.flags | {
        "formula": f"{response.term} ~ {' + '.join(_terms(dataset, reading))}",
        "K": "auto",
        "errors": "auto" if response.has_errors else None,
        "screen": FDR if is_screened else None,
    }
    filled = Namespace(**vars(args) | {"response": []})
    for name, value in flags.items():
        if getattr(args, name) is None or name == "subset":
            setattr(filled, name, value)
    filled.keep_order = args.keep_order or bool(reading.conditions)
    responses = dataset.together or (str(dataset.response),)
    sentences = [*about_design(dataset, reading, responses), response.said]
    more = list(genome_rules(dataset, reading.conditions, scale, args, filled))
    if filled.library_size == "estimate":
        sentences.append("Each sample's size is estimated, by the median of ratios.")
    if filled.screen not in (None, "none"):
        sentences.append(
            f"Only subjects that change are clustered, at a false discovery rate of "
            f"{filled.screen:g}. --screen none clusters them all."
        )
    return Proposal(dataset, reading, responses, filled, sentences + more)


def _shows_noise(dataset: Dataset, reading: Reading) -> bool:
    design = dataset.design
    is_replicated = design.duplicated([reading.time, *reading.conditions]).any()
    return len(design) > _FEW and (is_replicated or design[reading.time].nunique() > 2)


def _terms(dataset: Dataset, reading: Reading) -> Iterator[str]:
    design, time = dataset.design, quote_name(reading.time)
    subject, times = quote_name(str(dataset.subject)), times_in(dataset, reading)[0]
    smooth = f's({time}, kind="adaptive")' if is_uneven(times) else f"s({time})"
    factors = [as_factor(name, design) for name in reading.conditions]
    if reading.crossed:
        yield f"{smooth} * ({' + '.join(factors)})^{reading.crossed}".removesuffix("^1")
    elif reading.fork is None:
        yield " * ".join([smooth, *factors])
    else:
        yield smooth
        fork = np.format_float_positional(reading.fork, trim="-")
        yield f"branch({time}, {quote_name(reading.conditions[0])}, at={fork})"
    yield from (f"common({as_factor(name, design)})" for name in reading.batches)
    yield f"(1|{subject})"
    yield from (f"(1|{subject}:{quote_name(x)})" for x in (*reading.individuals, *reading.batches))
    is_named = dataset.is_assay and "sample" in design.columns and design["sample"].is_unique
    if is_named and dataset.table[dataset.subject].nunique() >= _SEVERAL:
        yield "(1|sample)"


def _built(options: list[tuple[Dataset, Reading]], args: Namespace) -> list[Proposal]:
    """The readings whose models can be built. If there are none, the first one's fault is told.

    Where some combinations of the conditions were never run, their interactions are given up.
    """
    built, faults = [], []
    for dataset, reading in options:
        for crossed in (None, *range(len(reading.conditions) - 1, 0, -1)):
            proposal = _proposal(dataset, replace(reading, crossed=crossed), args)
            if (fault := _fault(proposal)) is None:
                built.append(proposal)
                break
            faults.append(f"The files suggest the model {proposal.args.formula}. " + fault)
    if not built:
        raise DataError(faults[0] + " Give a formula with -f, or choose rows with --subset.")
    return built


def _fault(proposal: Proposal) -> str | None:
    dataset, args = proposal.dataset, proposal.args
    table = without_zeros(dataset, args).table
    if args.family in COUNT_FAMILIES and table[dataset.response].dtype.kind == "f":
        table = with_columns(table, {dataset.response: table[dataset.response].round()})
    kept = np.ones(len(table), bool) if args.subset is None else subset_mask(args.subset, table)
    options: dict[str, Any] = {"family": args.family or "gaussian", "subject": args.subject}
    step = len(table) // _TRIAL_ROWS + 1
    some = kept & (pd.factorize(table[dataset.subject])[0] % step == 0)
    for rows in (some, kept)[: 1 + (step > 1)]:
        try:
            # The fit will give its warnings again.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                _build(args.formula, table[rows], options)
        except (DataError, FormulaError) as error:
            fault = message_of(error)
        else:
            return None
    return fault


def _build(formula: str, table: pd.DataFrame, options: dict[str, Any]) -> None:
    """All that a fit checks of its formula and its rows, without the fit."""
    subjects = read_subjects(formula, table, **options)
    basis, points = subjects.design.basis, covariates(subjects.chunks)
    points = points.sample(min(len(points), _TRIAL_POINTS), random_state=0)
    unpenalised = basis.features(points)[:, : basis.null_width]
    basis.check_null_space(unpenalised.T @ unpenalised, subjects.data.nobs)

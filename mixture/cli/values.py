"""The family and the response that suit the values."""

import shlex
from argparse import Namespace
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mixture.cli.arguments import COUNT_FAMILIES
from mixture.cli.inputs import Dataset
from mixture.cli.long_table import positive_answer
from mixture.cli.scale import Scale, scale_of
from ssanova.core import DataError, listing
from ssanova.formula import quote_name


@dataclass(frozen=True)
class Response:
    """The formula's left side, the reason for it, and the flags that go with it."""

    term: str
    said: str
    flags: dict[str, Any] = field(default_factory=dict)
    has_errors: bool = True  # whether there are models of its errors to choose from


def response_for(dataset: Dataset, scale: Scale, has_sizes: bool, args: Namespace) -> Response:
    """``has_sizes`` says whether there are subjects enough in each sample to tell its size."""
    name = quote_name(str(dataset.response))
    family = args.family or ("gaussian" if args.standardize else None)
    if family in COUNT_FAMILIES or (scale.kind == "counts" and family is None):
        return _counts(dataset, name, has_sizes, args)
    if scale.kind == "binary":
        return _binary(dataset, name, family)
    if family == "polr" or (scale.kind == "ordered" and family is None):
        levels = listing(np.unique(dataset.table[dataset.response].dropna()), 8, _number)
        said = f"The values are scores with few levels, of which only the order counts: {levels}."
        return Response(f"ordered({name})", said, {"family": "polr"}, has_errors=False)
    measured = _measurements(dataset, scale, has_sizes, args)
    can_censor = family is None and args.errors in (None, "auto", "none") and args.draws is None
    return _censored(measured, scale, name) if scale.limits and can_censor else measured


def joint_response(dataset: Dataset, predictors: list[str], args: Namespace) -> Response:
    """Responses that are clustered together must all be Gaussian, so counts become logarithms."""
    terms = []
    for column in dataset.together:
        scale = scale_of(replace(dataset, response=column), predictors, args.data)
        if scale.kind == "binary":
            raise DataError(
                f"{column} has only two values, so it cannot be clustered together with others. "
                f"Leave out --response {shlex.quote(column)}, or give it alone."
            )
        name = quote_name(column)
        name = f"ifelse({name} > 0, {name}, NA)" if scale.zeros_are_gaps else name
        terms.append(scale.logged(name) if scale.kind in ("counts", "abundances") else name)
    said = (
        f"{listing(terms)} share the clusters, each with its own curves and scale. They are taken "
        "as measurements, with no floor or ceiling."
    )
    return Response(f"mvbind({', '.join(terms)})", said)


def _measurements(dataset: Dataset, scale: Scale, has_sizes: bool, args: Namespace) -> Response:
    name = quote_name(str(dataset.response))
    flags: dict[str, Any] = {}
    gaps = ""
    if scale.zeros_are_gaps:
        flags["subset"] = f"({args.subset}) & {name} > 0" if args.subset else f"{name} > 0"
        meaning = "not recorded" if dataset.is_cohort else "not detected"
        gaps = f" Zeros mean '{meaning}', and are left out: {scale.zeros:,} of the values."
    if scale.kind not in ("counts", "abundances") or args.family == "binomial":
        if args.library_size not in (None, "none"):
            raise DataError("--library-size is for counts or intensities. Leave it out.")
        said = "The values are logarithms or plain measurements, and are used as they are."
        return Response(name, said + gaps, flags)
    if has_sizes and args.offset is None:
        flags["library_size"] = "estimate"
    logged = scale.logged(name)
    kind = "counts" if scale.kind == "counts" else "intensities, or other abundances"
    kind = "skewed, and spread more where they are larger" if dataset.is_cohort else kind
    return Response(logged, f"The values are {kind}, and are clustered as {logged}.{gaps}", flags)


def _censored(measured: Response, scale: Scale, name: str) -> Response:
    """Subjects who stay at a limit would otherwise pass for a class of their own."""
    ends = {side: _number(end) for side, end in scale.limits.items()}
    on_scale = {
        side: end if measured.term == name else scale.logged(end) for side, end in ends.items()
    }
    limits = ", ".join(f"{side}={end}" for side, end in on_scale.items())
    words = {"lower": "a floor", "upper": "a ceiling"}
    found = " and ".join(f"{words[side]} of {end}" for side, end in ends.items())
    said = (
        f"{measured.said} Many are at {found}, and may truly lie beyond: they are censored. "
        "--family gaussian takes them as they stand."
    )
    return Response(f"censored({measured.term}, {limits})", said, measured.flags, has_errors=False)


def _number(value: float) -> str:
    return np.format_float_positional(float(value), trim="-")


def _counts(dataset: Dataset, name: str, has_sizes: bool, args: Namespace) -> Response:
    flags = {"family": "negative_binomial"}
    if args.offset is None and dataset.samples is not None:
        flags["library_size"] = "estimate" if has_sizes else "none"
    family = (args.family or "negative_binomial").replace("_", " ")
    return Response(name, f"The values are counts: {family}.", flags)


def _binary(dataset: Dataset, name: str, family: str | None) -> Response:
    column = dataset.table[dataset.response]
    if set(column.dropna().unique()) == {0, 1}:
        term, event = name, "1" if column.dtype.kind in "iuf" else "TRUE"
    elif answer := positive_answer(column):
        term, event = f'I({name} == "{answer}")', answer
    else:
        event = _number(column.max())
        term = f"I({name} == {event})"
    said = f"There are two values, so a curve is the chance of {event}: {family or 'binomial'}."
    return Response(term, said, {"family": "binomial"}, has_errors=False)

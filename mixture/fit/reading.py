"""From the user's table to the subjects that will be clustered."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import pandas as pd

from mixture.components.gaussian import standardized
from mixture.components.guide import OutsideInformation
from mixture.components.kinds import COMPONENTS
from mixture.fit.guiding import OutsideArguments, read_guide
from mixture.fit.matrices import open_long
from mixture.fit.noisy import SAMPLE
from mixture.fit.subjects import all_zero, choose_subject, naming, without
from ssanova.core import Chunks, DataError, Finding, FormulaError, argument, codes_of
from ssanova.design import (
    MOST_LEVELS,
    DataChunk,
    Design,
    FrameOptions,
    ModelData,
    gather,
    is_auto,
    learn_errors,
    read,
    settle_repeats,
    with_errors,
    with_fine_grid,
)
from ssanova.families import Family
from ssanova.formula import ErrorTerms, ModelFrame

# Rows. Of more, a fit keeps no copy of its own, and saves only the search's sample.
MOST_ROWS_COPIED = 2_000_000


@dataclass(frozen=True)
class Subjects:
    """The data of a mixture, read and checked. ``findings`` name those who were set aside."""

    data: ModelData
    chunks: Chunks[DataChunk]
    design: Design
    findings: tuple[Finding, ...]
    guide: OutsideInformation | None = None
    chooses_errors: bool = False

    @property
    def averaged(self) -> bool:
        """Whether technical duplicates were."""
        return "averaged_rows" in codes_of(self.findings)

    @cached_property
    def count(self) -> int:
        return self.chunks.sum(_count)


def read_subjects(
    formula: str,
    data: Any,
    subject: str | None = None,
    family: Any = "gaussian",
    standardize: bool = False,
    context: Mapping[str, Any] | None = None,
    errors: str | None = None,
    outside: OutsideArguments | None = None,
    **frame_options: Any,
) -> Subjects:
    """The parameters are those of `mfda`."""
    table, parsed = open_long(formula, data, subject, context)
    groups = () if subject is None else (subject,)
    options = FrameOptions(
        parsed,
        checked_family(family, standardize=standardize),
        context=context,
        groups=groups,
        **frame_options,
    )
    if standardize and (parsed.censoring or parsed.several):
        raise DataError(
            argument("standardize", True)
            + f" cannot be used with {'mvbind' if parsed.several else 'censored'}(). A random "
            "intercept, as in (1|id), clusters by shape."
        )
    options, terms = with_errors(
        options, None if is_auto(errors) else errors, table.columns, clustered=True
    )
    unasked = _has_samples(table) and SAMPLE not in (*options.groups, *parsed.groups)
    options = replace(options, groups=options.groups + (SAMPLE,) * unasked)
    data, zeros = _set_zeros_aside(read(table, options, partial(choose_subject, parsed, subject)))
    if data.frames.local and data.nobs <= MOST_ROWS_COPIED:  # The user may change the table later.
        data = replace(data, frames=data.frames.map(ModelFrame.copy))
    settled = settle_repeats(with_fine_grid(data))
    data, chunks = settled.data, settled.chunks
    design = data.design(chunks)
    if unasked:  # It is read so that notes can name a sample, but new subjects need not have it.
        spec = replace(design.spec, extra_groups=design.spec.extra_groups[:-1])
        design = replace(design, spec=spec)
    if terms is not None:
        _check_own_scales(terms, data.grouping.subject)
        model = learn_errors(terms, chunks, design.spec.formula)
        model = model if design.family.is_gaussian else replace(model, df=None)
        design = replace(design, errors=model)
    findings = [
        *naming("no_values", data.absent, "with no usable value left out", "warning"),
        *naming("all_zero", zeros, "with only zero counts set aside", "warning"),
        *(
            Finding(x.code, x, "note" if x.code == "possible_duplicates" else "warning")
            for x in settled.findings
        ),
    ]
    if standardize:
        constant = gather(chunks.collect(_constant, design))
        findings += naming(
            "constant", constant, "with a constant response centred but not scaled", "warning"
        )
    guide = None
    if outside is not None and any(each is not None for each in outside):
        ids = gather(chunks.collect(attrgetter("ids")))
        guide, messages = read_guide(outside, table, design, ids, options)
        findings += [Finding("outside_information", each, "warning") for each in messages]
    return Subjects(data, chunks, design, tuple(findings), guide, is_auto(errors))


def checked_family(given: Any, purpose: str = "clustered", standardize: bool = False) -> Family:
    family = Family.of(given)
    names = [name for name in COMPONENTS if name != "censored_gaussian"]
    if purpose != "clustered":
        names.remove("polr")
    if family.name not in names or not family.has_usual_link:
        raise DataError(
            f"The family {family} cannot be {purpose}. Use one of {', '.join(names)}, with "
            "its usual link."
        )
    if standardize and not family.is_gaussian:
        raise DataError(
            argument("standardize", True)
            + " is for the Gaussian family. Counts cluster by shape when the formula "
            "has a random intercept, such as (1|gene)."
        )
    return family


def _set_zeros_aside(data: ModelData) -> tuple[ModelData, pd.Index]:
    if data.family.distribution.support != "count":
        return data, pd.Index([])
    zeros = gather(data.frames.collect(all_zero, data.grouping))
    if not len(zeros):
        return data, zeros
    data = replace(data, frames=data.frames.map(without, data.grouping, zeros))
    if not data.nobs:
        raise DataError("Every count is zero, so there is nothing to cluster.")
    return data, zeros


def _has_samples(table: Any) -> bool:
    """Whether a column names the samples, and reading it would cost no row."""
    if list(table.columns).count(SAMPLE) != 1:
        return False
    try:
        names = table[SAMPLE].drop_duplicates()
    except TypeError:  # its cells are lists, or the like
        return False
    names = names if isinstance(names, pd.Series) else names.compute()
    plain = pd.api.types.infer_dtype(names) in ("string", "categorical", "integer")
    return plain and len(names) <= MOST_LEVELS and bool(names.notna().all())


def _check_own_scales(terms: ErrorTerms, subject: tuple[str, ...]) -> None:
    if terms.student and terms.student != subject:
        raise FormulaError(
            f"student({':'.join(terms.student)}) cannot be used where {':'.join(subject)} is "
            f"clustered. Write student({':'.join(subject)}), or student() for each row."
        )


def _constant(chunk: DataChunk, design: Design) -> pd.Index:
    return chunk.ids[standardized(design.gaussian_rows(chunk))[1]]


def _count(chunk: DataChunk) -> int:
    return len(chunk.ids)

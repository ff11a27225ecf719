"""From the user's table to the subjects that will be clustered."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from mixture.components.gaussian import standardized
from mixture.components.kinds import COMPONENTS
from mixture.fit.subjects import all_zero, choose_subject, naming, without
from ssanova.core import Chunks, DataError, argument
from ssanova.design import DataChunk, Design, FrameOptions, ModelData, gather, open_table, read
from ssanova.families import Family
from ssanova.formula import parse


@dataclass(frozen=True)
class Subjects:
    """The data of a mixture, read and checked. ``warnings`` name those who were set aside."""

    data: ModelData
    chunks: Chunks[DataChunk]
    design: Design
    warnings: tuple[str, ...]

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
    **frame_options: Any,
) -> Subjects:
    """The parameters are those of `mfda`."""
    if not isinstance(subject, str | None):
        raise DataError(f"subject must be the name of a column, not {subject!r}.")
    table = open_table(data)
    # The subject is no part of a formula's ".".
    columns = [name for name in table.columns if name != subject or name in str(formula)]
    parsed, groups = parse(formula, columns, context=context), () if subject is None else (subject,)
    options = FrameOptions(
        parsed, _family(family, standardize), context=context, groups=groups, **frame_options
    )
    data, zeros = _set_zeros_aside(read(table, options, partial(choose_subject, parsed, subject)))
    chunks = data.chunks()
    design = data.design(chunks)
    warnings = [
        *naming(data.absent, "with no usable value left out"),
        *naming(zeros, "with only zero counts set aside"),
    ]
    if standardize:
        constant = gather(chunks.collect(_constant, design))
        warnings += naming(constant, "with a constant response centred but not scaled")
    return Subjects(data, chunks, design, tuple(warnings))


def _family(given: Any, standardize: bool) -> Family:
    family = Family.of(given)
    if family.name not in COMPONENTS or not family.has_usual_link:
        raise DataError(
            f"The family {family} cannot be clustered. Use one of {', '.join(COMPONENTS)}, with "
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


def _constant(chunk: DataChunk, design: Design) -> pd.Index:
    return chunk.ids[standardized(design.gaussian_rows(chunk))[1]]


def _count(chunk: DataChunk) -> int:
    return len(chunk.ids)

"""Read the user's table through a formula, into a `Source`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ssanova.design.grouping import Census, Grouping, factorize
from ssanova.design.source import Source
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.families import Family
from ssanova.fitting.families.response import read_response
from ssanova.formula import Frame, Recipe, as_table, model_frame
from ssanova.formula.table import row_mask, select
from ssanova.formula.terms import Formula

ChooseGrouping = Callable[[Census], Grouping]


@dataclass(frozen=True)
class Reading:
    """A formula, and the arguments that say how to read a table with it.

    With a ``recipe``, the table holds new rows for a model that was fitted before.
    """

    formula: Formula
    family: Family
    weights: Any = None
    offset: Any = None
    subset: Any = None
    missing: str = "drop"
    context: Mapping[str, Any] | None = None
    groups: tuple[str, ...] = ()
    recipe: Recipe | None = None

    def frame(self, table: pd.DataFrame, empty: bool = False) -> Frame:
        options = {
            "weights": self.weights,
            "offset": self.offset,
            "subset": self.subset,
            "missing": self.missing,
        }
        if self.recipe is not None:
            return read_response(self.recipe.frame(table, **options), self.family)
        frame = model_frame(
            self.formula,
            table,
            context=self.context,
            groups=self.groups,
            binary=self.family.name == "binomial",
            empty=empty,
            **options,
        )
        return read_response(frame, self.family)

    def absent(self, table: pd.DataFrame, frame: Frame, grouping: Grouping) -> pd.Index:
        """The subjects that are in the table, and in its subset, but not in the frame."""
        if not grouping.subject or frame.kept.all():
            return pd.Index([])
        ids = select(table, frame.recipe.columns(grouping.subject))
        lost = ids[row_mask(self.subset, table) & ~frame.kept].dropna()
        groups = frame.recipe.groups(lost, grouping.subject)
        present = factorize(frame.groups, grouping.subject)[1]
        return factorize(groups, grouping.subject)[1].difference(present)


def open_table(data: Any) -> Any:
    """A pandas DataFrame, or the Dask DataFrame that it already is."""
    return data if _is_dask(data) else as_table(data)


def read(table: Any, reading: Reading, choose: ChooseGrouping) -> Source:
    if _is_dask(table):
        from ssanova.design.distributed import read_partitions

        return read_partitions(table, reading, choose)
    frame = reading.frame(table)
    grouping = choose(Census.of(frame.groups))
    absent = reading.absent(table, frame, grouping)
    return Source(Chunks([frame]), frame.recipe, reading.family, grouping, frame.dropped, absent)


def _is_dask(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] in {"dask", "dask_expr"}

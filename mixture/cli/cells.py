"""Cells along a pseudotime, pooled with their neighbours into samples.

One cell says next to nothing about one gene, and no cell has an effect that is worth a parameter.
Counts that are added up, with their sizes, are counts again with the same curve. So thousands of
cells become some dozens of pools, and are then clustered as any time course is.
"""

import re
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, warn
from ssanova.tables import Matrix, Role, role_of, time_columns

#: The column of the pools' design that counts their cells.
CELLS = "pooled_cells"
# Samples. So many, most of them at a time of their own, are cells.
_MANY = 200
# The most steps along the time, within which cells are pooled.
_STEPS = 30
# Cells that a step needs on average. With fewer, there are fewer steps.
_LEAST_EACH = 20
# The most combinations of lineage, condition and batch that are pooled apart.
_MOST_GROUPS = 24
# The share of a trunk's cells, and of the arms', that may lie on the wrong side of the fork.
_MISPLACED_SHARE = 0.1
_PSEUDOTIME = re.compile(r"(?i)pseudo|dpt|latent")
_LINEAGE = re.compile(r"(?i)lineage|branch|trajectory|fate")
# A cell's type is where it has got to along the time, and no condition.
_TYPE = re.compile(r"(?i)type|cluster|ident")


def pooled(matrix: Matrix, args: Namespace) -> Matrix:
    """The matrix of pools, if --pool asks for it, or if it has cells and there is no formula."""
    design = matrix.design
    if args.pool == "none" or (args.pool is None and (args.formula or len(design) < _MANY)):
        return matrix
    time = _time_of(design)
    if args.pool is None and (time is None or design[time].nunique() < len(design) / 2):
        return matrix
    if time is None:
        raise DataError("--pool needs a column of numbers such as `pseudotime` for the cells.")
    if args.pool is None and not (_PSEUDOTIME.search(time) or len(design) >= 5 * _MANY):
        return matrix
    is_timed = np.isfinite(design[time].to_numpy(float, na_value=np.nan))
    if not is_timed.all():
        warn(f"{(~is_timed).sum():,} cells have no {time}, and are left out.")
    cells = design[is_timed].reset_index(drop=True)
    pool, pools = _pools(cells, time, args.pool or _usual_steps(len(cells)), args)
    values = _combined(matrix.values[:, is_timed] if not is_timed.all() else matrix.values, pool)
    return replace(matrix, values=values, design=pools, headers=tuple(pools["sample"]))


def cell_rules(design: pd.DataFrame, given: Namespace, args: Namespace) -> Iterator[str]:
    """Fill in more of the proposal's ``args``, if the samples are pools, and say why."""
    if CELLS not in design:
        return
    args.pool = given.pool or _usual_steps(design[CELLS].sum())
    yield (
        f"The samples are {design[CELLS].sum():,} cells, pooled with their neighbours in "
        f"{args.pool} steps along the time. --pool sets the steps, and --pool none keeps the cells."
    )
    if given.library_size is None and args.family is not None and (sizes := _sizes(design, given)):
        args.library_size = sizes[0]
        yield f"A pool's size is the sum of its cells' {sizes[0]}."


def _usual_steps(cells: int) -> int:
    return int(np.clip(cells // _LEAST_EACH, 3, _STEPS))


def _time_of(design: pd.DataFrame) -> str | None:
    names = [name for name in time_columns(design) if design[name].dtype.kind in "iuf"]
    return max(
        names, key=lambda x: (bool(_PSEUDOTIME.search(x)), design[x].nunique()), default=None
    )


def _sizes(design: pd.DataFrame, args: Namespace) -> list[str]:
    numbers = (name for name in design if design[name].dtype.kind in "iuf")
    return [x for x in numbers if x == args.library_size or role_of(design[x]).role is Role.SIZE]


def _pools(
    cells: pd.DataFrame, time: str, steps: int, args: Namespace
) -> tuple[Array, pd.DataFrame]:
    """Each cell's pool, and a row for each pool. All lineages share the steps and their times."""
    groups, times = _groups(cells, args), cells[time].to_numpy(float)
    edges = np.quantile(times, np.linspace(0, 1, steps + 1)[1:-1])
    lineage = next((name for name in groups if _LINEAGE.search(name)), None)
    if lineage is not None and (fork := _fork(groups[lineage], times)) is not None:
        edges[np.abs(edges - fork[1]).argmin()] = fork[1]
        arms = groups[lineage].astype(object).mask(fork[0])
        is_lost = arms.isna() & (times > fork[1])
        groups[lineage] = arms.mask(times <= fork[1])
        times = np.where(is_lost, fork[1], times)  # A late cell of the trunk joins its last pool.
    step = np.searchsorted(edges, times)
    middle = cells[time].groupby(step).transform("mean")
    groups[time] = [float(f"{x:.5g}") for x in middle]
    grouped = (
        cells[_sizes(cells, args)].join(groups).groupby([*groups], observed=True, dropna=False)
    )
    pools = grouped.sum().assign(**{CELLS: grouped.size()}).reset_index()
    pools.insert(0, "sample", [f"pool_{j:03}" for j in range(1, len(pools) + 1)])
    return grouped.ngroup().to_numpy(), pools


def _groups(cells: pd.DataFrame, args: Namespace) -> pd.DataFrame:
    """The columns whose cells are kept apart: the lineage, and then any conditions and batches."""

    def rank(name: str) -> int:
        role = role_of(cells[name]).role
        is_named = re.search(
            rf"(?<![\w.]){re.escape(name)}(?![\w.(])", f"{args.formula} {args.subset}"
        )
        is_design = role in (Role.CONDITION, Role.BATCH, Role.ID) and not _TYPE.search(name)
        return 1 if _LINEAGE.search(name) else 2 if is_design or is_named else 0

    few = [x for x in cells if x != "sample" and 1 < cells[x].nunique() <= _MOST_GROUPS]
    chosen: list[str] = []
    for name in sorted(filter(rank, few), key=rank):
        if len(cells[[*chosen, name]].drop_duplicates()) <= _MOST_GROUPS:
            chosen.append(name)
    return cells[chosen].copy()


def _fork(lineage: pd.Series, times: Array) -> tuple[Array, float] | None:
    """Which cells are the trunk's, and when it ends, if it is over before several arms begin."""
    codes = pd.factorize(lineage, use_na_sentinel=False)[0]
    is_trunk = codes == pd.Series(times).groupby(codes).median().idxmin()
    if codes.max() < 2:
        return None
    end, start = (
        np.quantile(times[is_trunk], 1 - _MISPLACED_SHARE),
        np.quantile(times[~is_trunk], _MISPLACED_SHARE),
    )
    return (is_trunk, float(np.quantile(times, is_trunk.mean()))) if end <= start else None


def _combined(values: Array, pool: Array) -> Array:
    """The sum in each pool if the values are counts, and otherwise the mean."""
    members = (pool[:, None] == np.arange(pool.max() + 1)).astype(float)
    seen = ~np.isnan(values)
    sums = np.where(seen, values, 0) @ members
    if seen.all() and values.min() >= 0 and not (sums % 1).any():
        return sums
    counts = seen @ members
    return sums / np.where(counts, counts, np.nan)

"""Where a density lives, and how it was sampled: ``domain``, ``quad`` and ``bias``."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, FormulaError, listing, nearest, rows
from ssanova.densities.fitting import MOST_CELLS, Quadrature, row_counts
from ssanova.densities.formulas import stated_domains
from ssanova.densities.points import rounding
from ssanova.densities.quadrature import (
    FEWEST_PANELS,
    ORDER,
    Rule,
    knot_count,
    knots_among,
    panel_edges,
    subdivided,
)
from ssanova.formula import ModelFrame, as_table

# The most knots for each continuous variable, by the number of those. The nodes keep in step.
_KNOTS = {0: 200, 1: 200, 2: 64, 3: 20}
# However coarse the user's quadrature. Fewer could not follow a single peak.
_FEWEST_KNOTS = 6
# Of both kinds. The sums over the quadrature grow with the pairs of their interactions.
_MOST_VARIABLES = 8
# Each is a column of the fit.
_MOST_STRATA = 1000
# gss's: a domain that is not given goes this share of the range beyond the data.
_MARGIN = 0.05
# A single continuous variable can afford these, for a peak at a far value or a jump in the bias.
_PANELS_ALONE = 150

#: Nodes for some variables, and their weights.
Axis = tuple[pd.DataFrame, Array]


@dataclass(frozen=True)
class Support:
    """A continuous variable has the ``edges`` of its panels, and a discrete one its ``levels``.

    ``quad`` is the user's own quadrature. ``bias``, (cells, strata), is the relative chance that a
    value is seen in each stratum, and ``shares`` are the strata's shares of the sample.
    """

    edges: dict[str, Array]
    levels: dict[str, pd.Series]
    quad: Axis | None = None
    bias: Array | None = None
    shares: tuple[float, ...] = (1.0,)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The domain of each continuous variable."""
        return {name: (float(edges[0]), float(edges[-1])) for name, edges in self.edges.items()}

    def axis(self, name: str, order: int, panels: int = 1) -> Axis:
        """The whole domain of one variable, in at least so many panels."""
        if name in self.levels:
            return pd.DataFrame({name: self.levels[name]}), np.ones(len(self.levels[name]))
        rule = self.rule(name, order, panels)
        return pd.DataFrame({name: rule.nodes}), rule.weights

    def rule(self, name: str, order: int, panels: int = 1) -> Rule:
        return Rule.gauss(subdivided(self.edges[name], panels), order)

    def axes(self, order: int = ORDER) -> list[Axis]:
        """Those over which the density integrates to one."""
        own = [] if self.quad is None else [self.quad]
        names = [name for name in (*self.edges, *self.levels) if not own or name not in own[0][0]]
        return own + [self.axis(name, order) for name in names]

    def holds(self, name: str, column: pd.Series) -> Array:
        """Whether each value is in the variable's domain."""
        if name in self.levels:
            return column.isin(self.levels[name].tolist()).to_numpy()
        return column.between(*self.intervals[name]).to_numpy()

    def describe(self, name: str) -> str:
        if name in self.levels:
            return listing(self.levels[name], 6)
        return "[{:.6g}, {:.6g}]".format(*self.intervals[name])

    def quadrature(self, count: float) -> Quadrature:
        """For a sample of this size."""
        tables, weights = zip(*self.axes(), strict=True)
        exposure = count * volumes(weights)[..., None]
        if self.bias is not None:
            exposure = exposure * self.bias.reshape(*exposure.shape[:-1], -1) * self.shares
        return Quadrature(tables, exposure, self.shares)


def volumes(weights: Iterable[Array]) -> Array:
    """The weight of each cell of a grid, from those of its axes."""
    return reduce(np.multiply.outer, weights, np.ones(()))


def read_support(
    frame: ModelFrame,
    domain: Any,
    quad: Any,
    bias: Any,
    nbasis: int | None,
    knot_rows: pd.DataFrame | None,
) -> tuple[Support, int]:
    """The support, and the most knots for a variable."""
    values = frame.values
    domains = _given_domains(frame, domain)
    levels = _levels(values, domains)
    continuous = [name for name in values if name not in levels]
    if len(continuous) not in _KNOTS or values.shape[1] > _MOST_VARIABLES:
        raise FormulaError(
            f"The density has {values.shape[1]} variables ({listing(values)}), but its quadrature "
            f"can bear only {max(_KNOTS)} continuous ones, and {_MOST_VARIABLES} in all. Leave "
            "some out, or fit groups that are independent by themselves."
        )
    own = None if quad is None else _own_quadrature(frame, quad)
    if knot_rows is None:
        most = min([_KNOTS[len(continuous)], *_resolved(own, values[continuous])])
        knots = nbasis or knot_count(row_counts(frame).sum(), most)
    else:
        knots = nbasis or len(knot_rows)
    edges, panels = {}, _PANELS_ALONE if len(continuous) == 1 else FEWEST_PANELS
    for name in continuous:
        x = values[name].to_numpy()
        low, high = domains.get(name) or _default_domain(x, row_counts(frame), name, own)
        candidates = x if knot_rows is None else knot_rows[name].to_numpy()
        edges[name] = panel_edges(knots_among(candidates, knots), low, high, panels)
    support = Support(edges, levels, own)
    _check_within(support, values, "")
    if own is not None:
        _check_within(support, own[0], " of quad")
        _check_reach(own[0], values[[name for name in continuous if name in own[0]]])
    _check_size(support, 1)
    return (support if bias is None else _with_bias(support, bias, list(values))), knots


def _resolved(quad: Axis | None, values: pd.DataFrame) -> Iterator[int]:
    """For each variable of the user's quadrature, the knots that leave a panel's nodes in a gap."""
    for name, column in values.items():
        if quad is not None and name in quad[0]:
            nodes = quad[0][name].drop_duplicates().between(column.min(), column.max()).sum()
            yield max(int(nodes) // ORDER, _FEWEST_KNOTS)


def _given_domains(frame: ModelFrame, domain: Any) -> dict[str, tuple[float, float]]:
    names, domains = list(frame.values), stated_domains(frame.formula)
    if not isinstance(domain, Mapping | pd.DataFrame | None):
        if len(names) > 1:
            raise DataError(f"domain must name its variables, as {{{names[0]!r}: (0, 1)}} does.")
        domain = {names[0]: domain}
    for name, ends in () if domain is None else domain.items():
        if name not in names:
            raise DataError(
                f"domain names {name!r}, which is not in the formula. "
                + nearest(str(name), names, "variables")
            )
        if frame.values[name].dtype == "category":
            raise DataError(
                f"{name} is a factor, whose domain is its levels. Leave it out of domain."
            )
        ends = _interval(name, ends)
        if tuple(domains.setdefault(name, ends)) != ends:
            raise DataError(f"{name} has the domains {domains[name]} and {ends}. Give only one.")
    return {name: _interval(name, ends) for name, ends in domains.items()}


def _interval(name: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = map(float, np.asarray(ends))
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise DataError(f"The domain of {name} must be finite (lower, upper), not {ends!r}.")
    return low, high


def _levels(values: pd.DataFrame, domains: Mapping[str, Any]) -> dict[str, pd.Series]:
    """Of the factors, and of numbers that take two values, which every formula reads as factors."""
    levels = {}
    for name, column in values.items():
        if column.dtype.kind in "mM":
            raise DataError(
                f"{name} holds dates or durations. Convert it to numbers, such as days."
            )
        if column.dtype == "category" or column.isin([column.min(), column.max()]).all():
            levels[name] = column.drop_duplicates().sort_values(ignore_index=True)
            if name in domains:
                raise DataError(
                    f"{name} takes only the values {listing(levels[name])}, which are too few for "
                    "a density on an interval. Leave out its domain."
                )
    return levels


def _default_domain(x: Array, counts: Array, name: str, quad: Axis | None) -> tuple[float, float]:
    if quad is not None and name in quad[0]:
        both = np.append(x, quad[0][name])
        return both.min(), both.max()
    below, above = np.maximum(_MARGIN * np.ptp(x), rounding(x, counts)[2][[0, -1]] / 2)
    return x.min() - below, x.max() + above


def _check_within(support: Support, values: pd.DataFrame, whose: str) -> None:
    for name, column in values.items():
        if (outside := ~support.holds(name, column)).any():
            raise DataError(
                f"{name} is outside its domain, {support.describe(name)}, in "
                f"{rows(outside, values.index, column)}{whose}. "
                "Widen the domain, or leave those rows out."
            )


def _check_reach(nodes: pd.DataFrame, values: pd.DataFrame) -> None:
    """The likelihood of a value that no node is near could be made as high as one liked."""
    for name, column in values.items():
        x = np.unique(nodes[name])
        step = np.diff(x).max(initial=0)
        if (beyond := ~column.between(x[0] - step, x[-1] + step).to_numpy()).any():
            raise DataError(
                f"{name} is beyond the points of quad, {x[0]:.6g} to {x[-1]:.6g}, in "
                f"{rows(beyond, values.index, column)}. The quadrature must cover the data."
            )


def _check_size(support: Support, strata: int) -> None:
    axes = support.axes()
    if (cells := strata * prod(len(table) for table, _ in axes)) > MOST_CELLS:
        sizes = [f"{len(table):,} for {listing(table)}" for table, _ in axes]
        sizes += [f"{strata:,} for bias"] if strata > 1 else []
        raise DataError(
            f"The quadrature needs {cells:,} points ({'; '.join(sizes)}), and the limit is "
            f"{MOST_CELLS:,}. Leave out a variable, join levels, or lower nbasis."
        )


def _own_quadrature(frame: ModelFrame, quad: Any) -> Axis:
    if not isinstance(quad, Mapping) or set(quad) != {"pt", "wt"}:
        raise DataError("quad must be {'pt': a table of points, 'wt': their weights}.")
    points, names = quad["pt"], list(frame.values)
    is_vector = not isinstance(points, Mapping) and np.ndim(points) == 1
    table = as_table({names[0]: points} if is_vector and len(names) == 1 else points)
    if not len(table.columns) or set(table) - set(names):
        raise DataError(
            f"The points of quad have the columns {listing(table) or 'none'}, "
            f"but the density's variables are {listing(names)}."
        )
    weights = _weights(quad["wt"], len(table), "quad['wt']")
    nodes = frame.spec.values(table, list(table))
    return nodes[weights > 0], weights[weights > 0]


def _with_bias(support: Support, bias: Any, names: list[str]) -> Support:
    if (
        not isinstance(bias, Mapping)
        or set(bias) != {"t", "wt", "fun"}
        or not callable(bias["fun"])
    ):
        raise DataError(
            "bias must be {'t': a value for each stratum, 'wt': their shares of the sample, "
            "'fun': a function of t and a table of points}."
        )
    strata = np.atleast_1d(bias["t"])
    shares = _weights(bias["wt"], len(strata), "bias['wt']")
    strata, shares = strata[shares > 0], shares[shares > 0]
    if len(strata) > _MOST_STRATA:
        raise DataError(
            f"bias has {len(strata):,} strata, and the limit is {_MOST_STRATA:,}. "
            "Round t, and give each value's share in 'wt'."
        )
    _check_size(support, len(strata))
    cells = reduce(lambda a, b: a.merge(b, how="cross"), [table for table, _ in support.axes()])
    chances = [
        _weights(bias["fun"](t, cells[names]), len(cells), f"What bias['fun'] gives at t = {t}")
        for t in strata
    ]
    return replace(
        support, bias=np.column_stack(chances), shares=tuple((shares / shares.sum()).tolist())
    )


def _weights(given: Any, count: int, name: str) -> Array:
    try:
        weights = np.asarray(given, float).ravel()
    except (TypeError, ValueError):
        raise DataError(f"{name} must be numbers.") from None
    if len(weights) != count:
        raise DataError(f"{name} must have {count:,} values, but has {len(weights):,}.")
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise DataError(f"{name} must be finite, not negative, and not all zero.")
    return weights

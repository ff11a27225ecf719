"""Which grouping factor is the subject, and how the other random terms stand to it.

A term *nested* in the subject becomes columns of that subject's Z_i. A term *crossed* with it
becomes a penalised block of X, with columns for each of its levels.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError
from ssanova.formula.terms import RandomTerm

Group = tuple[str, ...]
Groups = Mapping[str, pd.Categorical]


@dataclass(frozen=True)
class Grouping:
    """``nested`` and ``crossed`` count into the formula's random terms."""

    subject: Group
    nested: tuple[int, ...]
    crossed: tuple[int, ...] = ()
    crossed_levels: tuple[pd.Index, ...] = ()


@dataclass(frozen=True)
class Census:
    """What choosing a grouping must know of the data: a group's distinct levels, and how many."""

    levels: Callable[[Group], pd.Index]
    count: Callable[[Group], int]

    @classmethod
    def of(cls, groups: Groups, values: pd.DataFrame) -> "Census":
        """The predictors' ``values`` can be counted too."""
        return cls(lambda group: factorize(groups, group)[1], partial(_count, groups, values))

    def nests(self, inner: Group, outer: Group) -> bool:
        """Whether each level of ``inner`` occurs within one level of ``outer`` only."""
        both = tuple(dict.fromkeys(inner + outer))
        return both == inner or self.count(both) == self.count(inner)


def cheapest_grouping(terms: Sequence[RandomTerm], census: Census) -> Grouping:
    """Take as the subject the factor that leaves the smallest systems to solve."""
    groups = list(dict.fromkeys(term.group for term in terms))

    def cost(subject: Group) -> float:
        n = census.count(subject)
        within = sum(census.count(each) for each in groups if census.nests(each, subject))
        across = sum(census.count(each) for each in groups) - within
        return float(across) ** 3 + within * ((within / n) ** 2 + (across + 30) ** 2)

    subject = min(groups, key=cost) if len(groups) > 1 else next(iter(groups), ())
    return grouping_by(subject, terms, census)


def grouping_by(subject: Group, terms: Sequence[RandomTerm], census: Census) -> Grouping:
    nested = tuple(j for j, term in enumerate(terms) if census.nests(term.group, subject))
    crossed = tuple(j for j in range(len(terms)) if j not in nested)
    levels = tuple(census.levels(terms[j].group) for j in crossed)
    return Grouping(subject, nested, crossed, levels)


def factorize(groups: Groups, group: Group) -> tuple[Array, pd.Index]:
    """Each row's code (N,), and the group's levels in sorted order."""
    factors = [groups[name] for name in group]
    if len(factors) == 1:
        return factors[0].codes, factors[0].categories.rename(group[0])
    codes, first = distinct([factor.codes for factor in factors], sort=True)
    arrays = [factor.categories[factor.codes[first]] for factor in factors]
    return codes, pd.MultiIndex.from_arrays(arrays, names=group)


def locate(groups: Groups, group: Group, levels: pd.Index) -> Array:
    """Each row's place among ``levels``, or -1 where its level is not there: (N,)."""
    codes, own = factorize(groups, group)
    places = levels.get_indexer(own)
    if len(group) == 1 and (places < 0).all() and own.astype(str).isin(levels.astype(str)).any():
        raise DataError(
            f"{group[0]} has ids like {own.tolist()[0]!r}, but in the fit they were like "
            f"{levels.tolist()[0]!r}. Convert the column to the same type."
        )
    return np.append(places, -1)[codes]


def gather(parts: Sequence[pd.Index]) -> pd.Index:
    """The ids that several chunks name, sorted."""
    named = [part for part in parts if len(part)]
    return named[0].append(named[1:]).sort_values() if named else pd.Index([])


def distinct(columns: Sequence[Array], sort: bool = False) -> tuple[Array, Array]:
    """Number the distinct rows of some columns (N,): each row's number, and a row for each."""
    rows = len(columns[0])
    codes, size = np.zeros(rows, np.int64), min(rows, 1)
    for column in columns:
        own, values = pd.factorize(column, sort=sort, use_na_sentinel=False)
        if size > 1:
            own, values = pd.factorize(codes * len(values) + own, sort=sort)
        codes, size = own, len(values)
        if size == rows and not sort:
            break
    example = np.empty(size, np.int64)
    example[codes] = np.arange(rows)
    return codes, example


def _count(groups: Groups, values: pd.DataFrame, group: Group) -> int:
    return len(distinct([groups[x].codes if x in groups else values[x] for x in group])[1])

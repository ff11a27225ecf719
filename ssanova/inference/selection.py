"""Which parts of a model a prediction adds up."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from ssanova.formula import Formula
from ssanova.formula.lookup import find_term


@dataclass(frozen=True)
class Selection:
    """``terms`` is None for all of them. ``expressions`` are those that must be evaluated."""

    terms: tuple[str, ...] | None
    expressions: tuple[str, ...]
    offset: bool
    random: bool
    extrapolate: bool

    @classmethod
    def of(
        cls,
        formula: Formula,
        include: str | Iterable[str] | None,
        random: bool = False,
        extrapolate: bool = False,
    ) -> Self:
        terms, offset = None, True
        if include is not None:
            names = [str(x) for x in include] if _is_several(include) else [str(include)]
            offset = "offset" in names and "offset" not in formula.predictors
            named = (name for name in names if not (offset and name == "offset"))
            terms = tuple(dict.fromkeys(x for name in named for x in _labels(formula, name)))
        used = [term for term in formula.terms if terms is None or term.label in terms]
        random = bool(random and formula.random)
        if random:
            used += [term for each in formula.random for term in each.terms]
        expressions = tuple(dict.fromkeys(each for term in used for each in term.expressions))
        return cls(terms, expressions, offset, random, extrapolate)


def _is_several(include: object) -> bool:
    return isinstance(include, Iterable) and not isinstance(include, str)


def _labels(formula: Formula, name: str) -> list[str]:
    """As in gss, "partial" stands for all the parametric terms."""
    fixed = [t.label for t in formula.terms if all(v.kind == "fixed" for v in t.variables)]
    if name == "partial" and fixed and name not in formula.predictors:
        return fixed
    return [find_term(formula, name)]

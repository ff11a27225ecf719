"""What a formula becomes: plain, frozen data that no longer knows of the parser.

An *expression* is the text of one evaluated column, such as ``t``, ``Solar.R`` or ``log(t + 1)``.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Variable:
    """One factor of a term: ``s(t)``, ``g``, ``fixed(x)`` or ``branch(t, sex, at=40)``.

    ``kind`` names a marginal, or is ``"auto"`` where the column's type decides. ``options`` holds
    the remaining arguments as sorted (name, value) pairs.
    """

    label: str
    kind: str
    expressions: tuple[str, ...]
    options: tuple[tuple[str, Any], ...] = ()


@dataclass(frozen=True)
class Term:
    """A main effect, or the tensor product of several variables."""

    variables: tuple[Variable, ...]

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)


@dataclass(frozen=True)
class RandomTerm:
    """``(intercept + terms | group)``. The group ``("a", "b")`` is the factor ``a:b``."""

    label: str
    group: tuple[str, ...]
    intercept: bool
    terms: tuple[Term, ...]
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """A parsed model. ``response`` has two expressions for ``cbind(successes, failures)``."""

    text: str
    response: tuple[str, ...]
    intercept: bool
    terms: tuple[Term, ...]
    random: tuple[RandomTerm, ...]
    offsets: tuple[str, ...]

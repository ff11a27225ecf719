"""What a formula becomes: plain, frozen data that no longer knows of the parser.

An *expression* is the text of one evaluated column, such as ``t``, ``Solar.R`` or ``log(t + 1)``.
That of a plain column is its name, without backticks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ssanova.formula.syntax import quote

#: The factor that tells the responses of ``mvbind()`` apart.
RESPONSE = "response"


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

    @property
    def is_factor(self) -> bool:
        return self.kind in ("nominal", "ordinal", "treatment")

    @property
    def factor(self) -> str | None:
        """The expression that is read as a factor, whatever its column holds."""
        return self.expressions[-1] if self.is_factor or self.kind == "branch" else None


@dataclass(frozen=True)
class Term:
    """A main effect, or the tensor product of several variables.

    In a mixture, a ``common`` term has the same coefficients in every cluster.
    """

    variables: tuple[Variable, ...]
    common: bool = False

    @property
    def label(self) -> str:
        label = ":".join(variable.label for variable in self.variables)
        return f"common({label})" if self.common else label

    @property
    def expressions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each for v in self.variables for each in v.expressions))

    def substitute(self, new: Mapping[Variable, Variable]) -> "Term":
        return replace(self, variables=tuple(new.get(each, each) for each in self.variables))


@dataclass(frozen=True)
class RandomTerm:
    """``(intercept + terms | group)``. The group ``("a", "b")`` is the factor ``a:b``.

    ``nested`` marks gss's ``~trt|id``, in which each id has a single level of trt. In a mixture, a
    ``common`` term has the same covariance in every cluster.
    """

    label: str
    group: tuple[str, ...]
    intercept: bool
    terms: tuple[Term, ...]
    correlated: bool
    nested: bool = False
    common: bool = False


@dataclass(frozen=True)
class Censoring:
    """The expressions of a response's limits. With ``missing``, an empty cell is below them."""

    lower: str | None
    upper: str | None
    missing: bool = False

    @property
    def limits(self) -> dict[str, str]:
        given = {"lower": self.lower, "upper": self.upper}
        return {side: each for side, each in given.items() if each is not None}


@dataclass(frozen=True)
class Formula:
    """A parsed model. ``response`` has two expressions for ``cbind(successes, failures)``.

    ``has_bars`` is true if a random effect is written in the formula itself, not in gss's argument.
    ``columns``, ``constants`` and ``functions`` are what it uses of the table and of the context.
    ``typed`` labels the bare variables that gss's ``type`` made smooth, which a factor ignores.
    ``covariates`` are further expressions to evaluate, which the model of the errors needs.
    ``several`` are the responses of ``mvbind()``, and ``response`` is then only its text.
    """

    text: str
    response: tuple[str, ...]
    intercept: bool
    terms: tuple[Term, ...]
    random: tuple[RandomTerm, ...]
    offsets: tuple[str, ...]
    has_bars: bool = False
    columns: tuple[str, ...] = ()
    constants: tuple[tuple[str, Any], ...] = ()
    functions: tuple[str, ...] = ()
    typed: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    censoring: Censoring | None = None
    several: tuple[str, ...] = ()

    @property
    def left_side(self) -> tuple[str, ...]:
        """The expressions of the responses, and of any limits."""
        limits = self.censoring.limits.values() if self.censoring else ()
        return self.several or (*self.response, *limits)

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables of the mean and of the random effects."""
        terms = (*self.terms, *(term for random in self.random for term in random.terms))
        return tuple(dict.fromkeys(variable for term in terms for variable in term.variables))

    @property
    def predictors(self) -> tuple[str, ...]:
        """The expressions that the mean needs."""
        return tuple(dict.fromkeys(each for term in self.terms for each in term.expressions))

    @property
    def common(self) -> tuple[str, ...]:
        """The labels of the terms that a mixture's clusters have in common."""
        return tuple(term.label for term in self.terms if term.common)

    @property
    def own_predictors(self) -> tuple[str, ...]:
        """The expressions of the other terms."""
        return replace(self, terms=tuple(x for x in self.terms if not x.common)).predictors

    @property
    def expressions(self) -> tuple[str, ...]:
        """The expressions of the mean, of the random effects' left sides, and of the errors."""
        return tuple(dict.fromkeys([*Term(self.variables).expressions, *self.covariates]))

    @property
    def optional(self) -> frozenset[str]:
        """The expressions that may be missing: factors that only ``branch()`` uses."""
        branching = {v.expressions[-1] for v in self.variables if v.kind == "branch"}
        return frozenset(branching) - {
            each
            for v in self.variables
            for each in (v.expressions[:-1] if v.kind == "branch" else v.expressions)
        }

    @property
    def groups(self) -> tuple[str, ...]:
        """The expressions of the grouping factors."""
        return tuple(dict.fromkeys(each for random in self.random for each in random.group))

    def substitute(self, new: Mapping[Variable, Variable]) -> "Formula":
        """The same formula with some variables exchanged for others."""

        def exchanged(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(term.substitute(new) for term in terms)

        random = tuple(replace(each, terms=exchanged(each.terms)) for each in self.random)
        return replace(self, terms=exchanged(self.terms), random=random)

    def __str__(self) -> str:
        def spelt(expression: str) -> str:
            return quote(expression) if expression in self.columns else expression

        response = ", ".join(map(spelt, self.response))
        terms = [
            "1" if self.intercept else "0",
            *(term.label for term in self.terms),
            *("common" * term.common + term.label for term in self.random),
            *(f"offset({spelt(offset)})" for offset in self.offsets),
        ]
        left = f"cbind({response})" if len(self.response) > 1 else response
        if self.censoring:
            limits = [f"{side}={spelt(each)}" for side, each in self.censoring.limits.items()]
            left = (
                f"censored({', '.join([left, *limits])}{', missing=True' * self.censoring.missing})"
            )
        return f"{left} ~ {' + '.join(terms)}"

"""The text of ``errors=``, such as ``"ar1(t) + var(sample) + student(gene)"``."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from ssanova.core import FormulaError, argument
from ssanova.formula.bars import grouping_factors
from ssanova.formula.reader import read
from ssanova.formula.scope import Scope
from ssanova.formula.syntax import Call, Name, Node, names_in, operands, quote, unbracketed, walk
from ssanova.formula.terms import RESPONSE, Formula

_KNOWN = "var(g), var(s(t)), var(cluster), student(id), student(), ar1(t), matern(t) and fpc(t)"
_PROCESSES = "ar1", "matern", "fpc"


@dataclass(frozen=True)
class ErrorTerms:
    """What is asked of the errors, in expressions of the table's columns.

    ``student`` names the factor whose levels have a scale each; it is empty for the rows, and None
    for normal errors. ``process`` is a key of `PROCESSES`, which runs along ``time`` within each
    level of ``series``, or else within each subject. ``given`` holds the process's own settings.
    """

    text: str = ""
    factors: tuple[tuple[str, ...], ...] = ()  # var(g) and var(g:h)
    smooths: tuple[str, ...] = ()  # var(s(t))
    by_cluster: bool = False
    student: tuple[str, ...] | None = None
    process: str | None = None
    time: str | None = None
    series: tuple[str, ...] = ()
    nugget: bool = True
    given: Any = field(default=None, compare=False)
    power: float = 1.0  # of fpc(), which below 1 tempers its covariance

    @property
    def as_in_gss(self) -> bool:
        """Whether this is ``ssanova9``'s model, whose criterion chooses the process too."""
        return self.process not in (None, *_PROCESSES)

    @property
    def is_valid(self) -> bool:
        """Rows cannot have independent scales and be correlated too."""
        return not (self.student == () and self.process)

    @property
    def only_subject_scales(self) -> bool:
        return bool(self.student) and self == ErrorTerms(self.text, student=self.student)

    @property
    def groups(self) -> tuple[str, ...]:
        """The expressions that are read as factors."""
        names = (*sum(self.factors, ()), *(self.student or ()), *self.series)
        return tuple(dict.fromkeys(names))

    def __add__(self, other: "ErrorTerms") -> "ErrorTerms":
        """The terms of both. At most one of the two has a process, and one a ``student``."""
        return replace(
            other if other.process else self,
            text=" + ".join(filter(None, [self.text, other.text])),
            factors=tuple(dict.fromkeys(self.factors + other.factors)),
            smooths=tuple(dict.fromkeys(self.smooths + other.smooths)),
            by_cluster=self.by_cluster or other.by_cluster,
            student=self.student if other.student is None else other.student,
        )


def spelt(formula: Formula, *expressions: str) -> str:
    """Expressions as ``errors=`` must have them written, joined by colons."""
    return ":".join(quote(each) if each in formula.columns else each for each in expressions)


def student_term(formula: Formula, group: tuple[str, ...]) -> ErrorTerms:
    return ErrorTerms(f"student({spelt(formula, *group)})", student=group)


def variance_term(formula: Formula, group: tuple[str, ...]) -> ErrorTerms:
    return ErrorTerms(f"var({spelt(formula, *group)})", factors=(group,))


def smooth_variance_term(formula: Formula, name: str) -> ErrorTerms:
    return ErrorTerms(f"var(s({spelt(formula, name)}))", smooths=(name,))


def process_term(formula: Formula, process: str, time: str, series: tuple[str, ...]) -> ErrorTerms:
    along = "|".join(filter(None, [spelt(formula, time), spelt(formula, *series)]))
    return ErrorTerms(f"{process}({along})", process=process, time=time, series=series)


def by_response(terms: ErrorTerms | None, formula: Formula) -> ErrorTerms | None:
    """Each response of ``mvbind()`` has a variance of its own, and a serial process of its own."""
    if not formula.several:
        return terms
    terms = terms or ErrorTerms()
    if terms.process in ("ar1", "matern") and RESPONSE not in terms.series:
        terms = replace(terms, series=(*terms.series, RESPONSE))
    has_variances = any(RESPONSE in group for group in terms.factors)
    return terms if has_variances else terms + variance_term(formula, (RESPONSE,))


def fpc_term(formula: Formula, time: str, power: float) -> ErrorTerms:
    option = "" if power == 1 else f", power={power:g}"
    return ErrorTerms(f"fpc({spelt(formula, time)}{option})", process="fpc", time=time, power=power)


def parse_errors(
    text: Any,
    formula: Formula,
    columns: Iterable[Any],
    context: Mapping[str, Any] | None = None,
    clustered: bool = False,
) -> tuple[ErrorTerms, Formula]:
    """The terms, and the formula with what they need added to what it reads.

    Examples
    --------
    >>> from ssanova.formula import parse
    >>> columns = ["y", "t", "id", "g"]
    >>> terms, _ = parse_errors("var(g) + ar1(t|id/g)", parse("y ~ s(t)", columns), columns)
    >>> terms.factors, terms.process, terms.time, terms.series
    ((('g',),), 'ar1', 't', ('id', 'g'))
    """
    if not isinstance(text, str):
        raise FormulaError(
            argument("errors") + f" takes text such as 'ar1(t) + var(g)', or 'auto', not {text!r}."
        )
    scope, terms = Scope(columns, context), ErrorTerms(text.strip())
    nodes = list(dict.fromkeys(_addends(read(text))))
    for node in nodes:
        terms = _with_term(terms, node, scope, clustered)
    if not terms.is_valid:
        raise FormulaError(
            f"student() cannot be combined with {terms.process}(): the first gives each row an "
            "independent scale, and the second ties the rows together. Use student(id), or leave "
            "one out."
        )
    names = (name for tree in scope.trees.values() for name in names_in(tree))
    return terms, replace(
        formula,
        covariates=tuple(dict.fromkeys([*terms.smooths, *filter(None, [terms.time])])),
        columns=tuple(
            dict.fromkeys([*formula.columns, *(x for x in names if x in scope.available)])
        ),
        constants=tuple({**dict(formula.constants), **scope.constants}.items()),
        functions=tuple(dict.fromkeys([*formula.functions, *scope.functions])),
    )


def _addends(tree: Node) -> list[Node]:
    pending, found = [tree], []
    while pending:
        node = unbracketed(pending.pop())
        parts = operands(node, "+")
        pending += parts[::-1]
        found += [] if parts else [node]
    return found


def _with_term(terms: ErrorTerms, node: Node, scope: Scope, clustered: bool) -> ErrorTerms:
    match node:
        case Call("var", (Name("cluster"),), ()) if clustered:
            return replace(terms, by_cluster=True)
        case Call("var", (Name("cluster"),), ()) if "cluster" not in scope.available:
            raise node.place.error("var(cluster) is for a mixture. One population has no clusters.")
        case Call("var", (Call("s", (inner,), ()),), ()):
            return replace(terms, smooths=(*terms.smooths, scope.expression(inner)))
        case Call("var", (inner,), ()) if not any(operands(x, "s", "+", "*") for x in walk(inner)):
            return replace(terms, factors=(*terms.factors, grouping_factors(inner, scope)[-1]))
        case Call("var"):
            raise node.place.error(
                "var() takes one factor or one smooth, as in var(g), var(g:h) or var(s(t)). "
                "For several, add them: var(g) + var(s(t))."
            )
        case Call("student", inner, ()) if len(inner) < 2:
            if terms.student is not None:
                raise node.place.error("The errors can have only one student() term.")
            return replace(terms, student=grouping_factors(inner[0], scope)[-1] if inner else ())
        case Call(process, (inner,), options) if process in _PROCESSES:
            if terms.process:
                raise node.place.error("The errors can have only one of ar1(), matern() and fpc().")
            time, *within = operands(inner, "|") or [inner]
            return replace(
                terms,
                process=process,
                time=scope.expression(time),
                series=grouping_factors(within[0], scope)[-1] if within else (),
                nugget=process == "fpc" or _nugget(node, dict(options), scope),
                power=_power(node, dict(options), scope) if process == "fpc" else 1.0,
            )
    raise node.place.error(f"{node} is not a term of the errors. They are {_KNOWN}.")


def _nugget(node: Node, options: dict[str, Node], scope: Scope) -> bool:
    value = scope.option(options.pop("nugget")) if "nugget" in options else True
    if options or not isinstance(value, bool):
        raise node.place.error("The only option here is nugget=True or nugget=False.")
    return value


def _power(node: Node, options: dict[str, Node], scope: Scope) -> float:
    value = scope.option(options.pop("power")) if "power" in options else 1.0
    if (
        options
        or isinstance(value, bool)
        or not isinstance(value, Real)
        or not 0 < float(value) <= 1
    ):
        raise node.place.error("The only option here is a power above 0 and up to 1, as power=0.5.")
    return float(value)

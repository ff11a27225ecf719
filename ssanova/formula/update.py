"""R's ``update``: a formula in which a dot stands for the same side of an earlier one."""

from ssanova.core import FormulaError
from ssanova.formula.reader import read
from ssanova.formula.syntax import Call, Node, operands, walk


def updated(old: str, change: str) -> str:
    """The text of the new formula.

    Examples
    --------
    >>> updated("y ~ s(t) + g", "log(.) ~ . + (1|id)")
    'log(y) ~ s(t) + g + (1|id)'
    >>> updated("y ~ s(t) + g", "~ . * h")
    'y ~ (s(t) + g) * h'
    """
    if not isinstance(change, str):
        raise FormulaError(f"update takes text such as '. ~ . + x', not {change!r}.")
    change = f". {change.strip()}" if change.lstrip().startswith("~") else change
    tree = read(change)
    if len(sides := operands(tree, "~")) != 2:
        raise tree.place.error("An update is written as a formula, such as . ~ . + x.")
    response, terms = map(str, operands(read(old), "~"))
    leading = _leading_addend(sides[1])
    texts = [(dot, response) for dot in _dots(sides[0])]
    texts += [(dot, terms if dot is leading else f"({terms})") for dot in _dots(sides[1])]
    for dot, text in reversed(texts):
        change = change[: dot.place.start] + text + change[dot.place.stop :]
    return change


def _dots(node: Node) -> list[Node]:
    return [each for each in walk(node) if isinstance(each, Call) and each.function == "."]


def _leading_addend(node: Node) -> Node:
    """The one place where a sum needs no brackets."""
    while len(parts := operands(node, "+", "-")) == 2:
        node = parts[0]
    return node

"""The part that each name plays in a formula, known before there is a table to check it against."""

from dataclasses import dataclass
from typing import Self

from ssanova.formula import CONSTANTS, Node, names_in, operands, read, walk


@dataclass(frozen=True)
class Roles:
    """``groups`` stand only after a bar, or are the subject, which then comes first."""

    response: tuple[str, ...]
    predictors: tuple[str, ...]
    groups: tuple[str, ...]

    @classmethod
    def of(cls, formula: str, subject: str | None) -> Self:
        tree = read(formula)
        sides = operands(tree, "~")
        if len(sides) != 2:
            raise tree.place.error("A formula is a response, one ~ and the terms, as in y ~ s(t).")
        bars = (operands(node, "|", "||") for node in walk(sides[1]))
        grouping = [name for bar in bars if bar for name in names_in(bar[-1])]
        predictors = _names(sides[1])
        for name in grouping:
            if name in predictors:
                predictors.remove(name)
        groups = [subject] * (subject is not None) + [x for x in grouping if x not in predictors]
        return cls(
            response=tuple(_names(sides[0]) or names_in(sides[0])),
            predictors=tuple(dict.fromkeys(predictors)),
            groups=tuple(dict.fromkeys(filter(None, groups))),
        )


def _names(node: Node) -> list[str]:
    return [name for name in names_in(node) if name not in CONSTANTS]

"""The largest formula that is read. Everything that follows a tree may then do so by recursion."""

from ssanova.formula.syntax import Call, Node, Place, children

# Names, numbers and signs in a formula, so that a huge one is refused quickly.
MOST_TOKENS = 20_000
# Levels of nesting, to stay within Python's limit on recursion.
MOST_DEPTH = 200


def check_depth(tree: Node, sums_are_flat: bool = False) -> None:
    """Every operator and bracket is a level, except the + and - between the terms of a formula."""
    pending = [(tree, 0, sums_are_flat)]
    while pending:
        node, depth, flat = pending.pop()
        if depth > MOST_DEPTH:
            raise too_deep(node.place)
        if isinstance(node, Call):
            flat = flat and not node.function[0].isalpha()
            continues = flat and node.function in ("+", "-") and len(node.arguments) == 2
            for position, child in enumerate(children(node)):
                pending.append((child, depth + (position > 0 or not continues), flat))


def too_deep(place: Place) -> ValueError:
    return place.error(
        f"The formula is nested too deeply: the limit is {MOST_DEPTH} levels of brackets and "
        "operators. Calculate part of it as a column of the table."
    )


def too_long(place: Place) -> ValueError:
    return place.error(
        f"The formula is past the limit of {MOST_TOKENS:,} names, numbers and signs. Calculate "
        "part of it as a column of the table."
    )

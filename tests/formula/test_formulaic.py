"""We use parts of formulaic that its public interface does not promise."""

import importlib

import formulaic
import pytest

from ssanova.formula import parse, read

MOVED = (
    f"formulaic {formulaic.__version__} has moved or changed {{}}, which ssanova/formula/"
    "precedence.py and algebra.py rely on. Adapt those, or cap formulaic's version in setup.cfg."
)
USED = {
    "formulaic.parser": ["DefaultOperatorResolver"],
    "formulaic.parser.algos": ["tokens_to_ast"],
    "formulaic.parser.types": [
        "Factor",
        "Operator",
        "OperatorResolver",
        "OrderedSet",
        "Term",
        "Token",
    ],
}


@pytest.mark.parametrize("path", [f"{module}.{name}" for module in USED for name in USED[module]])
def test_what_we_import_from_inside_formulaic_is_still_there(path):
    module, _, name = path.rpartition(".")
    try:
        getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        pytest.fail(MOVED.format(path), pytrace=False)


def test_its_shunting_yard_and_operators_still_work_as_we_call_them():
    try:
        tree, formula = read("-a + b * c"), parse("y ~ a * b - a + c/b", [*"yabc"])
    except (AttributeError, KeyError, TypeError) as error:
        pytest.fail(MOVED.format(f"its parser's workings ({error!r})"), pytrace=False)
    assert list(map(str, tree.arguments)) == ["-a", "b * c"], MOVED.format("tokens_to_ast")
    assert str(formula) == "y ~ 1 + b + c + a:b + b:c", MOVED.format("its operators on terms")

import pandas as pd
import pytest

from ssanova.core.errors import DataError, FormulaError
from ssanova.formula import model_frame, parse

TABLE = pd.DataFrame(
    {
        "y": [1.0, 2, 3, 4],
        "t": [0, 1, 0, 2],
        "trt": [5, 5, 6, 6],
        "id": [1, 1, 2, 2],
        "g": [*"abab"],
    }
)


def kinds(formula):
    return {each.label: (each.kind, dict(each.options)) for each in formula.variables}


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("linear", ("linear", {})),
        (["cubic", [0, 5]], ("cubic", {"domain": (0, 5)})),
        (("per", (0, 24)), ("periodic", {"domain": (0, 24)})),
        (("cubic.per", (0, 24)), ("periodic", {"domain": (0, 24)})),
        (("linear.per", (0, 24)), ("linear_periodic", {"domain": (0, 24)})),
        ("tp", ("thin_plate", {})),
        (("tp", 3), ("thin_plate", {"order": 3})),
        (("tp", {"order": 3}), ("thin_plate", {"order": 3})),
        ("nominal", ("nominal", {})),
        ("ordinal", ("ordinal", {})),
    ],
)
def test_type_takes_each_of_the_forms_of_gss(form, expected):
    formula = parse("y ~ t * g", TABLE, type={"t": form})
    assert kinds(formula) == {"t": expected, "g": ("auto", {})}


def test_type_finds_a_transformed_variable_however_it_is_spaced():
    formula = parse("y ~ log(t + 1)", TABLE, type={"log(t+1)": "linear"})
    assert kinds(formula) == {"log(t + 1)": ("linear", {})}


def test_one_type_for_all_variables_is_ignored_by_factors():
    frame = model_frame(parse("y ~ t * g", TABLE, type="linear"), TABLE)
    assert kinds(frame.formula) == {"t": ("linear", {}), "g": ("auto", {})}


def test_type_leaves_a_random_slope_a_slope():
    formula = parse("y ~ t + (t|id)", TABLE, type={"t": "linear"})
    assert formula.random[0].terms[0].variables[0].kind == "auto"


def test_random_with_a_factor_gives_each_level_its_own_variance():
    formula = parse("y ~ t", TABLE, random="~1|g + trt|id")
    first, second = formula.random
    assert (first.group, first.intercept, first.terms) == (("g",), True, ())
    assert (second.group, second.intercept, second.correlated) == (("id",), False, False)
    assert not formula.has_bars
    assert list(model_frame(formula, TABLE).values["trt"].cat.categories) == [5, 6]


def test_random_is_not_mistaken_for_a_slope():
    with pytest.raises(DataError, match=r"t varies within id 1.*\(1 \+ t\|id\)"):
        model_frame(parse("y ~ t", TABLE, random="~t|id"), TABLE)


def test_partial_adds_fixed_terms():
    assert (
        parse("y ~ t", TABLE, partial="~trt + g").terms
        == parse("y ~ t + fixed(trt) + fixed(g)", TABLE).terms
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"type": {"tt": "linear"}}, "'tt', which is no variable.*'t'"),
        ({"type": {"t": "torus"}}, "Give one of cubic"),
        ({"type": {"t": "per"}}, "one period"),
        ({"type": {"t": ("tp", {"mesh": 1})}}, "only a thin plate's order"),
        ({"type": {"trt": "linear"}}, r"fixed\(trt\) already says"),
        ({"random": "~1 + t|id"}, "in the formula itself"),
        ({"random": "~id"}, r"takes '~1\|id'"),
        ({"random": "~1|g"}, "twice"),
        ({"partial": "y ~ id"}, "nothing before its ~"),
        ({"partial": ["id"]}, "as text"),
    ],
)
def test_a_faulty_argument_is_refused_with_its_remedy(arguments, message):
    with pytest.raises(FormulaError, match=message):
        parse("y ~ t + fixed(trt) + (1|g)", TABLE, **arguments)

import pickle
import re
import subprocess
import sys
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssanova.core.errors import FormulaError
from ssanova.formula import RandomTerm, Term, Variable, parse
from ssanova.formula.lookup import find_term

COLUMNS = ["y", "n", "t", "x", "g", "id", "Solar.R", "time point"]


def variable(text, **arguments):
    (term,) = parse(f"y ~ {text}", COLUMNS, **arguments).terms
    (only,) = term.variables
    return only.kind, only.expressions, dict(only.options)


def refused(text, message, **arguments):
    with pytest.raises(FormulaError, match=re.escape(message)):
        parse(text, COLUMNS, **arguments)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t", ("auto", ("t",), {})),
        ("`time point`", ("auto", ("time point",), {})),
        ("s(log(t+1))", ("cubic", ("log(t + 1)",), {})),
        ("s(t, x, order=3)", ("thin_plate", ("t", "x"), {"order": 3})),
        ("s(t, kind='linear', domain=[-1, 2])", ("linear", ("t",), {"domain": (-1, 2)})),
        (
            's(t, kind="periodic", domain=c(0, 2*pi))',
            ("periodic", ("t",), {"domain": (0, 2 * np.pi)}),
        ),
        ("C(g)", ("nominal", ("g",), {})),
        ("ordered(g)", ("ordinal", ("g",), {})),
        ("fixed(factor(g))", ("fixed", ("factor(g)",), {})),
        ("branch(t, g, at=4, join='slope')", ("branch", ("t", "g"), {"at": 4, "join": "slope"})),
        ("jump(t, at=(1, 2), kink=TRUE)", ("jump", ("t",), {"at": (1, 2), "kink": True})),
        ("jump(t, at='2024-03-01')", ("jump", ("t",), {"at": "2024-03-01"})),
    ],
)
def test_each_kind_of_term_becomes_its_variable(text, expected):
    assert variable(text) == expected


def test_an_option_from_the_context_becomes_plain_data():
    context = {"steps": np.array([1.0, 2.0]), "day": date(2024, 3, 1)}
    assert repr(variable("jump(t, at=steps)", context=context)[2]) == "{'at': (1.0, 2.0)}"
    assert variable("jump(t, at=day)", context=context)[2] == {"at": "2024-03-01T00:00:00"}


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("y~s(t)*g+(1|id/g)", "y ~ 1 + s(t) + g + s(t):g + (1|id) + (1|id:g)"),
        ("cbind(y,n-y) ~ offset(log(n))+t-1", "cbind(y, n - y) ~ 0 + t + offset(log(n))"),
        ("`time point` ~ s(t, kind='linear')", "`time point` ~ 1 + s(t)"),
        ("y ~ s(t, kind='linear') + s(t):g", "y ~ 1 + s(t, kind='linear') + s(t):g"),
        ("y ~ factor(g) + C(g) + s(t) +\n s( `t` )", "y ~ 1 + factor(g) + s(t)"),
    ],
)
def test_a_formula_prints_the_terms_that_it_became(text, printed):
    assert str(parse(text, COLUMNS)) == printed


def test_bars_have_their_own_intercept_and_leave_the_mean_alone():
    formula = parse("y ~ x + (0 + g|id) + (t||factor(n))", COLUMNS)
    g, t = (Term((Variable(name, "auto", (name,)),)) for name in "gt")
    assert formula.random == (
        RandomTerm("(0 + g|id)", ("id",), False, (g,), True),
        RandomTerm("(t||n)", ("n",), True, (t,), False),
    )
    assert (formula.intercept, formula.has_bars, formula.predictors) == (True, True, ("x",))


def test_a_formula_survives_pickling():
    formula = parse("y ~ s(t) * g + (s(t)|id)", COLUMNS)
    assert pickle.loads(pickle.dumps(formula)) == formula


@pytest.mark.parametrize(("wrong", "right"), [("Solar_R", "Solar.R"), ("ID", "id")])
def test_a_misspelt_column_is_refused_with_the_nearest_name(wrong, right):
    refused(f"y ~ s({wrong})", f"no column '{wrong}'. Did you mean '{right}'?")


def test_an_error_underlines_its_culprit():
    refused("y ~ t + s(tme)", "\n    y ~ t + s(tme)\n              ^^^")


@pytest.mark.parametrize(
    ("term", "instead"),
    [
        ("s(t, by=g)", "s(t) * g"),
        ("s(id, bs='re')", "(1|id)"),
        ("s(id, t, bs='re')", "(0 + t|id)"),
        ("s(t, id, bs='fs')", "(s(t)|id)"),
        ("s(t, id, bs='fs', m=1)", "(s(t, kind='linear')|id)"),
        ("s(t, by=g, m=1)", "s(t, kind='linear') * g"),
        ("s(t, k=10)", "s(t)"),
        ("te(t, x)", "s(t) * s(x)"),
        ("ti(t, x)", "s(t):s(x)"),
        ("poly(t, 2)", "fixed(t) + fixed(t^2)"),
    ],
)
def test_a_term_of_mgcv_is_refused_with_a_formula_that_works(term, instead):
    with pytest.raises(FormulaError) as error:
        parse(f"y ~ {term}", COLUMNS)
    assert instead in str(error.value).splitlines()[0]
    parse(f"y ~ {instead}", COLUMNS)


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("g:t", "s(t):g"),
        ("g : s(t)", "s(t):g"),
        ("t", "s(t)"),
        ("1", "1"),
        ("jump(t)", "jump(t, at=3)"),
        ("branch(t, id)", "branch(t, id, at=1)"),
        ("time point:g", "g:`time point`"),
        ("s(n)", "n"),
        ("log(x+1)", "fixed(log(x + 1))"),
    ],
)
def test_a_term_is_found_by_its_variables_in_any_order(name, label):
    text = "s(t) * g + jump(t, at=3) + branch(t, id, at=1) + `time point`:g + n + fixed(log(x+1))"
    assert find_term(parse(f"y ~ {text}", COLUMNS), name) == label


def test_an_unknown_or_ambiguous_term_is_refused_with_the_choices():
    formula = parse("y ~ 0 + s(t) + factor(t)", COLUMNS)
    for name in ("x", "1", "t:t"):
        with pytest.raises(FormulaError, match=r"Its terms are: s\(t\), factor\(t\)"):
            find_term(formula, name)
    with pytest.raises(FormulaError, match=r"could be s\(t\) or factor\(t\)"):
        find_term(formula, "t")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is missing"),
        ("~ t", "A formula is a response"),
        ("y ~ t ~ x", "one ~"),
        ("y = t", "before a ~"),
        ("y ~ t +", "is missing"),
        ("y ~ s(t", "never closed"),
        ("y ~ t)", "closes nothing"),
        ("y ~ time point", "backticks"),
        ("y ~ 't'", "without quotes"),
        ("y ~ d$t", "without its table"),
        ("y ~ t + 1|id", "goes in parentheses"),
        ("y ~ (1|id + g)", "(1|a) + (1|b)"),
        ("y ~ (0|id)", "no random effect"),
        ("y ~ t * (1|id)", "cannot be part of an interaction"),
        ("y ~ t - offset(x)", "offset(-x)"),
        ("y ~ 2 * t", "I()"),
        ("y ~ t > 2", "inside I()"),
        ("y ~ t^0.5", "I(x^0.5)"),
        ("y ~ I(t == !x)", "parentheses"),
        ("y ~ 0", "nothing to fit"),
        ("y ~ s(y)", "y is the response"),
        ("y ~ log(s(t))", "cannot stand inside"),
        ("y ~ np.log(t)", "Write log(), without a module"),
        ("y ~ fixed(t + x)", "its own fixed()"),
        ("y ~ s(t, 5)", "s() is written"),
        ("y ~ s(t, t)", "twice"),
        ("y ~ s(t, kind=linear)", "in quotes ('linear')"),
        ("y ~ s(t, kind='per')", "The kinds are: cubic, linear, periodic"),
        ("y ~ s(t, kind='periodic')", "one period as its domain"),
        ("y ~ s(t, domain=(2, 1))", "(lower, upper)"),
        ("y ~ s(t, domain=(0, Inf))", "finite numbers"),
        ("y ~ s(t, x, kind='cubic')", "s(x) * s(y)"),
        ("y ~ s(t, x, order=1)", "whole number from 2"),
        ("y ~ s(t, knots=3)", "no argument knots"),
        ("y ~ branch(t, g)", "at=40"),
        ("y ~ branch(t, g, at=1, join='smooth')", "'value' or 'slope'"),
        ("y ~ jump(t, at=(1, 1))", "distinct"),
        ("y ~ jump(t, at='03/01/2024')", "'2024-03-01'"),
        ("y ~ jump(t, at='')", "'2024-03-01'"),
        ("y ~ I(t * 1e999)", "too large"),
        ("cbind(y) ~ t", "two columns"),
        ("y ~ " + "(" * 2000 + "t" + ")" * 2000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_formula_is_refused_with_its_remedy(text, message):
    refused(text, message)


@pytest.mark.parametrize(
    "term",
    ["eval('t')", "I(t.real)", "t.sum()", "I(t[0])", "{t + 1}", "I(lambda: t)", "I(t if t else x)"],
)
def test_python_is_not_part_of_the_language(term):
    with pytest.raises(FormulaError):
        parse(f"y ~ {term}", COLUMNS)


@pytest.mark.parametrize("terms", [".^10", ".*.*.", "*".join(f"x{i}" for i in range(40))])
def test_an_absurd_expansion_is_refused_with_the_limit(terms):
    with pytest.raises(FormulaError, match="limit of 1000"):
        parse(f"y ~ {terms}", ["y", *(f"x{i}" for i in range(50))])


def test_a_high_power_of_few_terms_is_cheap():
    assert len(parse("y ~ (t + x + g)^1000000000", COLUMNS).terms) == 7


PIECES = ["t", "g", "1", "0", ".", "s(", "I(", "jump(t,", "at=", "c(", "'a'", "%in%", "||"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES + list("+-*/:^|()[],~!`")), max_size=9))
def test_any_text_gives_a_formula_or_a_formula_error(pieces):
    try:
        formula = parse("y ~ " + " ".join(pieces), COLUMNS)
    except FormulaError:
        return
    assert formula.response == ("y",)


def test_formulaic_is_not_imported_until_a_formula_is_read():
    script = "import sys, ssanova.formula; sys.exit('formulaic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0

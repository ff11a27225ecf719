"""A program written against any release keeps working: things may be added, but not taken away."""

import json
from pathlib import Path

import pytest

import ssanova
from tests.released.describe import describe

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def breaks(before, now):
    """The ways in which a call that suited the parameters ``before`` could fail or differ now."""
    kinds, defaults = ({p[0]: p[j] for p in now} for j in (1, 2))
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR"):
            if kind not in kinds.values():
                yield f"*{name} is gone"
        elif name not in kinds:
            yield f"{name} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and now[place][:2] != [name, kind]:
            yield f"{name} has moved"
        elif default not in (None, defaults[name]):
            yield f"{name} has another default"
    known = {p[0] for p in before}
    for name, kind, default in now:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new, and required"


def test_the_comparison_of_parameters_sees_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(breaks([a], [a, b]))
    assert list(breaks([a, b], [a])) == ["b is gone"]
    assert list(breaks([a], [b, a])) == ["a has moved"]
    assert list(breaks([b], [[*b[:2], "2"]])) == ["b has another default"]
    assert list(breaks([], [a])) == ["a is new, and required"]


def test_every_name_and_attribute_is_still_there(released, today):
    for owner, members in released["members"].items():
        assert set(members) <= set(today["members"][owner]), owner


def test_every_call_still_means_the_same(released, today):
    for owner, members in released["members"].items():
        for name, before in members.items():
            now = today["members"][owner][name]
            assert (before is None) == (now is None), f"{owner}.{name}"
            assert not list(breaks(before or [], now or [])), f"{owner}.{name}"


def test_tables_keep_their_columns_in_place(released, today):
    for name, columns in released["columns"].items():
        assert today["columns"][name][: len(columns)] == columns, name


def test_every_flag_takes_what_it_took(released, today):
    for flag, (*meaning, choices) in released["flags"].items():
        *now, choices_now = today["flags"][flag]
        assert now == meaning, flag
        assert choices_now is None or set(choices) <= set(choices_now), flag


def test_the_errors_are_still_value_errors():
    assert issubclass(ssanova.DataError, ValueError)
    assert issubclass(ssanova.FormulaError, ValueError)

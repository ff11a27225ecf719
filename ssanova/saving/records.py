"""The classes that a file may hold, under names that outlast any renaming in the code.

Their fields are part of the format: a change to one needs a step in ``versions.MIGRATIONS``.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from functools import cache
from typing import Any

from ssanova.basis.basis import Basis
from ssanova.basis.blocks import Block
from ssanova.basis.breaks import Branch, Fork, Jump
from ssanova.basis.columns import Axis, Levels
from ssanova.basis.factors import Contrasts, Indicators, Nominal, Ordinal
from ssanova.basis.piecewise import Piecewise
from ssanova.basis.random import Part, RandomBasis
from ssanova.basis.slopes import Slope
from ssanova.basis.splines import Domain, Spline, TwoValues
from ssanova.basis.thin_plate import Polynomials, ThinPlate
from ssanova.design.effects import SubjectEffects
from ssanova.design.grouping import Grouping
from ssanova.design.pieces import Nesting
from ssanova.design.spec import Design
from ssanova.estimate import Estimate, Fit, Settings
from ssanova.fitting.families import Family
from ssanova.formula import Formula, Frame, RandomTerm, Recipe, Term, Variable
from ssanova.results.population import SSANOVAResults

SHARED: dict[str, type] = {
    "axis": Axis,
    "basis": Basis,
    "block": Block,
    "branch": Branch,
    "contrasts": Contrasts,
    "design": Design,
    "domain": Domain,
    "estimate": Estimate,
    "family": Family,
    "fork": Fork,
    "formula": Formula,
    "frame": Frame,
    "grouping": Grouping,
    "indicators": Indicators,
    "jump": Jump,
    "levels": Levels,
    "nominal": Nominal,
    "ordinal": Ordinal,
    "piecewise": Piecewise,
    "polynomials": Polynomials,
    "random_basis": RandomBasis,
    "random_part": Part,
    "random_term": RandomTerm,
    "recipe": Recipe,
    "slope": Slope,
    "spline": Spline,
    "term": Term,
    "thin_plate": ThinPlate,
    "two_values": TwoValues,
    "variable": Variable,
}

_LEFT_OUT = {(Recipe, "context")}


@dataclass(frozen=True)
class Kind:
    """A kind of saved model: its name in the file, its results' class, and all that it may hold."""

    name: str
    results: type
    records: Mapping[str, type]


POPULATION = Kind(
    "population",
    SSANOVAResults,
    {
        **SHARED,
        "fit": Fit,
        "nesting": Nesting,
        "population_results": SSANOVAResults,
        "settings": Settings,
        "subject_effects": SubjectEffects,
    },
)


@cache
def field_names(cls: type) -> tuple[str, ...]:
    """What is saved of a class: the arguments that make it, and so no cached property."""
    return tuple(name for name in inspect.signature(cls).parameters if (cls, name) not in _LEFT_OUT)


def fields_of(record: Any) -> dict[str, Any]:
    """Results are not dataclasses, but keep each argument under its name with an underscore."""
    prefix = "" if is_dataclass(record) else "_"
    cls: type = type(record)
    return {name: getattr(record, prefix + name) for name in field_names(cls)}


def rebuild(cls: type, fields: dict[str, Any]) -> Any:
    """The inverse of `fields_of`. Results come back without repeating the fit's warnings."""
    if wrong := set(fields) ^ set(field_names(cls)):
        raise ValueError(f"{cls.__name__} does not match in {', '.join(sorted(wrong))}")
    if is_dataclass(cls):
        return cls(**fields)
    results: Any = object.__new__(cls)
    vars(results).update({f"_{name}": value for name, value in fields.items()})
    return results

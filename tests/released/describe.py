"""The public interface as plain data: every name, parameter, result attribute, column and flag.

    python -m tests.released.describe > tests/released/1.1.0.json

Run it once for each release. Like a saved format's fixtures, the files are never made again.
"""

import inspect
import json
import warnings

import pandas as pd

import mixture
import ssanova
from mixture.cli import arguments

_MODULES = ssanova, mixture, ssanova.datasets, mixture.simulate


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def examples():
    """One of each kind of object that users are handed."""
    data = mixture.simulate.paper(seed=1)
    formula = "y ~ s(t) + condition + (1|subject)"
    fit, clusters = ssanova.ssanova(formula, data), mixture.mfda(formula, data, K=[3, 4])
    matrix = data.query("condition == 'a'").pivot(index="subject", columns="t", values="y")
    return {
        "SSANOVA()": ssanova.SSANOVA(formula, data),
        "ssanova()": fit,
        "difference()": fit.difference("condition", "a", "b"),
        "get_prediction()": fit.get_prediction(data[:3]),
        "project()": fit.project(["s(t)"]),
        "summary()": fit.summary(),
        "MFDA()": mixture.MFDA(formula, data),
        "mfda()": clusters,
        "cluster()": clusters.cluster(1),
        "mfclust()": mixture.mfclust(matrix, 2, 3),
    }


def tables(objects):
    fit, clusters = objects["ssanova()"], objects["mfda()"]
    return {
        "terms": fit.terms,
        "curves": fit.curves(),
        "predict": fit.predict(se=True),
        "diagnostics": fit.diagnostics(),
        "summary_frame": objects["get_prediction()"].summary_frame(),
        "difference": objects["difference()"].table,
        "intervals": objects["difference()"].intervals,
        "membership": clusters.membership,
        "history": clusters.history,
        "selection": clusters.selection,
        "cluster curves": clusters.curves(),
        "enrich": clusters.enrich({"first": range(1, 31)}),
        "smoothing": pd.DataFrame([fit.smoothing]),
        "paper": mixture.simulate.paper(),
        "genome": mixture.simulate.genome(genes=9, K=2),
        "counts": mixture.simulate.counts(genes=9, K=2),
    }


def members(owner, names):
    """The parameters of each function, and None for anything else."""
    values = {name: getattr(owner, name) for name in names if not name.startswith("_")}
    return {name: parameters(x) if _has_parameters(x) else None for name, x in values.items()}


def flags():
    """For each spelling of a flag: where it leads, how many values it takes, and which."""
    return {
        spelling: [action.dest, action.nargs, action.const, action.choices and list(action.choices)]
        for action in arguments._parser()._actions
        for spelling in action.option_strings or [action.dest]
    }


def describe():
    with warnings.catch_warnings(action="ignore"):
        objects = examples()
        return {
            "members": {
                **{module.__name__: members(module, _exported(module)) for module in _MODULES},
                **{name: members(each, dir(each)) for name, each in objects.items()},
            },
            "columns": {name: list(table.columns) for name, table in tables(objects).items()},
            "flags": flags(),
        }


def _exported(module):
    own = (n for n, x in vars(module).items() if getattr(x, "__module__", "") == module.__name__)
    return getattr(module, "__all__", own)


def _has_parameters(value):
    is_model = value is ssanova.SSANOVA or value is mixture.MFDA
    return is_model or inspect.isfunction(value) or inspect.ismethod(value)


def _as_lines(value, depth=0):
    """JSON with a line for each entry, so that two releases can be compared by eye."""
    if not isinstance(value, dict):
        return json.dumps(value)
    pad = " " * depth
    lines = (f"{pad} {json.dumps(name)}: {_as_lines(x, depth + 1)}" for name, x in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{pad}}}"


if __name__ == "__main__":
    print(_as_lines(describe()))

"""gss's recorded answers, and our fits of the same models."""

import gzip
import json
from functools import cache
from pathlib import Path

import pandas as pd

from ssanova import ssden, sshzd

_RECORDED = json.loads(gzip.decompress(Path(__file__).with_name("reference.json.gz").read_bytes()))
DENSITIES, HAZARDS = _RECORDED["densities"], _RECORDED["hazards"]


def table(recorded):
    factors = {name: pd.CategoricalDtype(each) for name, each in dict(recorded["levels"]).items()}
    return pd.DataFrame(recorded["columns"]).astype(factors)


@cache
def density(name, own_knots=False):
    case = DENSITIES[name]
    data, arguments = table(case["data"]), dict(case["arguments"])
    if name in ("faithful", "three"):  # A quadrature for all of gss's knots would be slow.
        arguments["nbasis"], own_knots = 12, True
    if name == "help_aids":
        arguments["quad"] = case["quad"]
    if name == "help_length_biased":
        arguments["bias"] = {"t": 1, "wt": 1, "fun": lambda t, points: points["x"]}
    if name == "help_truncated":
        shares = [0.01] * 100
        arguments["bias"] = {"t": data["t"], "wt": shares, "fun": lambda t, points: points["x"] > t}
    return ssden(case["formula"], data, id_basis=None if own_knots else case["knots"], **arguments)


@cache
def hazard(name, own_knots=False):
    case = HAZARDS[name]
    knots = None if own_knots else case["knots"]
    return sshzd(case["formula"], table(case["data"]), id_basis=knots, **dict(case["arguments"]))

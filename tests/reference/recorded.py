"""R's recorded answers, and our fits of the same models."""

import gzip
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from ssanova import ssanova


def _read(name):
    return json.loads(gzip.decompress((Path(__file__).parent / name).read_bytes()))


GSS, LME4 = _read("gss.json.gz"), _read("lme4.json.gz")


def table(case):
    data = case["data"]
    factors = {
        name: pd.CategoricalDtype(levels, ordered=name in data["ordered"])
        for name, levels in dict(data["levels"]).items()
    }
    return pd.DataFrame(data["columns"]).astype(factors)


def recorded_rows(case):
    return table(case).dropna().iloc[case["at"]]


def arguments(case):
    given = {name.replace(".", "_"): value for name, value in dict(case["arguments"]).items()}
    return {**given, "id_basis": case["knots"]}


@cache
def gss_fit(name):
    case = GSS[name]
    return ssanova(case["formula"], table(case), **arguments(case))


def gaps(ours, theirs):
    """The largest gaps between the fits and between the standard errors, in standard errors.

    Where a straight term crosses zero so does its standard error, so the unit has a floor.
    """
    se = np.array(theirs["se.fit"])
    unit = np.maximum(se, se.max() / 10)
    return np.max(np.abs(ours["fit"] - theirs["fit"]) / unit), np.max(
        np.abs(ours["se"] - se) / unit
    )

"""Values that were not detected: they are known to be low, which is far from being unknown."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.cli.control import evaluated
from mixture.cli.inputs import Dataset
from ssanova.core import DataError, with_columns
from ssanova.formula import as_numbers

# The quantile of the detected values that stands for the limit. The very lowest is an outlier.
_LIMIT_QUANTILE = 0.01


def has_limit(args: Namespace) -> bool:
    return args.detection_limit not in (None, "none")


def without_zeros(dataset: Dataset, args: Namespace) -> Dataset:
    """With gaps in their place, so that they play no part in the samples' sizes."""
    if not has_limit(args) or dataset.response is None:
        return dataset
    if args.family not in (None, "gaussian"):
        raise DataError(
            f"--detection-limit is for measurements. Under the family {args.family} a zero is a "
            "value like any other, so leave it out."
        )
    values = as_numbers(dataset.table[dataset.response], dataset.response)
    gaps = {dataset.response: np.where(values == 0, np.nan, values)}
    return replace(dataset, table=with_columns(dataset.table, gaps))


def censored(table: pd.DataFrame, name: str, args: Namespace) -> tuple[pd.DataFrame, str, str]:
    """The table with the limit in each gap, the formula that censors it, and a sentence."""
    values, limit = table[name].to_numpy(float), args.detection_limit
    if limit == "auto":
        limit = float(f"{np.nanquantile(values, _LIMIT_QUANTILE):.4g}")
    below = ~(values > limit)
    if below.all():
        raise DataError(f"No value is above the --detection-limit of {limit:g}. Give a lower one.")
    table = with_columns(table, {name: np.where(below, limit, values)})
    response, terms = (side.strip() for side in args.formula.split("~", 1))
    # Rounded up, so that each filled value is at the limit or below it.
    lower = np.ceil(evaluated(response, with_columns(table[:1], {name: limit}))[0] * 1e4) / 1e4
    formula = f"censored({response}, lower={float(lower)}, missing=True) ~ {terms}"
    said = f"{below.sum():,} values, or {below.mean():.0%}, are censored at a limit of {limit:g}."
    return table, formula, said

"""A table of nested fits."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ssanova.core import DataError
from ssanova.inference.comparison import NO_TEST, nested_test
from ssanova.results.population import SSANOVAResults

# The first of these families is the second at an infinite size.
_NESTED_FAMILIES = "poisson", "negative_binomial"


def compare(*fits: SSANOVAResults) -> pd.DataFrame:
    """Test each of some nested fits against the one before it.

    Parameters
    ----------
    *fits : SSANOVAResults
        Two or more fits to the same rows, from the smallest model to the largest.

    Returns
    -------
    DataFrame
        A row for each fit, with ``edf, llf, aic, bic``; and from the second row on ``statistic,
        pvalue, test, df``. What a fit adds to the mean has an F test, as in `terms`. What it adds
        to the random effects or the errors has a likelihood ratio test. If it adds to both, the
        more telling is shown, with its p-value doubled.

    Raises
    ------
    DataError
        If the fits are not nested, or not to the same rows.

    Examples
    --------
    >>> from ssanova import compare, datasets, ssanova
    >>> line = ssanova("accel ~ fixed(times)", datasets.load("mcycle"))
    >>> curve = line.update(". ~ s(times)")
    >>> bool(compare(line, curve)["pvalue"].iloc[1] < 0.001)
    True
    """
    if len(fits) < 2 or not all(isinstance(fit, SSANOVAResults) for fit in fits):
        raise DataError("compare takes two or more fits of one population: compare(small, large).")
    tests = [NO_TEST]
    for small, large in pairwise(fits):
        _check_same_data(small, large)
        tests.append(nested_test(small._fit, large._fit, large._freedom))
    index = pd.Index([_name(fit) for fit in fits], name="model")
    sizes = {name: [getattr(fit, name) for fit in fits] for name in ("edf", "llf", "aic", "bic")}
    tested = pd.DataFrame(tests, index).rename(columns={"name": "test"})
    columns = {name: tested[name].to_numpy() for name in ("statistic", "pvalue", "test", "df")}
    return pd.DataFrame(sizes | columns, index)


def _name(fit: SSANOVAResults) -> str:
    design = fit._estimate.design
    errors = f", errors {design.errors.terms.text}" if design.errors else ""
    return design.spec.formula.text + errors


def _check_same_data(small: SSANOVAResults, large: SSANOVAResults) -> None:
    one, other = (fit._estimate.design.family for fit in (small, large))
    if one.link != other.link or (one.name, other.name) not in (_NESTED_FAMILIES, (one.name,) * 2):
        raise DataError(f"A fit in the family {one} is not nested in one in the family {other}.")
    if small.nobs != large.nobs:
        raise DataError(
            f"The fits are to different rows: {small.nobs:,} for {_name(small)}, and "
            f"{large.nobs:,} for {_name(large)}. Drop the rows that either lacks, and fit again."
        )
    for name in "response", "weights", "offset":
        first, second = (getattr(fit._frame, name) for fit in (small, large))
        if not _are_same_values(first, second):
            raise DataError(
                f"The fits differ in their {name}, so their likelihoods cannot be compared. "
                f"Give both the same rows and the same {name}."
            )


def _are_same_values(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    """In any order of the rows."""
    if first is None or second is None:
        return first is second
    return np.array_equal(np.sort(first, axis=0), np.sort(second, axis=0), equal_nan=True)

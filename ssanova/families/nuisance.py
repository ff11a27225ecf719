"""A family's parameters beside η: a size, an inverse scale, or the increments between cuts.

They are a vector of k positive numbers that all the rows share, and move on the log scale.
"""

from typing import NamedTuple

import numpy as np

from ssanova.core import Array


class Derivatives(NamedTuple):
    """Of the weighted log-likelihood in their logarithms, the second ones with signs turned."""

    slope: Array  # (k,)
    curvature: Array  # (k, k)
    mixed: Array  # (N, k), in each row's η and in each logarithm


def newton_step(
    values: Array | float,
    slope: Array | float,
    curvature: Array | float,
    bounds: tuple[float, float] = (0, np.inf),
    longest: float = 1.0,
) -> tuple[Array, float]:
    """The next values (k,), and the step's squared length in standard errors.

    No logarithm moves by more than ``longest``. Where the log-likelihood is too flat, or convex,
    the step is of that length and uphill.
    """
    values, slope = np.atleast_1d(values, slope)
    eigenvalues, axes = np.linalg.eigh(np.atleast_2d(curvature))
    eigenvalues = np.maximum(eigenvalues, np.maximum(np.abs(slope @ axes) / longest, 1e-300))
    step = axes @ (slope @ axes / eigenvalues)
    step /= max(np.abs(step).max(initial=0) / longest, 1)
    moved = np.clip(values * np.exp(step), *bounds)
    return moved, float((np.log(moved / values) @ axes) ** 2 @ eigenvalues)

"""What a marginal is, and the data that one is learnt from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ssanova.core import DataError

# The most knots of a smooth, unless the user gives their number or their rows.
DEFAULT_KNOTS = 200
# The most in any case. The kernel's eigenvectors cost the cube of their number.
MOST_KNOTS = 1024


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows with their multiplicities, (n,), and the user's functions and wishes about knots."""

    values: pd.DataFrame
    counts: np.ndarray
    knot_rows: pd.DataFrame | None = None
    nbasis: int | None = None
    context: Mapping[str, Any] = field(default_factory=dict)

    @property
    def most_knots(self) -> int:
        default = DEFAULT_KNOTS if self.knot_rows is None else MOST_KNOTS
        return min(self.nbasis or default, MOST_KNOTS)


@dataclass(frozen=True, eq=False)
class Marginal(ABC):
    """The functions of one variable, less the constant: an unpenalised and a penalised part.

    Either part may be empty, which is what the defaults here say. ``x`` is what `read` returns.
    """

    label: str

    #: How the two parts are called in the labels of blocks.
    part_names: ClassVar[tuple[str, str]] = ("linear", "smooth")
    #: Zero on part of the data, so that its products with a factor may vanish or coincide.
    is_local: ClassVar[bool] = False
    #: Tells groups apart, so that it stands in for a margin that the formula leaves out.
    is_factor: ClassVar[bool] = False

    @property
    def companions(self) -> tuple["Marginal", ...]:
        """Further kernels of the same variable, each of which makes blocks of its own."""
        return ()

    @abstractmethod
    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        """Checked coordinates, (n,) or (n, d), with NaN where a value is missing."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the m unpenalised coefficients."""
        return ()

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        """The unpenalised columns, of order 1, (m, n)."""
        raise NotImplementedError

    def symmetric(self, x: np.ndarray) -> np.ndarray:
        """Columns with the same span, (m, n), that a ridge penalty on a product treats evenly."""
        return self.unpenalised(x)

    def in_units(self, column: int) -> dict[str, float]:
        """An unpenalised column as a sum of the named ones; the name "" is the constant."""
        return {self.names[column]: 1.0}

    @property
    def eigenvalues(self) -> np.ndarray:
        """The kernel's eigenvalues, decreasing, one for each penalised feature."""
        return np.empty(0)

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        """The leading features of the kernel, (count, n)."""
        raise NotImplementedError

    def penalised_sums(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """`weights`, (r, count), times those features, (r, n)."""
        return weights @ self.penalised(x, weights.shape[1])


def single_value(name: str, shown: str) -> DataError:
    return DataError(
        f"'{name}' has only one value, {shown}, so its effect cannot be estimated. "
        "Remove it from the formula."
    )

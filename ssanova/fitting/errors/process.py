"""The matrices R of serial errors, from unconstrained parameters.

Times are (G, m), for G series of m rows, in units of the typical gap between neighbours.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ssanova.core import Array, diagonal

# Half of how far the log range may go beyond the shortest and longest distances.
_RANGE_MARGIN = 3.0
# On the nugget's log odds. Beyond it the nugget is in effect 0 or 1.
_NUGGET_BOUND = 11.0


class Process(ABC):
    """``given`` is the kind's own setting, and ``span`` the longest series' length in time."""

    def __init__(self, nugget: bool, given: Any, span: float) -> None:
        self.nugget, self.given, self.span = nugget, given, span

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """The least and the greatest value of each parameter: (2, c). They all start at 0."""

    @abstractmethod
    def matrices(self, parameters: Array, times: Array) -> Array:
        """(G, m, m)"""

    @abstractmethod
    def estimates(self, parameters: Array, unit: float) -> dict[str, float]:
        """The parameters as users know them. ``unit`` is that of the times, in the data's own."""


class Autoregression(Process):
    """φ to the power of the distance. The nugget is the share of independent noise."""

    @property
    def bounds(self) -> Array:
        ranges = [[-2 * _RANGE_MARGIN], [np.log(self.span) + 2 * _RANGE_MARGIN]]
        return np.hstack([ranges, *[[[-_NUGGET_BOUND], [_NUGGET_BOUND]]] * self.nugget])

    def matrices(self, parameters: Array, times: Array) -> Array:
        distance = np.abs(times[:, :, None] - times[:, None]) * np.exp(-parameters[0])
        # Beyond this the correlation is nil, and subnormal numbers would slow the algebra down.
        matrices = self._decay(np.minimum(distance, 40, out=distance))
        matrices *= 1 - self._noise(parameters)
        diagonal(matrices)[:] = 1
        return matrices

    def estimates(self, parameters: Array, unit: float) -> dict[str, float]:
        nugget = {"nugget": self._noise(parameters)} if self.nugget else {}
        return {**self._named(float(np.exp(parameters[0]) * unit)), **nugget}

    def _decay(self, distance: Array) -> Array:
        return np.exp(-distance)

    def _named(self, reach: float) -> dict[str, float]:
        return {"phi": float(np.exp(-1 / reach)), "range": reach}

    def _noise(self, parameters: Array) -> float:
        return float(1 / (1 + np.exp(-parameters[1]))) if self.nugget else 0.0


class Matern(Autoregression):
    """Matérn's correlation of smoothness 3/2, whose curves have a continuous slope."""

    def _decay(self, distance: Array) -> Array:
        distance *= np.sqrt(3)
        return (1 + distance) * np.exp(-distance)

    def _named(self, reach: float) -> dict[str, float]:
        return {"range": reach}


class ARMA(Process):
    """e(t) = Σ a e(t − i) + u(t) − Σ b u(t − j), with unit innovations and ``given`` = (p, q).

    Each polynomial is built from partial autocorrelations, so it is stationary or invertible.
    """

    @property
    def bounds(self) -> Array:
        return np.outer([-4.0, 4.0], np.ones(sum(self.given)))

    def matrices(self, parameters: Array, times: Array) -> Array:
        from statsmodels.tsa.arima_process import arma_acovf

        a, b = self._coefficients(parameters)
        lags = np.abs(times[:, :, None] - times[:, None]).astype(int)
        return arma_acovf(np.append(1, -a), np.append(1, -b), lags.max() + 1)[lags]

    def estimates(self, parameters: Array, unit: float) -> dict[str, float]:
        both = zip("ab", self._coefficients(parameters), strict=True)
        return {f"{name}{j}": float(x) for name, each in both for j, x in enumerate(each, 1)}

    def _coefficients(self, parameters: Array) -> list[Array]:
        polynomials = []
        for partials in np.split(np.tanh(parameters), [self.given[0]]):
            coefficients = np.empty(0)
            for last in partials:  # Durbin and Levinson's recursion
                coefficients = np.append(coefficients - last * coefficients[::-1], last)
            polynomials.append(coefficients)
        return polynomials


class Exchangeable(Process):
    """I + exp(ζ) 11': a random intercept for each series, counted among the errors."""

    @property
    def bounds(self) -> Array:
        return np.array([[-15.0], [15.0]])

    def matrices(self, parameters: Array, times: Array) -> Array:
        return np.tile(np.eye(times.shape[1]) + np.exp(parameters[0]), (len(times), 1, 1))

    def estimates(self, parameters: Array, unit: float) -> dict[str, float]:
        return {"variance ratio": float(np.exp(parameters[0]))}


class Known(Process):
    """The matrix ``given``, in the order of the rows."""

    @property
    def bounds(self) -> Array:
        return np.empty((2, 0))

    def matrices(self, parameters: Array, times: Array) -> Array:
        return self.given[None]

    def estimates(self, parameters: Array, unit: float) -> dict[str, float]:
        return {}


PROCESSES: dict[str, type[Process]] = {
    "ar1": Autoregression,
    "matern": Matern,
    "arma": ARMA,
    "long": Exchangeable,
    "known": Known,
}

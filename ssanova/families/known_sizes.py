"""The negative binomial with a known size for each row: y is (count, size), and η is log μ."""

from typing import Any

import numpy as np

from ssanova.core import Array
from ssanova.families.distributions import NegativeBinomial
from ssanova.families.likelihood import Likelihood

_ONE_SIZE = NegativeBinomial()


class KnownSizes(Likelihood):
    support, alpha = "sized_count", _ONE_SIZE.alpha

    def start(self, y: Array, weight: Array) -> Array:
        return np.log(_ONE_SIZE.start(y[:, 0], weight))

    def log_density(self, y: Array, eta: Array, nu: Array) -> Array:
        return _ONE_SIZE.kernel(y[:, 0], eta, y[:, 1]) + _ONE_SIZE.constant(y[:, 0], 1, y[:, 1])

    def saturated(self, y: Array, nu: Array) -> Array:
        return self.log_density(y, np.log(y[:, 0] + 1e-100), nu)

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        return _ONE_SIZE.derivatives(y[:, 0], eta, y[:, 1])

    def information(self, y: Array, eta: Array, nu: Array) -> Array:
        return _ONE_SIZE.derivatives(np.exp(eta), eta, y[:, 1])[1]

    def influence(self, y: Array, eta: Array, nu: Array) -> Array:
        return y[:, 0] * y[:, 1] / (y[:, 1] + np.exp(eta)) * self.derivatives(y, eta)[0]

    def mean(self, eta: Array, nu: Array) -> tuple[Array, Array]:
        return np.exp(eta), np.exp(eta)

    def divergence(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        true, other = (_ONE_SIZE.kernel(np.exp(truth[0]), x, y[:, 1]) for x in (truth[0], eta))
        return true - other

    def expected_score(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        return _ONE_SIZE.derivatives(np.exp(truth[0]), eta, y[:, 1])[0]

"""The coefficients that all the clusters share, and their smoothing."""

import numpy as np

from mixture.components.base import Component
from mixture.sampling.metropolis import Walker
from mixture.sampling.priors import Priors, half_cauchy
from ssanova.core import Array


class CommonTerms:
    """``columns`` are those of the ``common()`` terms. ``start`` is a row of `Clusters.x`."""

    def __init__(
        self, component: Component, priors: Priors, start: Array, rng: np.random.Generator
    ) -> None:
        self.columns, self._rng = np.flatnonzero(component.common), rng
        thetas = component.common_tuning & ~component.common_covariance
        self._own, self._priors = np.flatnonzero(thetas), priors
        self._membership = component.prior.membership[self.columns][:, self._own]
        self._walker = Walker(start[None, self._own], 4 * np.eye(len(self._own))[None], rng)

    def draw(self, x: Array, gram: Array, warming: bool) -> Array:
        """The coefficients (c,), after a step of their log variances, which is made in x.

        ``gram`` (c + 1, c + 1) has the weighted products of these columns and y, over all the
        clusters, with each one's own curve integrated out.
        """

        def solved(log_variances: Array) -> tuple[Array, Array, Array]:
            null = self._priors.null_precision[self.columns] * ~self._membership.any(axis=1)
            penalty = null + self._membership @ np.exp(-log_variances)
            root = np.linalg.cholesky(gram[:-1, :-1] + np.diag(penalty))
            return root, np.linalg.solve(root, gram[:-1, -1]), penalty

        def target(proposal: Array) -> Array:
            log_prior = half_cauchy(proposal + self._priors.log_size[self._own]).sum(axis=1)
            if np.isinf(log_prior).any():
                return log_prior
            root, whitened, penalty = solved(proposal[0])
            return (
                log_prior + (whitened @ whitened - np.log(np.diag(root) ** 2 / penalty).sum()) / 2
            )

        if len(self._own):
            here = x[:1, self._own]
            x[:, self._own] = self._walker.step(here, target(here), target, warming)[0]
        root, whitened, _ = solved(x[0, self._own])
        return np.linalg.solve(root.T, whitened + self._rng.standard_normal(len(whitened)))

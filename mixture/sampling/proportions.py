"""The prior on the labels: proportions, or a multinomial logit in the outside information."""

from dataclasses import replace

import numpy as np

from mixture.components.mixing import VAGUE, ChunkInformation
from mixture.components.parameters import Mixture
from mixture.em.logit import SILENT
from mixture.sampling.priors import CONCENTRATION
from ssanova.core import Array, diagonal, matvec, weighted_grams

# The prior variance of a cluster's log odds, at the average of the covariates.
_CONSTANT = 4.0
# Leapfrog steps in a Hamiltonian proposal.
_LEAPS = 5
# The acceptance rate aimed at, as is usual for Hamiltonian Monte Carlo.
_ACCEPTANCE = 0.75


class Proportions:
    """A Dirichlet prior, in which any noise has the count 1."""

    def __init__(self, fit: Mixture, rng: np.random.Generator) -> None:
        self.shares, self.effects = fit.shares, np.empty((fit.K, 0))
        self._K, self._rng = fit.K, rng

    def log_prior(self, log_density: Array, counts: Array, warming: bool) -> Array:
        """A new draw, as the log prior of each component and subject: (K or K + 1, n or 1).

        ``counts`` are those of the last labels, and ``log_density`` is that of the next.
        """
        prior = np.where(np.arange(len(counts)) < self._K, CONCENTRATION, 1)
        self.shares = self._rng.dirichlet(prior + counts)
        return np.log(self.shares)[:, None]


class Logit(Proportions):
    """The effects move by Hamiltonian Monte Carlo, with the labels summed out.

    The sets keep the variances that the fit gave them. A smooth's is drawn too.
    """

    def __init__(
        self, fit: Mixture, evidence: ChunkInformation, posterior: Array, rng: np.random.Generator
    ) -> None:
        super().__init__(fit, rng)
        assert fit.mixing is not None
        effects, r = fit.mixing.effects, len(evidence.blocks)
        scores = posterior[: fit.K] - evidence.prior(effects, fit.proportions)
        heard = fit.mixing.variances > SILENT
        self._evidence = evidence = replace(evidence, sets=evidence.sets[:, heard[r:]])
        self._all, self._variances = effects[:, heard], fit.mixing.variances[heard]
        self._all[:, 0] += np.log(fit.proportions) - np.log(fit.proportions).mean()
        self._variances[:r][evidence.blocks < 0], self._variances[0] = VAGUE, _CONSTANT
        self._information = weighted_grams(evidence.features, scores**2)
        self._of_sets = evidence.total(scores**2, heard.sum())[:, r:]
        self._log_step, self._tried, self.effects = np.log(0.3), 0, self._all[:, :r]

    def log_prior(self, log_density: Array, counts: Array, warming: bool) -> Array:
        K, rng = self._K, self._rng
        noise = (
            rng.beta(1 + counts[K], K * CONCENTRATION + counts[:K].sum()) if counts[K:].size else 0
        )
        likelihood = np.exp(np.maximum(log_density - log_density.max(axis=0), -200))
        self._move(likelihood[:K] * (1 - noise), noise * likelihood[K:].sum(axis=0), warming)
        self._draw_variances()
        prior = np.maximum((1 - noise) * self._chances(self._all), 1e-300)
        prior = np.vstack([prior, np.full_like(likelihood[K:], noise)])
        self.shares, self.effects = prior.mean(axis=1), self._all[:, : len(self._evidence.blocks)]
        return np.log(prior)

    def _move(self, likelihood: Array, of_noise: Array, warming: bool) -> None:
        rng, r = self._rng, len(self._evidence.blocks)
        mass = self._information.copy()
        diagonal(mass)[:] += 1 / self._variances[:r]
        root = np.linalg.inv(np.linalg.cholesky(mass))
        scale = 1 / np.sqrt(self._of_sets + 1 / self._variances[r:])

        def times(matrix: Array, values: Array) -> Array:
            return np.hstack([matvec(matrix, values[:, :r]), scale * values[:, r:]])

        def climb(effects: Array) -> tuple[float, Array]:
            """The log posterior, and its gradient in units of the mass."""
            prior = self._chances(effects)
            joint = prior * likelihood
            total = joint.sum(axis=0) + of_noise
            scores, shrinkage = (
                (joint - prior * joint.sum(axis=0)) / total,
                effects / self._variances,
            )
            gradient = self._evidence.total(scores, effects.shape[1]) - shrinkage
            return np.log(total).sum() - np.vdot(shrinkage, effects) / 2, times(root, gradient)

        step = np.exp(self._log_step) * rng.uniform(0.7, 1.3)
        effects, momentum = self._all, rng.standard_normal(self._all.shape)
        value, gradient = climb(effects)
        start = value - np.vdot(momentum, momentum) / 2
        for _ in range(_LEAPS):
            momentum += step / 2 * gradient
            effects = effects + step * times(root.mT, momentum)
            value, gradient = climb(effects)
            momentum += step / 2 * gradient
        gain = value - np.vdot(momentum, momentum) / 2 - start
        if gain > -rng.exponential():
            self._all = effects
        if warming:
            self._tried += 1
            self._log_step += (np.exp(min(gain, 0)) - _ACCEPTANCE) / np.sqrt(self._tried + 10)

    def _draw_variances(self) -> None:
        """A smooth's standard deviation is half-Cauchy, which is a mixture of inverse gammas.

        What all the clusters' effects have in common changes no probability, so it is integrated
        out, and then drawn from its prior.
        """
        rng, blocks, centred = self._rng, self._evidence.blocks, self._all - self._all.mean(axis=0)
        for block in np.unique(blocks[blocks >= 0]):
            own = np.flatnonzero(blocks == block)
            rate = rng.exponential() / (1 + 1 / self._variances[own[0]])
            shape = ((self._K - 1) * len(own) + 1) / 2
            self._variances[own] = (rate + (centred[:, own] ** 2).sum() / 2) / rng.gamma(shape)
        self._all = centred + rng.normal(0, np.sqrt(self._variances / self._K))

    def _chances(self, effects: Array) -> Array:
        linear = self._evidence.linear(effects)
        odds = np.exp(linear - linear.max(axis=0))
        return odds / odds.sum(axis=0)

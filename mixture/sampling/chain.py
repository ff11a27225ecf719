"""One chain: its start, and its sweep."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixture.components.base import Component
from mixture.components.errors import ErrorCurves
from mixture.components.mixing import ChunkInformation
from mixture.components.parameters import Mixture
from mixture.em.steps import expect, normalise
from mixture.sampling.clusters import Clusters
from mixture.sampling.errors import Errors, ModelledErrors
from mixture.sampling.priors import Priors
from mixture.sampling.proportions import Logit, Proportions
from mixture.search.starts import one_hot
from ssanova.core import Array
from ssanova.design import DataChunk

# The share of the subjects that start in a cluster drawn without regard to their curves.
_SCATTERED = 0.3


@dataclass(frozen=True)
class Target:
    """What the chains share: the data, the priors, and the fit that they set out from."""

    component: Component
    curves: Any  # `GaussianCurves` or `ErrorCurves`
    evidence: ChunkInformation | None
    priors: Priors
    fit: Mixture
    posterior: Array  # the fit's: (K or K + 1, n)
    of_noise: Array  # the noise's log density, which stays as the fit has it: (0 or 1, n)

    @classmethod
    def of(cls, chunk: DataChunk, component: Component, fit: Mixture) -> Self:
        guide, posterior = component.guide, expect(component.curves(chunk).under(fit), fit)[0]
        curves = replace(component, guide=None).curves(chunk)
        noise = posterior[:0] if fit.background is None else curves.log_noise(fit.background)[None]
        priors = Priors.of(component.design, component.prior, curves.rows, fit)
        evidence = None if guide is None else guide.evidence(chunk.ids)
        return cls(component, curves, evidence, priors, fit, posterior, noise)


class Chain:
    """``labels`` (n,) count from 0, with the noise last. ``weights`` are their probabilities."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        fit, curves, evidence = target.fit, target.curves, target.evidence
        sizes = curves.rows.subjects, len(curves.rows.y)
        self.clusters = Clusters(target.component, target.priors, fit, sizes, rng)
        modelled = isinstance(curves, ErrorCurves)
        self.errors = ModelledErrors(curves, self.clusters, rng) if modelled else Errors(curves)
        self.proportions = Proportions(fit, rng)
        if evidence is not None and len(evidence.blocks) and fit.K > 1:
            self.proportions = Logit(fit, evidence, target.posterior, rng)
        self.weights, self.llf = target.posterior, 0.0
        self.labels = self._draw(self.weights)

    def disperse(self) -> None:
        """Start further from the fit than the posterior is likely to be."""
        fit, weights = self._target.fit, self.weights.copy()
        K, blind = fit.K, fit.proportions[:, None] / fit.proportions.sum()
        # Nobody is sent to the noise, and the noise stays there. Its diffuse density can hold a
        # whole cluster, whose curve then has no members to bring it back.
        weights[:K] = (1 - _SCATTERED) * weights[:K] + _SCATTERED * blind * weights[:K].sum(axis=0)
        self.labels = self._draw(weights)
        self.clusters.x[:, :-1] += self._rng.normal(0, 0.5, self.clusters.x.shape[1] - 1)
        self.clusters.draw(
            self.errors.sums(self.clusters.mixture(), one_hot(self.labels, K)), False
        )
        own = self.errors.log_density(self.clusters.mixture())
        self.labels = np.where(self.labels < K, self._draw(normalise(own, fit.proportions)[0]), K)
        self.clusters.draw(
            self.errors.sums(self.clusters.mixture(), one_hot(self.labels, K)), False
        )
        self._draw_labels(False)

    def sweep(self, warming: bool = False) -> None:
        """While ``warming``, the Metropolis steps adapt, and the draws are not the posterior's."""
        members = one_hot(self.labels, self._target.fit.K)
        self.errors.draw(self.clusters, self.labels, warming)
        self.clusters.draw(self.errors.sums(self.clusters.mixture(), members), warming)
        self._draw_labels(warming)

    def _draw_labels(self, warming: bool) -> None:
        target = self._target
        log_density = self.errors.log_density(self.clusters.mixture())
        if len(target.of_noise):
            log_density = np.vstack([log_density, target.of_noise])
        if target.evidence is not None:
            target.evidence.restrict(log_density, target.fit.K, target.fit.mixing)
        counts = np.bincount(self.labels, minlength=len(log_density))
        log_density += self.proportions.log_prior(log_density, counts, warming)
        self.weights, self.llf = normalise(log_density, np.ones(len(log_density)))
        self.labels = self._draw(self.weights)

    def _draw(self, weights: Array) -> Array:
        return (weights[:-1].cumsum(axis=0) < self._rng.random(weights.shape[1])).sum(axis=0)

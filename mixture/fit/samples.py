"""What the subjects share: effects of the design points, and the spacing of the samples.

It is looked at once, in the means of one good partition. The model that results is then fitted.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.steps import exact_pass
from mixture.fit.baseline import Baseline
from mixture.search.many_samples import ManySamples
from mixture.search.sample_means import SampleMeans, means_of
from ssanova.basis import Basis
from ssanova.core import Array, Chunks
from ssanova.design import DataChunk, columns_in, with_point_effects
from ssanova.fitting import Need, Products

# Twice the log-likelihood ratio by which an adaptive spline must beat one of even smoothness.
_ADAPTIVE_MARGIN = 4.0


@dataclass(frozen=True)
class Clusters:
    """A mixture in a model, and the products of one pass over the data, when they are needed."""

    component: Component
    mixture: Mixture
    chunks: Chunks[DataChunk]

    @cached_property
    def products(self) -> Products:
        return self.chunks.sum(_products, self.component, self.mixture)

    @cached_property
    def means(self) -> SampleMeans | ManySamples:
        return means_of(self.products, self.component, self.mixture)

    def in_model(self, component: Component) -> Self:
        mixture = carried(self.mixture, self.component, component)
        return replace(self, component=component, mixture=mixture)

    def with_fitted_variances(self) -> Mixture:
        """With each θ, and each variance of the samples, at REML's value for these means."""
        tuning = self.mixture.tuning.copy()
        tuning[:, self.component.prior.of_blocks] = self.means.fit[0]
        return replace(self.mixture, tuning=tuning)

    def shows_point_effects(self) -> bool:
        design = self.component.design
        thetas = self.mixture.tuning[:, : design.parameters.thetas]
        return self.means.shows_last(thetas, design.grouping.crossed_levels[-1])

    def at_best_spacing(self) -> Self:
        """With curves that may bend faster where the samples are denser, if REML prefers that.

        One smoothness for all times would put a fast early response down to the samples, or else
        let the curves swing, and their bands balloon, between the late ones.
        """
        rivals = [
            self._in_basis(basis) for basis in self.component.design.basis.scaled_to_density()
        ]
        if not rivals:
            return self
        evidence = [each.means.evidence() for each in (self, *rivals)]
        evidence[0] += _ADAPTIVE_MARGIN
        return [self, *rivals][np.argmax(evidence)]

    def _in_basis(self, basis: Basis) -> Self:
        design = replace(self.component.design, basis=basis)
        return self.in_model(replace(self.component, design=design))


def with_sample_effects(found: Clusters, look: bool, baseline: Baseline | None = None) -> Clusters:
    """The same clusters, in the model that their means call for.

    With ``look``, design points get effects if there are signs of them. If the clusters were found
    in the data less a ``baseline``, that is put back, and is sign enough.
    """
    plain = found.component.design
    design = (look and with_point_effects(plain, found.chunks)) or plain
    full = found.in_model(replace(found.component, design=design))
    if baseline is not None:
        full = replace(full, mixture=baseline.restored(full.mixture, design))
    elif design is plain or not full.shows_point_effects():
        full = found
    return full.at_best_spacing() if full.component.design.grouping.crossed else full


def carried(mixture: Mixture, source: Component, target: Component) -> Mixture:
    """The same means in a model with a wider or another basis, or with more crossed terms."""
    old, new = source.design, target.design
    move = np.zeros((old.width, new.width))
    move[: old.basis.width, : new.basis.width] = _change_of_basis(source, new.basis)
    crossed = np.arange(old.width - old.basis.width)
    move[old.basis.width + crossed, new.basis.width + crossed] = 1
    more = target.prior.count - source.prior.count
    is_new = target.prior.is_variance & ~np.pad(source.prior.is_variance, (0, more))

    def retuned(each: Mixture) -> Mixture:
        tuning = np.where(is_new, 1.0, np.pad(each.tuning, [(0, 0), (0, more)]))
        return replace(each, tuning=tuning, background=each.background and retuned(each.background))

    return retuned(mixture.with_means(lambda coefficients: coefficients @ move))


def _change_of_basis(source: Component, basis: Basis) -> Array:
    """From the source's coefficients to those that give the same means at the design points."""
    old, spec = source.design.basis, source.design.spec
    if all(a is b for a, b in zip(old.marginals, basis.marginals, strict=True)):
        return np.eye(basis.width)[columns_in(old, basis)]
    values = spec.values(source.covariates, spec.formula.predictors)
    x = basis.features(values)
    scale = np.linalg.norm(x, axis=0) + 1e-300
    return np.linalg.lstsq(x / scale, old.features(values))[0].T / scale


def _products(chunk: DataChunk, component: Component, mixture: Mixture) -> Products:
    return exact_pass(component.curves(chunk).under(mixture), mixture, Need.FIT).products

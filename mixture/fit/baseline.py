"""A rough curve that all the subjects share, which is taken out while the clusters are sought.

Spectra have one, and so have arrays that were never normalised. Left in, it would swell the error
variance until the clusters merged, or every cluster would pay for all of its parameters again.

The final model has it back in each cluster's mean, where REML divides it between the curve and the
sample effects. Divided once for all, it would give a flat cluster the mirror image of the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from mixture.components.base import Component
from mixture.components.gaussian import standardized
from mixture.components.parameters import Mixture
from mixture.search.options import Options
from mixture.search.search import Search
from ssanova.core import Array, Chunks
from ssanova.design import DataChunk, Design, columns_in

# A block of the smooth part has at most this many columns, and half of those that it could have.
_SMOOTH_COLUMNS = 24
# Roughness matters if it adds this much to a subject's χ² about one curve for all,
_LEAST_CHI_SQUARE = 8
# and if its variance is this many times that of the noise in the mean at a point.
_LEAST_RATIO = 10
# Design points. With fewer, every turn of a curve looks rough, and a cluster can afford a
# parameter for each point.
_FEWEST_POINTS = 8


@dataclass(frozen=True)
class Baseline:
    """One cluster of all the subjects, with an effect of each sample, in the solver's units."""

    design: Design
    coefficients: Array  # (p,)

    def removed(self, chunk: DataChunk, component: Component) -> DataChunk:
        """The chunk with this curve as an offset. A response is standardised beforehand."""
        x = self.design.rows(chunk, component.extrapolate).x
        offset = (x @ self.coefficients * self.design.y_scale)[chunk.point]
        if component.standardize:
            y = standardized(self.design.gaussian_rows(chunk))[0].y
            return replace(chunk, y=y, offset=offset)
        return replace(chunk, offset=offset if chunk.offset is None else offset + chunk.offset)

    def restored(self, mixture: Mixture, design: Design) -> Mixture:
        """With this curve added to every mean, in a design that has all of its columns."""
        own, added = self.design.basis, np.zeros(design.width)
        added[columns_in(own, design.basis)] = self.coefficients[: own.width]
        added[design.basis.width :] = self.coefficients[own.width :]
        return mixture.with_means(lambda coefficients: coefficients + added)


def find_baseline(chunk: DataChunk, component: Component, options: Options) -> Baseline | None:
    """The mean of all the subjects, if it is much rougher than a smooth curve can follow.

    The component's design must have sample effects: it is they that take up the roughness.
    """
    design, basis = component.design, component.design.basis
    samples = design.width - basis.width
    if samples < _FEWEST_POINTS:
        return None
    widths = {b.label: min(b.width, _SMOOTH_COLUMNS, b.limit // 2) for b in basis.blocks}
    design = replace(design, basis=basis.resized(widths))
    component = replace(component, design=design)
    curves = component.curves(chunk, searching=True)
    state = Search.of(curves, component, replace(options, noise=False)).pooled
    curves, pooled = state.curves, state.mixture
    effects = pooled.coefficients[0, design.basis.width :]
    scores = curves.scores(pooled, np.zeros(curves.rows.subjects, int))[0]
    if curves.rows.unit is not None:
        scores = scores * curves.rows.unit[curves.rows.point]
    ratio = np.mean(effects**2) * np.mean(scores**2) / pooled.variance**2
    if ratio < max(_LEAST_CHI_SQUARE / samples, _LEAST_RATIO * samples / len(chunk.y)):
        return None
    return Baseline(design, pooled.coefficients[0])


def less_baseline(
    baseline: Baseline | None, chunks: Chunks[DataChunk], component: Component
) -> tuple[Chunks[DataChunk], Component]:
    """The data and the model with which the clusters are sought."""
    if baseline is None:
        return chunks, component
    return chunks.map(baseline.removed, component), replace(component, standardize=False)

"""The sketch of a fit's sample, in which noisy samples count for less."""

import numpy as np

from mixture.components.base import Component
from mixture.fit.noisy import sample_factor
from mixture.fit.subjects import without
from mixture.sketch.matrix import Sketch, sample_variances
from ssanova.core import Array
from ssanova.design import DataChunk, factorize, whole
from ssanova.formula import ErrorTerms, ModelFrame, variance_term

# Subjects in a sketch. Ward's method takes time and memory as their square.
_MOST_SUBJECTS = 3000
# Samples whose noise is measured. It takes time as their cube.
_MOST_SAMPLES = 300


def sketch_of(frame: ModelFrame, component: Component) -> tuple[Sketch, ErrorTerms]:
    """Of some of the frame's subjects; and a variance for each sample, if they clearly differ."""
    grouping = component.design.grouping
    ids = factorize(frame.groups, grouping.subject)[1]
    if len(ids) > _MOST_SUBJECTS:
        frame = without(
            frame, grouping, ids[np.random.default_rng(0).permutation(len(ids))[_MOST_SUBJECTS:]]
        )
    chunk, group = whole(frame, grouping), sample_factor(frame, grouping)
    weight = (
        _sample_weights(chunk, component, group) if group and not frame.formula.several else None
    )
    terms = ErrorTerms() if weight is None else variance_term(frame.formula, group)
    return Sketch.of(chunk, component, weight), terms


def _sample_weights(chunk: DataChunk, component: Component, group: tuple[str, ...]) -> Array | None:
    """The rows' precisions (N,), if BIC prefers a variance for each sample."""
    sample = np.unique(factorize(chunk.factors, group)[0], return_inverse=True)[1]
    if not component.design.family.is_gaussian or not 0 < sample.max() < _MOST_SAMPLES:
        return None
    variances = sample_variances(chunk, component, sample)[sample]
    gain = len(sample) * np.log(variances.mean()) - np.log(variances).sum()
    return np.median(variances) / variances if gain > sample.max() * np.log(len(sample)) else None

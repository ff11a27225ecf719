"""Bands that allow for not knowing the variance of the samples' effects.

Without replicates, a few samples hardly tell a rough curve from noisy samples. Whether effects are
found, and how large they are taken to be, is then partly chance, and a band that trusts either is
too narrow. So the band is made to hold also at the largest variance that the data leave plausible:
an upper quantile of its posterior. The fit itself stays as it was chosen.

That posterior turns on how rough the curves are taken to be. A spline's prior expects some
roughness in any curve that bends much, and credits it with part of the effects. So the posterior is
averaged over priors for the curves: the spline's, a smoother one, and, where it is in doubt that
there are effects at all, one that is rough where the samples are dense.
"""

from dataclasses import replace

import numpy as np

from mixture.fit.samples import Clusters
from mixture.search.sample_means import SampleMeans, smoothing_beside
from ssanova.core import Array
from ssanova.design import with_point_effects
from ssanova.estimate import Estimate

# The prior of the effects' standard deviation is exponential. This is its mean, in units of σ.
_PRIOR_MEAN = 1.0
# The ratio of neighbouring variances on the grid.
_STEP = 2.5
# The most steps in either direction, which span a factor of about 1e6.
_MOST_STEPS = 16
# A variance below this share of the noise in a sample's mean changes no band.
_HARMLESS = 0.1
# Effects of this many times that noise would make a band at most 1.7 times as wide.
_SLIGHT = 2.0
# A walk along the grid ends where the log posterior has fallen this far below its highest.
_FALLEN = 3.5
# The quantile. The posterior mean would do only if the curves were as rough as their prior.
_PLAUSIBLE = 0.9
# Points between those of the grid, at which the log posterior is interpolated.
_BETWEEN = 16
# Samples. So many fix their variance to within a fifth, which moves a band by less than a tenth.
_ENOUGH = 100
# The same for all the clusters' sample means together, which lend each other evidence.
_ENOUGH_IN_ALL = 500


#: The log posterior of each multiple of some variances of the effects. A multiple of 0 is none.
Posterior = dict[float, float]


def with_uncertain_samples(
    estimates: list[Estimate], fitted: Clusters, look: bool
) -> list[Estimate]:
    """Each cluster's estimate, with a covariance that allows for larger effects of the samples.

    With ``look``, effects of the design points may be there though none were found.
    """
    plain = fitted.component.design
    design = (look and with_point_effects(plain, fitted.chunks)) or plain
    levels = design.grouping.crossed_levels
    if not levels or len(levels[-1]) > min(_ENOUGH, _ENOUGH_IN_ALL / len(estimates)):
        return estimates
    full = fitted if design is plain else fitted.in_model(replace(fitted.component, design=design))
    means = SampleMeans.of(full.products, full.component, full.mixture)
    if design.basis.random[design.grouping.crossed[-1]].width > 1 or not means.z.size:
        return estimates
    variances, posterior = (_beside_fit if design is plain else _beside_none)(full, means)
    largest = _upper_limit(posterior) * variances
    if np.median(largest) < _HARMLESS * means.noise_unit:
        return estimates
    errors = (
        plain.y_scale**2
        * _errors(full, means.given_last(largest)[0])[:, : plain.width, : plain.width]
    )
    return [
        replace(each, covariance=_larger(each.covariance, own), tested=each.tested or each)
        for each, own in zip(estimates, errors, strict=True)
    ]


def _beside_fit(full: Clusters, means: SampleMeans) -> tuple[Array, Posterior]:
    """Where the model has the effects."""
    least = _HARMLESS * means.noise_unit
    fitted = full.mixture.tuning[:, full.component.prior.of_blocks][:, -1]
    variances = fitted if np.median(fitted) > least else np.full(len(fitted), least)
    return variances, _either(_on_grid(means, variances), _on_grid(means.smoother(), variances))


def _beside_none(full: Clusters, means: SampleMeans) -> tuple[Array, Posterior]:
    """Where none were found. No effects and some effects are equally likely beforehand."""
    design = full.component.design
    variances = np.full(len(means.z), means.noise_unit)
    if means.explained(full.mixture.tuning[:, : design.parameters.thetas]):
        return variances, {0.0: 0.0}

    def under(rival: SampleMeans) -> Posterior:
        """It pays for any further variances of its curves, as in AIC."""
        price = len(means.z) * (len(rival.kernels) - len(means.kernels))
        found = {0.0: -rival.given_last(0 * variances)[1] / 2} | _on_grid(rival, variances)
        return {multiple: weight - price for multiple, weight in found.items()}

    posterior = _either(under(means), under(means.smoother()))
    if not _needs_none(posterior):
        spaced = means.allowing_for_spacing(design.grouping.crossed_levels[-1])
        posterior = _either(posterior, under(spaced))
    return variances, {0.0: 0.0} if _needs_none(posterior) else posterior


def _needs_none(posterior: Posterior) -> bool:
    """Whether the data favour no effects, and leave only slight ones plausible."""
    some = np.logaddexp.reduce([weight for multiple, weight in posterior.items() if multiple])
    return bool(posterior[0.0] > some and _upper_limit(posterior) < _SLIGHT)


def _either(a: Posterior, b: Posterior) -> Posterior:
    return {x: float(np.logaddexp(a.get(x, -np.inf), b.get(x, -np.inf))) for x in a | b}


def _on_grid(means: SampleMeans, variances: Array) -> Posterior:
    """Up from the ``variances`` (K,), and then down, until the posterior has fallen away."""
    found: Posterior = {}
    for powers in range(_MOST_STEPS), range(-1, -_MOST_STEPS, -1):
        start, previous = None, found.get(1.0, -np.inf)
        for multiple in (_STEP**power for power in powers):
            start, deviance = means.given_last(multiple * variances, start)
            level = multiple * float(np.median(variances))
            is_lowest = multiple < 1 and level < _HARMLESS * means.noise_unit
            found[multiple] = weight = _log_prior(level, is_lowest) - deviance / 2
            if is_lowest or weight < min(previous, max(found.values()) - _FALLEN):
                break
            previous = weight
    return found


def _log_prior(variance: float, is_lowest: bool) -> float:
    """The mass between this point of the grid and its neighbours. The lowest has all below it."""
    low, high = np.sqrt(variance * _STEP ** np.array([-0.5, 0.5])) / _PRIOR_MEAN
    low = 0.0 if is_lowest else low
    return float(np.log(-np.expm1(low - high)) - low)


def _upper_limit(posterior: Posterior) -> float:
    """The multiple below which it has the share `_PLAUSIBLE`."""
    multiples, logs = np.array(sorted(x for x in posterior.items() if x[0])).reshape(-1, 2).T
    if not len(multiples):
        return 0.0
    fine = np.geomspace(multiples[0], multiples[-1], _BETWEEN * (len(multiples) - 1) + 1)
    weights = np.interp(np.log(fine), np.log(multiples), logs) - np.log(_BETWEEN)
    weights[0] = logs[0]  # it stands for all below it
    below = np.logaddexp.accumulate(np.append(posterior.get(0.0, -np.inf), weights))
    return float(np.append(0, fine)[np.searchsorted(below, below[-1] + np.log(_PLAUSIBLE))])


def _larger(a: Array, b: Array) -> Array:
    """A covariance (p, p) that is the larger of the two, along each axis that they share."""
    unit = np.sqrt(np.diag(a + b)) + 1e-150
    total, axes = np.linalg.eigh((a + b) / unit / unit[:, None])
    used = total > 1e-12 * total[-1]
    whiten = axes[:, used] / np.sqrt(total[used]) / unit[:, None]
    excess, directions = np.linalg.eigh(whiten.T @ (b - a) @ whiten)
    root = (a + b) @ whiten @ (directions * np.sqrt(np.maximum(excess, 0)))
    return a + root @ root.T


def _errors(full: Clusters, variances: Array) -> Array:
    """The coefficients' mean squared errors (K, p, p), at these variances of `SampleMeans`."""
    component, mixture = full.component, full.mixture
    tuning = smoothing_beside(variances, full.products, component, mixture)
    solution = component.solve(full.products, tuning)
    bias = mixture.coefficients - solution.coefficients
    return mixture.variance * solution.covariance + bias[:, :, None] * bias[:, None]

"""Split R-hat and the bulk effective sample size, on ranks (Vehtari and others, 2021).

ArviZ has them too, but is large, and no fit should need it.
"""

import numpy as np

from ssanova.core import Array


def diagnose(draws: Array) -> tuple[Array, Array]:
    """R-hat and the effective sample size (m,) of the draws (chains, draws, m)."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk = _normal_scores(halves)
    tails = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant has neither
        return np.fmax(_r_hat(bulk), _r_hat(tails)), _effective_size(bulk)


def _normal_scores(draws: Array) -> Array:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Within the chains, and in all."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)


def _r_hat(draws: Array) -> Array:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective_size(draws: Array) -> Array:
    """By Geyer's rule: pairs of autocorrelations are summed while they are positive and fall."""
    chains, length, _ = draws.shape
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), axis=0)[: length - length % 2] / length
    within, total = _variances(draws)
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1
    pairs = np.minimum.accumulate(np.maximum(correlation[::2] + correlation[1::2], 0))
    return chains * length / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(chains * length))

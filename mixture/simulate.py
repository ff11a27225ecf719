"""Simulated curves whose clusters are known.

Each table has the true ``cluster`` of every subject, and its ``oracle`` label: the cluster that
is most probable under the true parameters. No method beats the oracle on average, so it shows
how much of a method's error is the data's.

Shapes use n for subjects, m for a subject's observations and K for clusters.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.core import DataError, whole

__all__ = ["counts", "genome", "overlap", "paper", "samples"]

_CONDITIONS = ["a", "b"]
_GENOME_TIMES = np.r_[np.linspace(0, 1, 13), np.linspace(0, 1, 10)]
_GENOME_CONDITION = np.repeat(np.arange(2, dtype=np.int8), [13, 10])
_HOURS = np.array([0, 3, 6, 9, 12, 18, 24, 30, 36, 48, 60, 72, 120, 168.0])

# The mean curves are drawn here and interpolated. Both conditions' even times are among these.
_GRID = np.linspace(0, 1, 361)

# The negative binomial's size: a dispersion of 0.2.
_SIZE = 5.0
# The mean of a gene's log level.
_LEVEL = 0.5
# The standard deviation of a gene's log level.
_LEVEL_SD = 0.8


def paper(seed: int = 0) -> pd.DataFrame:
    """Draw one replicate of the simulation of Ma and Zhong (2008, section 4).

    There are 150 subjects, in clusters of 30, 40, 50 and 30, each seen at 15 times in two
    conditions. The errors have variance 0.8, and the subjects' intercepts 0.2, 0.4, 0.2 and 0.4.
    The model is ``y ~ s(t) + condition + (1|subject)``.

    Parameters
    ----------
    seed : int
        Chooses the replicate.

    Returns
    -------
    pandas.DataFrame
        The columns ``subject``, ``t``, ``condition`` (``"a"`` and ``"b"``, for the paper's
        τ = 0 and 1), ``y``, and the labels ``cluster`` and ``oracle``, from 1.

    Examples
    --------
    >>> from mixture import simulate
    >>> simulate.paper(seed=1).groupby("cluster").subject.nunique().tolist()
    [30, 40, 50, 30]
    """
    t = np.tile(np.arange(1, 16) / 15, 2)
    condition = np.repeat(np.arange(2, dtype=np.int8), 15)
    shift = 2 * condition - 1
    damped = 3 * np.sin(6 * np.pi * t) * (1 - t)
    peaks = 1980 * t**7 * (1 - t) ** 3 + 858 * t**2 * (1 - t) ** 10 - 2
    means = np.array([damped + shift, damped, peaks, 3 * np.sin(2 * np.pi * t) + shift])
    sizes = np.array([30, 40, 50, 30])
    truth = _Gaussian(sizes / sizes.sum(), np.array([0.2, 0.4, 0.2, 0.4]), np.sqrt(0.8))

    cluster = np.repeat(np.arange(4), sizes)
    y = truth.draw(np.random.default_rng(seed), means[cluster], cluster)
    oracle = truth.log_joint(y, means).argmax(axis=1)
    return _long_form("subject", t, condition, {"y": y}, cluster, oracle)


def genome(
    seed: int = 0,
    *,
    genes: int = 2388,
    K: int = 28,
    sd: float = 0.55,
    missing: float = 0.0,
    irregular: bool = False,
) -> pd.DataFrame:
    """Draw a time course of gene expression, by default the size of the paper's yeast study.

    Two conditions have 13 and 10 evenly spaced times on [0, 1]. A cluster's curve in one
    condition is a Gaussian process of variance 1, half of it shared with the other condition,
    with a squared-exponential kernel of length scale 0.1, 0.2 or 0.4. The proportions are
    Dirichlet(4), and the variances of the genes' intercepts uniform on (0.1, 0.5).
    The model is ``y ~ s(t) * condition + (1|gene)``.

    Parameters
    ----------
    seed : int
        Chooses the replicate. With one seed and ``K``, the other options share the same curves.
    genes, K : int
        The numbers of genes and of clusters.
    sd : float
        The standard deviation of the errors.
    missing : float
        The chance that a value is missing. Its row stays, with NaN.
    irregular : bool
        Give every gene 13 and 10 times of its own, uniform on [0, 1].

    Returns
    -------
    pandas.DataFrame
        The columns ``gene``, ``t``, ``condition``, ``y``, and the labels ``cluster`` and
        ``oracle``, from 1. The oracle sees only the values that are not missing.

    Examples
    --------
    >>> from mixture import simulate
    >>> data = simulate.genome(genes=100, K=3)
    >>> len(data), data.cluster.nunique()
    (2300, 3)
    """
    genes, K = whole("genes", genes), whole("K", K)
    if not 0 < sd < np.inf:
        raise DataError(f"sd is a standard deviation: give a positive number, not {sd!r}.")
    if not 0 <= missing < 1:
        raise DataError(f"missing is a share: give at least 0 and less than 1, not {missing!r}.")
    rng = np.random.default_rng(seed)
    curves = _draw_curves(rng, K)
    truth = _Gaussian(rng.dirichlet(np.full(K, 4.0)), rng.uniform(0.1, 0.5, K), sd)
    cluster = rng.choice(K, genes, p=truth.proportions)
    t = _draw_times(rng, genes) if irregular else _GENOME_TIMES

    y = np.empty((genes, len(_GENOME_TIMES)))
    oracle = np.empty_like(cluster)
    for rows in _chunks(genes, 2048):
        means = _evaluate(curves, t[rows] if irregular else t)
        own = cluster[rows]
        drawn = truth.draw(rng, means[np.arange(len(own)), own] if irregular else means[own], own)
        y[rows] = np.where(rng.random(drawn.shape) < missing, np.nan, drawn)
        oracle[rows] = truth.log_joint(y[rows], means).argmax(axis=1)
    return _long_form("gene", t, _GENOME_CONDITION, {"y": y}, cluster, oracle)


def counts(seed: int = 0, *, genes: int = 1000, K: int = 8) -> pd.DataFrame:
    """Draw a time course of sequencing counts, on the design and curves of :func:`genome`.

    The counts are negative binomial of size 5. The log of their mean is 0.6 times the cluster's
    curve, plus the gene's intercept from N(0.5, 0.8²), plus the sample's known offset from
    N(0, 0.4²).

    Parameters
    ----------
    seed : int
        Chooses the replicate.
    genes, K : int
        The numbers of genes and of clusters.

    Returns
    -------
    pandas.DataFrame
        The columns ``gene``, ``t``, ``condition``, ``y``, ``offset``, and the labels ``cluster``
        and ``oracle``, from 1.

    Examples
    --------
    >>> from mixture import simulate
    >>> list(simulate.counts(genes=50, K=2))
    ['gene', 't', 'condition', 'y', 'offset', 'cluster', 'oracle']
    """
    genes, K = whole("genes", genes), whole("K", K)
    rng = np.random.default_rng(seed)
    curves = _evaluate(_draw_curves(rng, K), _GENOME_TIMES)
    proportions = rng.dirichlet(np.full(K, 4.0))
    offset = rng.normal(0, 0.4, len(_GENOME_TIMES))
    log_means = 0.6 * curves + offset

    cluster = rng.choice(K, genes, p=proportions)
    mean = np.exp(log_means[cluster] + rng.normal(_LEVEL, _LEVEL_SD, (genes, 1)))
    y = rng.negative_binomial(_SIZE, _SIZE / (_SIZE + mean))
    oracle = np.empty_like(cluster)
    for rows in _chunks(genes, 256):
        oracle[rows] = (np.log(proportions) + _count_log_density(y[rows], log_means)).argmax(1)
    values = {"y": y, "offset": np.broadcast_to(offset, y.shape)}
    return _long_form("gene", _GENOME_TIMES, _GENOME_CONDITION, values, cluster, oracle)


def samples(seed: int = 0, *, genes: int = 480, K: int = 6, sd: float = 0.12) -> pd.DataFrame:
    """Draw a replicated experiment in which each cluster has an effect of each sample.

    Three groups have three replicates at 14 uneven times from 0 to 168 hours. A cluster's curve
    is a smooth step, h tanh((t − m) / 2w), with h from N(0, 1), m uniform from 15 to 60 and w from
    5 to 15. Groups ``"a"`` and ``"b"`` are alike, and ``"c"`` adds a second such step. The genes'
    intercepts have standard deviation 0.5, and the errors 0.35.
    The model is ``y ~ s(t) * g + (1|gene) + (1|sample)``.

    Parameters
    ----------
    seed : int
        Chooses the replicate.
    genes, K : int
        The numbers of genes and of clusters, which are of equal size.
    sd : float
        The standard deviation of the sample effects.

    Returns
    -------
    pandas.DataFrame
        The columns ``gene``, ``t``, ``g``, ``sample``, ``y``, and the labels ``cluster`` and
        ``oracle``, from 1. ``attrs["steps"]`` has h, m and w for each cluster's two steps.

    Examples
    --------
    >>> from mixture import simulate
    >>> data = simulate.samples(genes=20, K=2)
    >>> data["sample"].nunique(), data.t.nunique()
    (126, 14)
    """
    genes, K = whole("genes", genes), whole("K", K)
    if not 0 <= sd < np.inf:
        raise DataError(f"sd is a standard deviation: give 0 or more, not {sd!r}.")
    rng = np.random.default_rng(seed)
    t, group = np.tile(np.repeat(_HOURS, 3), 3), np.repeat(np.arange(3, dtype=np.int8), 42)
    shape = 2, K, 1
    h, m, w = rng.normal(size=shape), rng.uniform(15, 60, shape), rng.uniform(5, 15, shape)
    first, second = h * np.tanh((t - m) / (2 * w))
    means = first + (group == 2) * second + rng.normal(0, sd, (K, len(t)))
    truth = _Gaussian(np.full(K, 1 / K), np.full(K, 0.5**2), 0.35)
    cluster = np.arange(genes) * K // genes
    y = truth.draw(rng, means[cluster], cluster)
    values = {"sample": np.broadcast_to(np.arange(1, len(t) + 1), y.shape), "y": y}
    table = _long_form("gene", t, 0 * group, values, cluster, truth.log_joint(y, means).argmax(1))
    table["condition"] = pd.Categorical.from_codes(np.tile(group, genes), ["a", "b", "c"])
    table = table.rename(columns={"condition": "g"})
    table.attrs["steps"] = np.concatenate([h, m, w], axis=2).swapaxes(0, 1).tolist()
    return table


def overlap(seed: int = 0, *, subjects: int = 1500) -> pd.DataFrame:
    """Draw three clusters that overlap, and a covariate that tells them apart.

    The means are 0.55 times sin 2πt, cos 2πt and 3(t − 0.5), at 8 even times on [0, 1]. The
    intercepts have the standard deviation 0.5, and the errors 0.9. A subject's x is N(0, 1), and
    the log odds of the clusters are 0, 2x and −2x. The model is ``y ~ s(t) + (1|subject)``.

    Parameters
    ----------
    seed : int
        Chooses the replicate.
    subjects : int

    Returns
    -------
    pandas.DataFrame
        The columns ``subject``, ``t``, ``y``, ``x``, the true ``mean``, and the labels ``cluster``
        and ``oracle``, from 1. The oracle sees x.

    Examples
    --------
    >>> from mixture import simulate
    >>> list(simulate.overlap(subjects=50))
    ['subject', 't', 'y', 'x', 'mean', 'cluster', 'oracle']
    """
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 8)
    means = 0.55 * np.array([np.sin(2 * np.pi * t), np.cos(2 * np.pi * t), 3 * (t - 0.5)])
    truth = _Gaussian(np.full(3, 1 / 3), np.full(3, 0.5**2), 0.9)
    x = rng.normal(size=(whole("subjects", subjects), 1))
    log_odds = x * [0, 2, -2]
    cluster = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)
    y = truth.draw(rng, means[cluster], cluster)
    oracle = (log_odds + truth.log_joint(y, means)).argmax(axis=1)
    values = {"y": y, "x": np.broadcast_to(x, y.shape), "mean": means[cluster]}
    table = _long_form("subject", t, np.zeros(len(t), np.int8), values, cluster, oracle)
    return table.drop(columns="condition")


@dataclass(frozen=True)
class _Gaussian:
    """A Gaussian mixture with random intercepts, all but its mean curves."""

    proportions: np.ndarray
    intercept_variances: np.ndarray
    sd: float

    def draw(self, rng: np.random.Generator, means: np.ndarray, cluster: np.ndarray) -> np.ndarray:
        """Add intercepts and errors to the subjects' own means (n, m)."""
        intercepts = rng.normal(0, np.sqrt(self.intercept_variances[cluster]))
        return rng.normal(means + intercepts[:, None], self.sd)

    def log_joint(self, y: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Log p(y, cluster) (n, K), up to a constant for each subject.

        ``y`` is (n, m), with NaN where missing, and ``means`` is (K, m) or (n, K, m).
        The inverse of I + d11' is I − d11' / (1 + md), and its determinant 1 + md.
        """
        seen = ~np.isnan(y)[:, None]
        residuals = (np.nan_to_num(y)[:, None] - means) * seen
        ratio = self.intercept_variances / self.sd**2
        determinant = 1 + seen.sum(axis=2) * ratio
        squares = np.einsum("nkm,nkm->nk", residuals, residuals)
        quadratic = squares - ratio / determinant * residuals.sum(axis=2) ** 2
        return np.log(self.proportions) - (quadratic / self.sd**2 + np.log(determinant)) / 2


def _count_log_density(y: np.ndarray, log_means: np.ndarray) -> np.ndarray:
    """Log p(y | cluster) (n, K), up to a constant for each gene, for log means (K, m).

    The intercept is integrated out by the trapezoidal rule. The integrand is a smooth bell with
    a standard deviation near 0.1 or more, for which a step of 0.05 is exact to rounding.
    """
    z = np.arange(-8, 8, 0.05 / _LEVEL_SD)
    eta = log_means[:, None, :] + (_LEVEL + _LEVEL_SD * z)[:, None]
    log_total = np.logaddexp(np.log(_SIZE), eta)
    log_terms = np.tensordot(y, eta - log_total, axes=(1, 2)) - _SIZE * log_total.sum(axis=2)
    return np.logaddexp.reduce(log_terms - z**2 / 2, axis=2)


def _draw_curves(rng: np.random.Generator, K: int) -> np.ndarray:
    """Draw each cluster's curve in each condition, on the grid: (2, grid, K).

    White noise smoothed by exp(−d²/l²) has the correlation exp(−d²/2l²). Unlike a factor of that
    nearly singular matrix, this gives a seed the same curves with any linear algebra library.
    """
    sources = np.linspace(-2, 3, 201)
    curves = np.empty((2, len(_GRID), K))
    for k, length in enumerate(rng.choice([0.1, 0.2, 0.4], K)):
        smoother = np.exp(-(((_GRID[:, None] - sources) / length) ** 2))
        smoother /= np.linalg.norm(smoother, axis=1, keepdims=True)
        shared, *own = rng.standard_normal((3, len(sources))) @ smoother.T
        curves[:, :, k] = (shared + np.array(own)) / np.sqrt(2)
    return curves


def _draw_times(rng: np.random.Generator, genes: int) -> np.ndarray:
    """Draw each gene's own times (n, m), ascending within each condition."""
    shapes = [(genes, size) for size in np.bincount(_GENOME_CONDITION)]
    return np.hstack([np.sort(rng.random(shape)) for shape in shapes])


def _evaluate(curves: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Interpolate the curves at times (m,) or (n, m), giving (K, m) or (n, K, m)."""
    position = t * (len(_GRID) - 1)
    cell = np.minimum(position.astype(int), len(_GRID) - 2)
    left, right = curves[_GENOME_CONDITION, cell], curves[_GENOME_CONDITION, cell + 1]
    return np.swapaxes(left + (position - cell)[..., None] * (right - left), -1, -2)


def _chunks(length: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, length, size))


def _long_form(
    subject: str,
    t: np.ndarray,
    condition: np.ndarray,
    values: dict[str, np.ndarray],
    cluster: np.ndarray,
    oracle: np.ndarray,
) -> pd.DataFrame:
    """Lay (n, m) arrays out subject by subject, numbering subjects and clusters from 1."""
    n, m = values["y"].shape
    label = np.int16 if max(cluster.max(), oracle.max()) < np.iinfo(np.int16).max else np.int32
    columns = {
        subject: np.repeat(np.arange(1, n + 1, dtype=np.int32), m),
        "t": t.ravel() if t.ndim == 2 else np.tile(t, n),
        "condition": pd.Categorical.from_codes(np.tile(condition, n), _CONDITIONS),
        **{name: array.ravel() for name, array in values.items()},
        "cluster": np.repeat((cluster + 1).astype(label), m),
        "oracle": np.repeat((oracle + 1).astype(label), m),
    }
    return pd.DataFrame(columns, copy=False)

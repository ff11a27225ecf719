"""The subjects' predicted random effects: b = M Z'(y − Xβ), of conditional covariance σ²M."""

from ssanova.core.linalg import Array, matvec
from ssanova.fitting.solver.products import conditional_covariance
from ssanova.fitting.solver.statistics import Statistics


def predict_effects(
    statistics: Statistics, root: Array, coefficients: Array, labels: Array | int = 0
) -> tuple[Array, Array, Array]:
    """b (n, q), M (K, G, q, q) and Z'(y − Xβ) (n, q), in each subject's own population.

    ``root`` is L (K, r, r), where D = LL', and ``coefficients`` are (K, p).
    """
    conditional, _, fitted = random_part(statistics, root, coefficients)
    residual = statistics.zy - fitted[labels, statistics.pattern]
    return matvec(conditional[labels, statistics.pattern], residual), conditional, residual


def random_part(
    statistics: Statistics, root: Array, coefficients: Array
) -> tuple[Array, Array, Array]:
    """M (K, G, q, q), log|V| (K, G) and Z'Xβ (K, G, q)."""
    G, q, p = statistics.zx.shape
    fitted = (coefficients @ statistics.zx.reshape(G * q, p).T).reshape(len(root), G, q)
    return *conditional_covariance(statistics.effects.expand(root)[:, None], statistics.zz), fitted

"""Eigenvalues: whitening a kernel, and ordering the columns of a tensor product.

A fit uses only the leading columns of a block, so which columns lead must not hang on rounding.
Eigenvalues that agree to rounding are therefore *tied*: their eigenvectors get a canonical
rotation, and their columns are kept or dropped together.
"""

from collections.abc import Sequence

import numpy as np

# As a share of the largest eigenvalue: one below this is rounding.
_NEGLIGIBLE = 1e-13
# The relative difference within which eigenvalues count as equal.
_TIED = 1e-7


def whiten(gram: np.ndarray, scale: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """With gram = U D U', (k, k), the diagonal of D, decreasing, (j,), and U D^(-1/2), (k, j).

    Directions lost in rounding, as nearly coincident knots make, are left out. If `gram` is a
    difference of larger numbers, `scale` is their size.
    """
    values, vectors = np.linalg.eigh(gram)
    keep = np.flatnonzero(values > _NEGLIGIBLE * max(values[-1], scale))[::-1]
    values, transform = values[keep], vectors[:, keep] / np.sqrt(values[keep])
    transform *= np.where(_probes(len(gram), 1).T @ transform < 0, -1, 1)
    for start, stop in _ties(values):
        rotation, triangle = np.linalg.qr(
            transform[:, start:stop].T @ _probes(len(gram), stop - start)
        )
        transform[:, start:stop] = transform[:, start:stop] @ (
            rotation * np.sign(triangle.diagonal())
        )
        values[start:stop] = values[start]
    return values, transform


def leading_products(spectra: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Which entry of each decreasing spectrum makes each of the largest products, (width, spectra).

    The width is `count`, rounded up to the end of a tie. A smaller count gives a prefix.
    """
    index, products = np.zeros((1, 0), dtype=np.intp), np.ones(1)
    for spectrum in spectra:
        candidates = np.outer(products, spectrum).ravel()
        chosen = _largest(candidates, count)
        earlier, entry = np.divmod(chosen, len(spectrum))
        index, products = np.column_stack([index[earlier], entry]), candidates[chosen]
    return index


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` largest values and of their ties; ties stay in order."""
    if count < len(values):
        near = np.flatnonzero(values >= np.partition(values, -count)[-count] / 2)
    else:
        near = np.arange(len(values))
    order = near[np.argsort(-values[near])]
    ordered = values[order]
    tie = np.concatenate(([0], np.cumsum(ordered[1:] < ordered[:-1] * (1 - _TIED))))
    width = np.searchsorted(tie, tie[min(count, len(tie)) - 1], side="right")
    return order[np.lexsort((order[:width], tie[:width]))]


def _ties(values: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of two or more tied values."""
    tied = values[:-1] - values[1:] <= _TIED * values[1:] + 1e-15 * values[:1]
    edges = np.flatnonzero(np.diff(np.concatenate(([0], tied, [0]))))
    return list(zip(edges[::2], edges[1::2] + 1, strict=True))


def _probes(size: int, count: int) -> np.ndarray:
    """Fixed vectors without symmetry, (size, count), so that no eigenvector is normal to them."""
    return np.sin(np.outer(np.arange(1, size + 1) ** 2, np.sqrt(np.arange(2, count + 2))))

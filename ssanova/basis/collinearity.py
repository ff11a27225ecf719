"""Collinear unpenalised columns: dropping those that are so by construction, refusing the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssanova.basis.blocks import Block
from ssanova.basis.evaluation import evaluate
from ssanova.basis.marginal import Marginal, Sample
from ssanova.core import DataError

# An eigenvalue below this is rounding, and marks an exact dependence among columns.
_SINGULAR = 1e-11


def drop_redundant(
    marginals: Sequence[Marginal], blocks: Sequence[Block], sample: Sample
) -> tuple[Block, ...]:
    """The blocks without the unpenalised interactions of a branch or jump that add nothing.

    If only one species branches, branch × species repeats the branch. No formula could leave out
    just those columns, so they are not the user's mistake.
    """
    null = [block for block in blocks if not block.penalised]
    optional = [
        block
        for block in sorted(null, key=lambda block: len(block.sources))
        if len(block.sources) > 1 and any(marginals[source].is_local for source in block.sources)
    ]
    if not optional:
        return tuple(blocks)
    ordered = [block for block in null if block not in optional] + optional
    columns = evaluate(marginals, ordered, sample.values, extrapolate=False)
    new = _adds_to_span(columns.T @ (sample.counts[:, None] * columns))
    masks = dict(
        zip(ordered, np.split(new, np.cumsum([b.width for b in ordered])[:-1]), strict=True)
    )
    kept = [
        replace(block, index=block.index[masks[block]], limit=int(masks[block].sum()))
        if block in optional
        else block
        for block in blocks
    ]
    return tuple(block for block in kept if block.width)


def check_null_space(terms: Sequence[str], gram: np.ndarray, rows: int) -> None:
    """Refuse unpenalised columns, of the given `terms`, (m,), that their `gram` cannot identify."""
    if rows <= len(terms):
        raise DataError(
            f"The data have {rows} usable rows, but the unpenalised part of the model "
            f"({_listed(terms)}) needs more than {len(terms)}. Add rows or remove terms."
        )
    values, vectors = np.linalg.eigh(_correlation(gram))
    involved = np.linalg.norm(vectors[:, values < _SINGULAR], axis=1) > 1e-4
    if involved.any():
        culprits = [term for term, flag in zip(terms, involved, strict=True) if flag]
        raise DataError(
            f"The unpenalised part of the model is collinear in {_listed(culprits)}: the data "
            "cannot tell these effects apart. Remove one of the terms, or add rows that do."
        )


def _adds_to_span(gram: np.ndarray) -> np.ndarray:
    """Whether each column is independent of those before it, (m,), by elimination."""
    rest = _correlation(gram)
    new = np.zeros(len(rest), dtype=bool)
    for j in range(len(rest)):
        new[j] = rest[j, j] > 100 * _SINGULAR
        if new[j]:
            rest[j:, j:] -= np.outer(rest[j:, j], rest[j, j:] / rest[j, j])
    return new


def _correlation(gram: np.ndarray) -> np.ndarray:
    norms = np.sqrt(np.abs(gram.diagonal()))
    norms[norms == 0] = 1
    return gram / np.outer(norms, norms)


def _listed(terms: Sequence[str]) -> str:
    return ", ".join("the constant" if term == "1" else term for term in dict.fromkeys(terms))

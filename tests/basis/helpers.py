"""Small tables, and ways to look at a basis."""

import numpy as np
import pandas as pd

from ssanova.basis import build_basis
from ssanova.formula import model_frame, parse


def table(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "t": rng.permutation(np.arange(rows) % 20).astype(float),
            "x": rng.uniform(2, 5, rows),
            "z": rng.uniform(1, 3, rows),
            "g": rng.choice(["a", "b"], rows),
            "h": rng.choice(["p", "q", "r", "s"], rows),
            "id": np.arange(rows) % 7,
        }
    )


def build(terms, data, *, random=None, **options):
    """The basis of a right-hand side, and the values that it was learnt from."""
    data = pd.DataFrame(data).assign(y=0.0)
    formula = parse(f"y ~ {terms}", list(data), random=random)
    values = model_frame(formula, data).values
    return build_basis(formula, values, **options), values


def features(terms, data, **options):
    basis, values = build(terms, data, **options)
    return basis.features(values)


def unpenalised(basis, values):
    return basis.features(values)[:, : basis.null_width]


def kernels(basis, values, **options):
    """F F' for each penalised block, by label."""
    columns = basis.features(values, **options)
    return {
        block.label: columns[:, basis.block_of == j] @ columns[:, basis.block_of == j].T
        for j, block in enumerate(basis.blocks)
        if block.penalised
    }


def narrowed(basis, width):
    return basis.resized({block.label: width for block in basis.blocks})


def same_span(a, b):
    rank = np.linalg.matrix_rank
    return rank(a, tol=1e-8) == rank(b, tol=1e-8) == rank(np.column_stack([a, b]), tol=1e-8)


def indicators(column):
    return pd.get_dummies(column).to_numpy(dtype=float)


def params(basis, values, y):
    """The named least-squares coefficients of the unpenalised columns."""
    working = np.linalg.lstsq(unpenalised(basis, values), y, rcond=None)[0]
    return dict(zip(basis.param_names, basis.to_params @ working, strict=True))


def check_null_space(basis, values):
    columns = unpenalised(basis, values)
    basis.check_null_space(columns.T @ columns, len(columns))

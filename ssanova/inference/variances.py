"""The random effects' covariances and predictions, in the data's units."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ssanova.design.design import Design
from ssanova.design.effects import RandomEffects
from ssanova.estimate.records import Estimate


def covariances(estimate: Estimate) -> dict[str, pd.DataFrame]:
    """B for each grouping factor. Several terms of one factor are independent blocks of it."""
    terms, working, tables = estimate.design.basis.random, estimate.random_covariances, {}
    for group, own in _by_group(estimate.design).items():
        names = [name for j in own for name in terms[j].names]
        blocks = (terms[j].to_effects @ working[j] @ terms[j].to_effects.T for j in own)
        tables[group] = pd.DataFrame(block_diag(*blocks), names, names)
    return tables


def predicted_effects(effects: RandomEffects) -> dict[str, pd.DataFrame]:
    terms = effects.design.basis.random

    def in_units(j: int) -> pd.DataFrame:
        return (effects.of_term(j) @ terms[j].to_effects.T).set_axis(terms[j].names, axis=1)

    groups = _by_group(effects.design).items()
    return {group: pd.concat(map(in_units, own), axis=1) for group, own in groups}


def variance_components(estimate: Estimate) -> pd.DataFrame:
    """A row for each variance, with its correlations to the rows above it in the same part.

    A smooth random curve has one row: the variance that it adds, on average, to an observation.
    """
    rows = []
    for term, working in zip(
        estimate.design.basis.random, estimate.random_covariances, strict=True
    ):
        covariance, first = term.to_effects @ working @ term.to_effects.T, 0
        group, sd = ":".join(term.group), np.sqrt(np.diag(covariance))
        for part in term.parts:
            if part.shared:
                rows.append((group, part.label, working[first, first], ""))
            for i in range(first, first if part.shared else first + part.width):
                earlier = covariance[i, first:i] / np.maximum(sd[i] * sd[first:i], 1e-300)
                shown = " ".join(f"{each:.2f}" for each in earlier)
                rows.append((group, term.names[i], covariance[i, i], shown))
            first += part.width
    table = pd.DataFrame(rows, columns=["group", "effect", "variance", "corr"])
    table.insert(3, "std dev", np.sqrt(table["variance"].astype(float)))
    table = table.set_index(["group", "effect"])
    return table if any(table["corr"]) else table.drop(columns="corr")


def _by_group(design: Design) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for j, term in enumerate(design.basis.random):
        groups.setdefault(":".join(term.group), []).append(j)
    return groups

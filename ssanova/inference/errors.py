"""The estimates of an error model, as a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis.units import Units
from ssanova.design.errors import ErrorModel
from ssanova.inference.summary import frame_table


def errors_table(
    model: ErrorModel | None,
    scale: float,
    cluster_variances: Iterable[float] = (),
    units: Units | None = None,
) -> pd.DataFrame:
    """An ``estimate`` for each ``term`` and ``parameter``. Variances are in the units of y²."""
    rows = error_estimates(model, scale, cluster_variances, units)
    table = pd.DataFrame(rows, columns=["term", "parameter", "estimate"])
    return table.astype({"estimate": float}).set_index(["term", "parameter"])


def error_estimates(
    model: ErrorModel | None,
    scale: float,
    cluster_variances: Iterable[float] = (),
    units: Units | None = None,
) -> list[tuple[str, str, float]]:
    """The rows of `errors_table`."""
    rows: list[tuple[str, str, float]] = []
    if model is not None:
        terms, coefficients = model.terms, model.parameters[: len(model.centre)]
        labels = [*map(":".join, terms.factors), *(f"s({name})" for name in terms.smooths)]
        names = [
            *(map(_level, x) for x in model.levels),
            *(map("{:.6g}".format, x) for x in model.knots),
        ]
        for j, (label, levels, block) in enumerate(zip(labels, names, model.blocks, strict=True)):
            logs = coefficients[block] - model.centre[block] @ coefficients[block]
            if units and j < len(terms.factors):
                cells = model.levels[j].to_frame(index=False).set_axis(terms.factors[j], axis=1)
                logs += 2 * np.log(units.of(cells))
            rows += [(f"var({label})", *x) for x in zip(levels, scale * np.exp(logs), strict=True)]
        rows += [("var(cluster)", str(k), x) for k, x in enumerate(cluster_variances, 1)]
        if model.process is not None:
            label = f"{terms.process}({terms.time})" if terms.time else str(terms.process)
            found = model.process.estimates(model.parameters[len(coefficients) :], model.unit)
            rows += [(label, *pair) for pair in found.items()]
        if model.df is not None:
            rows.append((f"student({':'.join(terms.student or ())})", "df", model.df))
    return rows


def errors_summary(model: ErrorModel | None, table: pd.DataFrame, most: int = 8) -> Any:
    """Of a term with many estimates, the summary shows the smallest and the largest."""
    if model is None:
        return None
    by_term = table["estimate"].groupby(level="term", sort=False)
    rank, count = by_term.rank(method="first"), by_term.transform("size")
    shown = table[(count <= most) | (rank <= 2) | (rank > count - 3)]
    title = f"Errors: {model.terms.text}"
    title += "; the variances scale the random effects too" * model.whole_subjects
    return frame_table(title + " (the extremes)" * (len(shown) < len(table)), shown)


def _level(level: Any) -> str:
    return ":".join(map(str, level)) if isinstance(level, tuple) else str(level)

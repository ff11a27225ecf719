"""Each subject's own values, packed small, for the page's script to draw over a cluster's curve."""

import base64
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from mixture.analysis.means import coefficients, features
from mixture.analysis.study import Study
from mixture.components.guide import as_text
from mixture.plots import Members
from ssanova.inference import distinct_rows
from ssanova.plots import View

# Values, at a byte each. Past this replicates are averaged, and then the last subjects left out.
_MOST_VALUES = 4_000_000
# The byte that stands for a gap. The others run from a subject's lowest value to its highest.
_GAP = 255
# Of more replicates than this at one point, the further ones are averaged with the last.
_MOST_REPLICATES = 8


def profiles(members: Members, view: View, study: Study, ids: list[str]) -> dict[str, Any] | None:
    """A row of bytes for each of ``ids``, with the columns' places and the clusters' curves."""
    if view.ruler.levels:
        return None
    rows = _rows(members, view, study, pd.Index(ids))
    series = list(view.colours)
    rows["series"] = pd.Index(series).get_indexer(rows["series"])
    rows = rows[(rows["row"] >= 0) & (rows["series"] >= 0)]
    rows["copy"] = rows.groupby(["row", "series", "x"]).cumcount().clip(upper=_MOST_REPLICATES - 1)
    if rows.groupby(["series", "x", "copy"]).ngroups * len(ids) > _MOST_VALUES:
        rows["copy"] = 0
    grouped = rows.groupby(["series", "x", "copy"], as_index=False)
    columns, shape = (
        grouped.size(),
        (min(len(ids), _MOST_VALUES // grouped.ngroups), grouped.ngroups),
    )
    cell = rows["row"].to_numpy(np.int64) * shape[1] + grouped.ngroup().to_numpy()
    values = rows["y"].groupby(cell).mean().reindex(range(np.prod(shape))).to_numpy()
    ticks = [x for x in _ticks(view) if columns["x"].min() <= x <= columns["x"].max()]
    return {
        **_packed(values.reshape(shape)),
        "series": columns["series"].tolist(),
        "x": columns["x"].tolist(),
        "colours": [to_hex(colour) for colour in view.colours.values()],
        "ticks": [[x, view.ruler.show(x)] for x in ticks],
        "curves": _curves(members, view, series),
        "aligned": members.has_levels,
        "label": f"log₂({members.response.label})"
        if _is_count(members)
        else members.response.label,
    }


def _is_count(members: Members) -> bool:
    return members.clustering.design.family.link == "log"


def _rows(members: Members, view: View, study: Study, ids: pd.Index) -> pd.DataFrame:
    """Every value, with its ``series``, its ``x`` and its subject's ``row`` among the ids."""
    placed, is_binned = members.columns(view)
    once = ~ids.duplicated()
    position = pd.Series(np.flatnonzero(once), ids[once])

    def table(places: pd.DataFrame, names: pd.Index, subject: Any, y: Any) -> pd.DataFrame:
        row = position.reindex(as_text(names), fill_value=-1).to_numpy()[subject]
        return places[["series", "x"]].reset_index(drop=True).assign(row=row, y=np.asarray(y))

    y = members.log_counts if _is_count(members) else members.y
    parts = [table(placed.iloc[members.point], members.table.index, members.subject, y)]
    others = study.unclustered
    if others is not None and len(others) and not is_binned and set(members.points) <= set(others):
        points, point = distinct_rows(others[list(members.points)])
        subject, names = pd.factorize(others.index)
        parts.append(table(view.place(points).iloc[point], names, subject, others.iloc[:, -1]))
    return pd.concat(parts, ignore_index=True)


def _packed(values: np.ndarray) -> dict[str, Any]:
    low, high = (np.nan_to_num(each.reduce(values, axis=1)) for each in (np.fmin, np.fmax))
    steps = (values - low[:, None]) / np.where(high > low, high - low, 1)[:, None] * (_GAP - 1)
    arrays = {
        "values": np.nan_to_num(steps.round(), nan=_GAP).astype(np.uint8),
        "ranges": np.c_[low, high].astype("<f4"),
    }
    return {name: base64.b64encode(x.tobytes()).decode() for name, x in arrays.items()}


def _curves(members: Members, view: View, series: list[str]) -> list[dict[str, Any]]:
    """For each series, its ``x``, and its ``y`` in each cluster, on the scale of the values."""
    clustering = members.clustering
    means = coefficients(clustering.estimates) @ features(clustering.design, view.grid).T
    means = means / np.log(2) if _is_count(members) else clustering.design.family.mean(means)
    lines = view.curves(pd.DataFrame(index=view.grid.index, data={"fit": 0.0}))
    digits = 3 - int(np.floor(np.log10(np.ptp(means) or 1)))
    own = (lines[lines["series"] == name] for name in series)
    return [
        {"x": x["x"].tolist(), "y": means[:, x["row"].to_numpy(int)].round(digits).tolist()}
        for x in own
    ]


def _ticks(view: View) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    ends = view.placed["x"].min(), view.placed["x"].max()
    locator = MaxNLocator(2 if view.ruler.unit == "date" else 5, steps=[1, 2, 5, 10])
    return [float(x) for x in locator.tick_values(*ends)]

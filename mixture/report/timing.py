"""When each cluster responds, and whether a condition is late: `Study.landmarks`, for the page."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import pandas as pd

from mixture.report.findings import amount
from ssanova.plots import show

_OWN = ["cluster", "landmark", "estimate", "lower", "upper"]


@dataclass(frozen=True)
class Timing:
    """For each cluster, a row of texts for each curve that moves, and its clear delays."""

    curves: dict[int, list[dict[str, str]]]
    delays: dict[int, list[str]]
    has_delays: bool

    @classmethod
    def of(cls, table: pd.DataFrame | None, scale: float) -> Self:
        """``scale`` takes a change from the link scale to the report's."""
        if table is None:
            return cls({}, {}, False)
        levels = table.drop(columns=_OWN, errors="ignore").itertuples(index=False)
        names = [", ".join(show(x) for x in row if not pd.isna(x)) for row in levels]
        table, found = (
            table.assign(name=names or ""),
            cls({}, {}, "delay" in set(table["landmark"])),
        )
        late = set(table["name"][table["landmark"] == "delay"])
        others = set(table["name"]) - late
        control = others.pop() if len(others) == 1 else "the control"
        for (k, name), rows in table.groupby(["cluster", "name"], sort=False):
            marks = {row["landmark"]: row for row in rows.to_dict("records")}
            if "half_time" in marks and not pd.isna(marks["half_time"]["estimate"]):
                change = marks["change"]
                turn = marks["peak_time" if change["estimate"] > 0 else "trough_time"]
                texts = {"change": _interval(change, scale), "turn": _interval(turn)}
                texts |= {"name": name, "half": _interval(marks["half_time"])}
                found.curves.setdefault(k, []).append(texts)
            if "delay" in marks and _is_clear(marks["delay"]):
                found.delays.setdefault(k, []).append(_delay(name, control, marks["delay"]))
        return found


def _is_clear(row: dict[str, Any]) -> bool:
    if pd.isna(row["estimate"]):
        return False
    nothing = 0 * row["estimate"]
    return bool(row["lower"] > nothing or row["upper"] < nothing)


def _delay(name: str, control: str, row: dict[str, Any]) -> str:
    is_late = row["lower"] > 0 * row["lower"]
    lower, upper = sorted([abs(row["lower"]), abs(row["upper"])])
    size = _interval({"estimate": abs(row["estimate"]), "lower": lower, "upper": upper})
    return f"{name} is {'later' if is_late else 'earlier'} than {control}, by {size}"


def _interval(row: dict[str, Any], scale: float | None = None) -> str:
    def text(x: Any) -> str:
        if not isinstance(x, Real):
            return show(x.round("min") if isinstance(x, pd.Timestamp | pd.Timedelta) else x)
        if scale is not None:
            return amount(float(x) * scale)
        return f"{x:.0f}" if abs(float(x)) >= 100 else f"{x:.3g}"

    return "{} ({} to {})".format(*(text(row[name]) for name in ("estimate", "lower", "upper")))

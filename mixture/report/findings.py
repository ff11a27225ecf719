"""What the report says of each cluster: how it changes, what it differs by, how far to trust it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.analysis.effects import largest_gaps
from mixture.analysis.enrichment import LEVEL
from mixture.analysis.means import coefficients, features
from mixture.fit.clustering import Clustering
from mixture.plots import Members
from ssanova.core import listing
from ssanova.inference import numeric_axes
from ssanova.plots import Gallery, View, show

# An excursion beyond both ends of a curve is a peak or a dip, if it is this share of the range.
_EXCURSION = 0.3
# Conditions change alike if the least range is this share of the largest.
_ALIKE = 0.75
# As a share of the members' standard deviation about their curve.
_SLIGHT = 0.5
# A gap of so many standard errors is named, though it was picked as the largest along a curve.
_CLEAR = 3.0
# A cluster rests on one sample if that has this share of the variation among at least so many.
_DOMINANT, _FEWEST_SAMPLES = 0.7, 8
_FEWEST_MEMBERS = 5
# The members' mean probability in a fair cluster, and in a distinct one.
_SURE, _APART = 0.85, 0.98
_UNSTABLE, _SOLID = 0.6, 0.85


@dataclass(frozen=True)
class Effect:
    """``size`` is in the report's `unit`. ``found`` says whether its test is significant.

    A large cluster makes any effect significant, so one that is lost in its members is ``slight``.
    """

    size: float
    found: bool
    slight: bool
    text: str

    @classmethod
    def of(cls, members: Members, size: float, found: bool, text: str) -> Self:
        """From a size on the link scale."""
        slight = bool(size < _SLIGHT * members.scatter)
        return cls(size * unit(members.clustering)[1], found, slight, text)


@dataclass(frozen=True)
class Trust:
    """``verdict`` is "distinct", "fair", "overlapping" or "doubtful"."""

    verdict: str
    probability: float
    stability: float | None
    reasons: list[str]


def unit(clustering: Clustering) -> tuple[str, float]:
    """The name of the scale of the effects, and what takes the link scale to it."""
    link, response = clustering.design.family.link, clustering.design.spec.formula.response[0]
    if link == "log":
        return "log₂ fold changes", 1 / np.log(2)
    if clustering.options.standardize:
        return "standard deviations", 1.0
    return f"the units of {response}" if link == "identity" else f"the {link} scale", 1.0


def changes(members: Members, gallery: Gallery, effects: pd.DataFrame) -> dict[int, Effect]:
    """How each cluster changes along the axis, in the condition in which it changes most."""
    clustering, view, found = members.clustering, gallery.view, {}
    if view.ruler.levels:
        return {}
    means = coefficients(clustering.estimates) @ features(clustering.design, view.grid).T
    significant = _significant(clustering, effects, view.ruler.name)
    times = view.ruler.read(members.points)
    for k, (mean, panel) in enumerate(zip(means, gallery.panels, strict=False), 1):
        curves = panel.curves
        y, series = mean[curves["row"].to_numpy(int)], curves["series"].to_numpy(object)
        seen = np.asarray(curves.get("supported", np.ones(len(y))), bool)
        x, seen = curves["x"].to_numpy(), seen if seen.any() else ~seen
        parts = {name: own for name in view.colours if (own := (series == name) & seen).any()}
        sizes = {name: np.ptp(y[own]) for name, own in parts.items()}
        shapes = {name: _shape(view, x[own], y[own], times) for name, own in parts.items()}
        most = max(sizes, key=lambda name: sizes[name])
        alike = len(set(shapes.values())) == 1 and min(sizes.values()) >= _ALIKE * sizes[most]
        place = f"at {view.legend[0]} {most}" if most[:1].isdigit() else f"in {most}"
        text = shapes[most] if alike or not most else f"{shapes[most]} {place}"
        found[k] = Effect.of(members, sizes[most], k in significant, text)
    return found


def differences(members: Members, effects: pd.DataFrame) -> dict[str, dict[int, Effect]]:
    """For each factor, the levels between which each cluster differs."""
    clustering = members.clustering
    found: dict[str, dict[int, Effect]] = {}
    axes = numeric_axes(clustering.design, clustering.covariates)
    for factor in (name for name in members.points if name not in axes):
        significant, terms = _significant(clustering, effects, factor), _terms(clustering, factor)
        # Only the covariates that share a term with the factor can move the gap.
        partners = {
            name: members.points[name] if name in axes else None
            for columns in terms.values()
            for name in columns
        }
        first, gaps = clustering.covariates[factor].sort_values().iloc[0], {}
        for k, rows in largest_gaps(clustering, factor).groupby("cluster"):
            named = _telling(rows.to_dict("records"), first, _SLIGHT * members.scatter)
            size = max(abs(gap["gap"]) for gap in named)
            gaps[k] = Effect.of(members, size, k in significant, _gaps(named, partners))
        found |= {factor: gaps} if gaps else {}
    return found


def trust(
    clustering: Clustering,
    membership: pd.DataFrame,
    stability: pd.Series | None,
    resting: dict[int, str],
) -> dict[int, Trust]:
    """``resting`` names the one sample on which some clusters rest."""
    shared = membership.groupby(["cluster", "runner_up"])["runner_up_probability"].sum()
    rivals, found = dict(shared.sort_values().index.tolist()), {}
    for k in range(1, clustering.mixture.K + 1):
        probability = float(np.nan_to_num(clustering.certainty[k - 1]))
        stable = None if stability is None else stability.get(k)
        doubts = ["has very few members"] * int(clustering.members[k - 1] < _FEWEST_MEMBERS)
        doubts += [f"rests on one sample, {resting[k]}"] if k in resting else []
        doubts += ["is seldom found again"] * bool(stable is not None and stable < _UNSTABLE)
        rival = f"cluster {rivals[k]}" if rivals.get(k) else "the noise"
        overlaps = [f"shares members with {rival}"] * (0 < probability < _SURE)
        overlaps += ["has borders that move"] if stable and _UNSTABLE <= stable < _SOLID else []
        touches = [f"shades into {rival}"] * (_SURE <= probability < _APART)
        if clustering.options.auto and clustering.levels.is_continuum:
            touches.append("is one slice of a continuum")
        grades = {"doubtful": doubts, "overlapping": overlaps, "fair": touches}
        verdict = next((grade for grade, reasons in grades.items() if reasons), "distinct")
        found[k] = Trust(verdict, probability, stable, doubts + overlaps + touches)
    return found


def resting_on_one(gallery: Gallery, samples: pd.DataFrame) -> Iterator[tuple[int, str]]:
    """The clusters whose means are level but for one sample, and its name."""
    if len(samples) < _FEWEST_SAMPLES:
        return
    names = samples[samples["single"]].set_index("sample")["name"].to_dict()
    for k, panel in enumerate(gallery.panels, 1):
        if panel.averages is not None and len(panel.averages) >= _FEWEST_SAMPLES:
            y = gallery.response.stretch(panel.averages["y"].to_numpy())
            squares = (y - np.median(y)) ** 2
            sample = panel.averages["sample"].iloc[squares.argmax()]
            if squares.max() > _DOMINANT * squares.sum() and sample in names:
                yield k, names[sample]


def _terms(clustering: Clustering, column: str) -> dict[str, tuple[str, ...]]:
    """The terms that read a column, each with all that it reads."""
    spec = clustering.design.spec
    read = {term.label: spec.columns(term.expressions) for term in spec.formula.terms}
    return {label: columns for label, columns in read.items() if column in columns}


def _significant(clustering: Clustering, effects: pd.DataFrame, column: str) -> set[int]:
    own = effects["term"].isin(list(_terms(clustering, column)))
    return set(effects["cluster"][own & (effects["qvalue"] < LEVEL)])


def _shape(view: View, x: np.ndarray, y: np.ndarray, times: np.ndarray) -> str:
    least = _EXCURSION * np.ptp(y)
    peaks, dips = y.max() - y[[0, -1]].max() > least, y[[0, -1]].min() - y.min() > least
    if peaks == dips:
        return "goes up and down" if peaks else "rises" if y[-1] > y[0] else "falls"
    place = view.ruler.show(_nearest(times, x[y.argmax() if peaks else y.argmin()]))
    return f"{'peaks' if peaks else 'dips'} at {place}"


def _telling(gaps: list[dict[str, Any]], first: Any, least: float) -> list[dict[str, Any]]:
    """The clear gaps from the first level, which is often a control, or else the surest of all."""
    least = max(least, abs(gaps[0]["gap"]) / 3)
    clear = [x for x in gaps if x["base"] == first and abs(x["gap"]) > max(least, _CLEAR * x["se"])]
    return clear or gaps[:1]


def _gaps(gaps: list[dict[str, Any]], partners: dict[str, pd.Series | None]) -> str:
    """``partners`` are the covariates to name, with the observed values of the numeric ones."""
    sides: dict[str, list[Any]] = {}
    for gap in gaps:
        side = "above" if gap["gap"] > 0 else "below"
        side = "unlike" if gap["cross"] and len(gaps) > 1 else side
        sides.setdefault(side, []).append(gap["level"])
    base = show(gaps[0]["base"])
    text = " and ".join(f"{listing(some, 4, show)} {side} {base}" for side, some in sides.items())
    places = []
    for name, value in gaps[0]["at"].items() if len(gaps) == 1 else ():
        if name in partners:
            observed = partners[name]
            value = value if observed is None else _nearest(observed, value)
            brief = isinstance(value, float) and abs(value) < 1000
            places.append(f"{name} {show(float(f'{value:.3g}') if brief else value)}")
    return text + f" at {', '.join(places)}" * bool(places)


def _nearest(observed: Any, value: Any) -> Any:
    return pd.Series(observed).iloc[np.argmin(abs(observed - value))]

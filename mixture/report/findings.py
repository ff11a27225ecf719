"""What the report says of each cluster: how it changes, what it differs by, how far to trust it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.analysis.effects import largest_gaps, levels_from
from mixture.analysis.enrichment import LEVEL
from mixture.analysis.means import coefficients, features
from mixture.analysis.study import Study
from mixture.fit.clustering import Clustering
from mixture.plots import Members
from mixture.report.courses import Course, Wording
from ssanova.formula import RESPONSE
from ssanova.inference import numeric_axes
from ssanova.plots import Gallery, show

# As a share of the members' standard deviation about their curve.
_SLIGHT = 0.5
# A gap of so many standard errors is named, though it was picked as the largest along a curve.
_GAP_STANDARD_ERRORS = 3.5
# The most gaps that one sentence names.
_MOST_GAPS = 3
# The clusters with which the page opens.
_FEATURED = 6
# A cluster rests on one sample if that has this share of the variation.
_DOMINANT = 0.7
# Samples needed to say so. Among fewer, one may well dominate.
_FEWEST_SAMPLES = 8
# A cluster with fewer members is reported as doubtful.
_FEWEST_MEMBERS = 5
# Where most subjects are complete, a cluster of those with under this share of values is suspect.
_SPARSE = 0.75
# The members' mean probability in a fair cluster, and in a distinct one.
_SURE = 0.85
# Below this stability, a cluster is seldom found again.
_UNSTABLE = 0.6
# Below this stability, it is found again but its borders move.
_SOLID = 0.85


@dataclass(frozen=True)
class Effect:
    """``size`` is in the report's `unit`. ``found`` says whether its test is significant.

    A large cluster makes any effect significant, so one that is lost in its members is ``slight``.
    """

    size: float
    found: bool
    slight: bool
    text: str
    levels: frozenset[Any] = frozenset()  # that the text compares with another

    @property
    def is_clear(self) -> bool:
        return self.found and not self.slight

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
    if clustering.options.standardize or clustering.design.spec.formula.several:
        return "standard deviations", 1.0
    return f"the units of {response}" if link == "identity" else f"the {link} scale", 1.0


def is_log2(clustering: Clustering) -> bool:
    """Whether the report's sizes are known to be logarithms to the base 2."""
    design = clustering.design
    is_logged = design.spec.formula.response[0].startswith("log2(")
    return design.family.link == "log" or (is_logged and not clustering.options.standardize)


def sized(size: float, is_log2: bool) -> str:
    """Such as ``5.5 (45-fold)``."""
    return f"{amount(size)} ({amount(2**size)}-fold)" if is_log2 and size < 60 else amount(size)


def amount(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 9.95 else f"{x:#.2g}"


def changes(
    members: Members, gallery: Gallery, effects: pd.DataFrame, study: Study
) -> dict[int, Effect]:
    """How far each cluster moves from its start, in the condition in which it moves most."""
    clustering, view, found = members.clustering, gallery.view, {}
    if view.ruler.levels:
        return {}
    means = coefficients(clustering.estimates) @ features(clustering.design, view.grid).T
    significant, scale = _significant(clustering, effects, view.ruler.name), unit(clustering)[1]
    sampled = members.columns(view)[0]
    wording = Wording(
        size=lambda size: sized(size, is_log2(clustering)),
        time=lambda x: f"{view.ruler.name} {view.ruler.show(x)}",
        place=lambda text: f"at {view.legend[0]} {text}" if text[:1].isdigit() else f"in {text}",
        reference=study.reference,
    )
    times = {
        name: np.unique(sampled["x"][(sampled["series"] == name) | sampled["trunk"]])
        for name in view.colours
    }
    for k, (mean, panel) in enumerate(zip(means, gallery.panels, strict=False), 1):
        y = mean[panel.curves["row"].to_numpy(int)] * scale
        if clustering.design.family.is_censored:  # Far beyond a limit a mean is a guess.
            y = panel.curves["fit"].to_numpy()
        courses = _courses(panel.curves, y, times, bool(study.reference))
        size = max(each.size for each in courses.values()) / scale
        is_found = k in significant or bool(study.reference)
        found[k] = Effect.of(members, size, is_found, wording.describe(courses))
    return found


def differences(
    members: Members, effects: pd.DataFrame, control: Any = None
) -> dict[str, dict[int, Effect]]:
    """For each factor, the levels between which each cluster differs, and when."""
    clustering = members.clustering
    found: dict[str, dict[int, Effect]] = {}
    axes = numeric_axes(clustering.design, clustering.covariates)
    unlike = [RESPONSE] if clustering.design.spec.formula.several else []
    for factor in (name for name in members.points if name not in (*axes, *unlike)):
        significant, terms = _significant(clustering, effects, factor), _terms(clustering, factor)
        # Only the covariates that share a term with the factor can move the gap.
        partners = {name for columns in terms.values() for name in columns}
        base, gaps = levels_from(clustering.covariates[factor], control)[0], {}
        for k, rows in largest_gaps(clustering, factor, control).groupby("cluster"):
            named = _telling(rows.to_dict("records"), base, _SLIGHT * members.scatter)
            text = "; ".join(_gap(clustering, each, partners) for each in named)
            size = max(abs(gap["gap"]) for gap in named)
            effect = Effect.of(members, size, k in significant, text)
            gaps[k] = replace(effect, levels=frozenset(each["level"] for each in named))
        found |= {factor: gaps} if gaps else {}
    return found


def leading(effects: list[dict[int, Effect]], trust: dict[int, Trust]) -> list[int]:
    """The clusters with a clear effect of any kind: the largest first, and the doubtful last."""
    sizes = {
        k: max((x[k].size for x in effects if k in x and x[k].is_clear), default=0) for k in trust
    }
    found = (k for k, size in sizes.items() if size)
    return sorted(found, key=lambda k: (trust[k].verdict == "doubtful", -sizes[k]))


def featured(order: list[int], differences: dict[str, dict[int, Effect]]) -> list[int]:
    """The first few, and then the first to show each condition that those leave out."""
    chosen, shown = list[int](), set[tuple[str, Any]]()
    for k in order:
        own = {
            (name, level)
            for name, x in differences.items()
            if k in x and x[k].is_clear
            for level in x[k].levels
        }
        if len(chosen) < _FEATURED or not own <= shown:
            chosen.append(k)
            shown |= own
    return chosen


def trust(
    clustering: Clustering,
    membership: pd.DataFrame,
    stability: pd.Series | None,
    resting: dict[int, str],
) -> dict[int, Trust]:
    """``resting`` names the one sample on which some clusters rest."""
    shared = membership.groupby(["cluster", "runner_up"])["runner_up_probability"].sum()
    rivals, found = dict(shared.sort_values().index.tolist()), {}
    pairs = clustering.separation.query("not gap")[["cluster", "neighbour"]]
    values = membership["observations"]
    usual = values.groupby(membership["cluster"]).median()
    is_balanced = values.median() == values.max()
    sparse = set(usual.index[is_balanced & (usual < _SPARSE * values.max())])
    for k in range(1, clustering.mixture.K + 1):
        probability = float(np.nan_to_num(clustering.certainty[k - 1]))
        stable = None if stability is None else stability.get(k)
        doubts = ["has very few members"] * int(clustering.members[k - 1] < _FEWEST_MEMBERS)
        doubts += [f"rests on one sample, {resting[k]}"] if k in resting else []
        doubts += ["has members that lack many of their values"] * (k in sparse)
        doubts += ["is seldom found again"] * bool(stable is not None and stable < _UNSTABLE)
        rival = f"cluster {rivals[k]}" if rivals.get(k) else "the noise"
        overlaps = [f"shares members with {rival}"] * (0 < probability < _SURE)
        overlaps += ["has borders that move"] if stable and _UNSTABLE <= stable < _SOLID else []
        joined = pairs[(pairs == k).any(axis=1)].to_numpy()
        touches = [f"has no gap from cluster {other}" for other in joined[joined != k]]
        if clustering.mixture.K > 1 and clustering.is_continuum:
            touches = ["is one slice of a continuum"]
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


def _courses(
    curves: pd.DataFrame, y: np.ndarray, times: dict[str, np.ndarray], from_zero: bool
) -> dict[str, Course]:
    """Each series where it has data. A trunk is part of its arms, and has no course of its own."""
    seen = np.asarray(curves.get("supported", np.ones(len(curves))), bool)
    courses = {}
    curves = curves.assign(y=y)[seen if seen.any() else ~seen]
    stems = set(curves["stem"][curves["series"] != curves["stem"]])
    for name, line in curves[~curves["series"].isin(stems)].groupby("series", sort=False):
        trunk = curves[curves["series"].isin(stems) & (curves["stem"] == line["stem"].iloc[0])]
        x, values = pd.concat([trunk, line])[["x", "y"]].to_numpy(float).T
        at = times[name][(x[0] <= times[name]) & (times[name] <= x[-1])]
        at = at if len(at) > 1 else x
        values = np.interp(at, x, values)
        courses[name] = Course(at, values if from_zero else values - values[0])
    return {name: courses[name] for name in times if name in courses}


def _telling(gaps: list[dict[str, Any]], base: Any, least: float) -> list[dict[str, Any]]:
    """The clear gaps from the control, each way, or else the surest of all."""
    least = max(least, abs(gaps[0]["gap"]) / 4)
    clear = [
        x
        for x in gaps
        if x["base"] == base and abs(x["gap"]) > max(least, _GAP_STANDARD_ERRORS * x["se"])
    ]
    return clear[:_MOST_GAPS] or gaps[:1]


def _gap(clustering: Clustering, gap: dict[str, Any], partners: set[str]) -> str:
    places = [f"{name} {_brief(x)}" for name, x in gap["at"].items() if name in partners]
    size = sized(abs(gap["gap"]) * unit(clustering)[1], is_log2(clustering))
    side = "above" if gap["gap"] > 0 else "below"
    place = f" at {', '.join(places)}" if places else " throughout"
    return f"{show(gap['level'])} {side} {show(gap['base'])}{place}, by {size}"


def _brief(value: Any) -> str:
    is_short = isinstance(value, float) and abs(value) < 1000
    return show(float(f"{value:.3g}") if is_short else value)

"""What to call the response, and the covariates that stand beside a result's own columns."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ssanova.core import Finding
from ssanova.design.design import Design
from ssanova.formula.typed import RANKS


def response_name(design: Design) -> str:
    (first, *others), support = design.spec.formula.response, design.family.distribution.support
    return f"proportion of {first}" if others and support == "proportion" else first


def make_way(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The table, with underscores after each of its columns that has one of these names."""

    def free(name: str) -> str:
        while name in names or name in table:
            name += "_"
        return name

    return table.rename(columns={name: free(name) for name in names if name in table})


def link_label(design: Design) -> str:
    link, name = design.family.link, response_name(design)
    return name if link == "identity" else f"{name} ({link} scale)"


def response_levels(design: Design) -> tuple[str, ...]:
    """The levels of an ordered response. Any other response has none."""
    return design.spec.state.get(RANKS, ())


def nu_facts(design: Design) -> dict[str, float]:
    """The family's parameters beside η, as a summary names them."""
    family, levels = design.family, response_levels(design)
    if levels:
        cuts = np.cumsum([0, *family.nuisance])
        return {f"Cut above {level}": cut for level, cut in zip(levels, cuts, strict=False)}
    if family.is_censored:
        return {"Error variance": family.unit**2}
    name = "Size" if family.distribution.has_size else "Inverse scale (nu)"
    return dict(zip([name], family.nuisance, strict=False))


def scale_note(design: Design) -> Finding | None:
    text = _about_scale(design)
    return None if text is None else Finding("link_scale", text)


def _about_scale(design: Design) -> str | None:
    """What the terms mean, where other programs have another sign."""
    if response_levels(design):
        return (
            "The terms and a level's cut add up to the log odds of that level or a lower one, as "
            "in gss. So a positive effect lowers the response: MASS's polr has the opposite sign."
        )
    if design.spec.formula.several:
        return (
            "The responses were brought to a common scale by their standard deviations. The "
            "coefficients, the sizes of effects and any variance that the responses share are on "
            "that scale. Curves, and variances that name a response, are in its own units."
        )
    if design.family.is_censored:
        return (
            "The terms and curves are those of the response before it was censored, and may pass "
            'its limits. predict and curves give the mean within them with scale="observed".'
        )
    if design.family.name == "negative_binomial" and design.family.has_usual_link:
        return (
            "The terms add up to log(mean). gss's add up to log(size / mean), "
            'which predict(scale="gss") gives.'
        )
    return None

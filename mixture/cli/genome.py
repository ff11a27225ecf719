"""What the proposal adds for a genome: many subjects, most of which hardly move."""

import re
from argparse import Namespace
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mixture.cli.arguments import RESPONDERS
from mixture.cli.cells import cell_rules
from mixture.cli.control import factor_of
from mixture.cli.inputs import Dataset
from mixture.cli.scale import Scale
from ssanova.formula import quote_name

_CONTROL = re.compile(
    r"(?i)(control|ctr?l|ctr|con|wt|wild[ _-]?type|mock|sham|untreated|uninfected|unstimulated"
    r"|vehicle|veh|dmso|pbs|saline|placebo|none|0(\.0)?)"
)
# No logarithm of an abundance is larger than this.
_LARGEST_LOG = 50
# Gaps are a detection limit's if they are this share of the values,
_LEAST_GAPS = 0.03
# and if a subject's share of them has a rank correlation with its abundance that is below this.
_GAPS_FOLLOW = -0.25
# The means of ratios scatter about zero, by at most this many times a lively subject's spread,
_RATIO_SPREAD = 2.0
# and by more than this many, or else each subject was centred.
_CENTRED_SPREAD = 0.02


def genome_rules(
    dataset: Dataset, conditions: Sequence[str], scale: Scale, given: Namespace, args: Namespace
) -> Iterator[str]:
    """Fill in more of ``args``, where the flags that were ``given`` leave room, and say why."""
    yield from cell_rules(dataset.design, given, args)
    if dataset.is_assay or args.control is not None:
        yield from _control(dataset.design, conditions, args)
    if args.screen is None or not dataset.is_assay:  # Too few to screen are a selection already.
        return
    values = dataset.table[dataset.response].to_numpy(float, na_value=np.nan)
    values = np.where(scale.zeros_are_gaps & (values == 0), np.nan, values)
    by_subject = pd.Series(values).groupby(pd.factorize(dataset.table[dataset.subject])[0])
    subjects = by_subject.agg(["mean", "std", "count", "size"])
    is_gaussian, is_plain = args.family in (None, "gaussian"), scale.kind == "plain"
    is_logged = args.family != "binomial" and not (is_plain and np.nanmax(values) > _LARGEST_LOG)
    if is_gaussian and is_plain and args.ratios is None and not args.standardize:
        args.ratios = _are_ratios(subjects) or None
    if args.ratios or args.versus_control:
        args.subject = dataset.subject
        args.formula = args.formula.replace(f" + (1|{quote_name(str(dataset.subject))})", "")
    if args.ratios and not args.versus_control:
        yield (
            "The values scatter about zero, as log ratios to a reference do. So a subject's level "
            "is part of its response, and is kept. If they are not ratios, give --no-ratios."
        )
    elif is_gaussian and args.detection_limit is None and _gaps_follow_abundance(subjects):
        args.detection_limit, args.subset = "auto", given.subset
        yield (
            "The scarcer a subject, the more values it lacks. So they are kept after all, and "
            "censored at a detection limit. --detection-limit none leaves them out."
        )
    elif args.detection_limit not in (None, "none"):
        args.subset = given.subset
    args.log2 = args.log2 or args.family in ("poisson", "negative_binomial")
    if given.min_change is None and args.screen != "none" and is_logged:
        args.min_change = "auto"
        unit = "by 1, which is 2-fold in log2" if is_gaussian and is_plain else "2-fold"
        yield f"They must also move {unit}, unless that leaves few. --min-change sets how far."
    if given.K is None:
        args.K = RESPONDERS
        yield (
            "K is the smallest at which the clusters describe the strongest responders. "
            "-K auto gives the clearest structure instead, which is often just up against down."
        )


def _control(design: pd.DataFrame, conditions: Sequence[str], args: Namespace) -> Iterator[str]:
    if args.control is None:
        spanning = (x for name in conditions for x in _levels(design, name, args))
        named = [str(level) for level in spanning if _CONTROL.fullmatch(str(level))]
        args.control = named[0] if named else None
    if args.control is None:
        if conditions:
            yield "The first condition is taken for the control. --control names another."
        return
    factor = factor_of(design[list(conditions)], args.control)[0]
    if not args.versus_control:
        yield f"The other conditions are compared with {args.control}. --control names another."
        return
    yield f"What is clustered is the difference from {args.control} at the same time."
    if design[factor].nunique() == 2:
        name = re.escape(quote_name(factor))
        args.formula = re.sub(rf" \* ({name}|factor\({name}\))(?= |$)", "", args.formula)


def _levels(design: pd.DataFrame, name: str, args: Namespace) -> list[object]:
    """A level that only names the start which the others share has no curve to compare with."""
    return [] if " + branch(" in args.formula else list(design[name].dropna().unique())


def _are_ratios(subjects: pd.DataFrame) -> bool:
    own = subjects["std"].quantile(0.75)
    low, middle, high = subjects["mean"].quantile([0.16, 0.5, 0.84])
    return bool(
        abs(middle) < own and _CENTRED_SPREAD * own < (high - low) / 2 < _RATIO_SPREAD * own
    )


def _gaps_follow_abundance(subjects: pd.DataFrame) -> bool:
    seen = subjects[subjects["count"] > 0]
    gaps = 1 - seen["count"] / seen["size"]
    if gaps.mean() < _LEAST_GAPS or gaps.nunique() < 2:
        return False
    return bool(gaps.rank().corr(seen["mean"].rank()) < _GAPS_FOLLOW)

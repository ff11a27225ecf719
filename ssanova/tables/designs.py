"""A sample sheet from names that carry the design, such as ``WT_2h_rep1``.

The parts that say what they are (``rep1``, ``2h``, ``batch2``) are cut out first. What is left is
split into words and bare numbers. Those get a telling name only where one reading is plain.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssanova.core import DataError, with_columns
from ssanova.tables.conventions import QUANTITIES, quantity_of
from ssanova.tables.names import Role
from ssanova.tables.roles import has_time, only_counts, role_of
from ssanova.tables.times import TIME_IN_A_NAME, TIME_WITH_UNIT, check_padding, times_of

_ENDING = re.compile(
    r"(?i)([._]?Aligned\..*|([._](sorted|sort|dedup|markdup|trimmed|counts?|htseq|genes|results))*"
    r"\.(bam|sam|cram|cel|txt|tsv|tab|sf|raw|fq|fastq)(\.gz)?)$"
)
# A word starts after no letter, or at a capital in camelCase.
_START = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
# It ends before no small letter or digit.
_END = r"(?![a-z\d])"
_MARKED = {
    "replicate": rf"(?:(?i:(?:bio)?rep(?:licate)?)[\W_]?(?:\d+|[A-Z])|{_START}(?i:b?r)\d+){_END}",
    "batch": rf"{_START}(?i:batch|run|lane|plate)[\W_]?(?:\d+|[A-Z]){_END}",
    "donor": rf"{_START}(?i:donor|patient|mouse|animal)[\W_]?(?:\d+|[A-Z]){_END}",
}
_MOST_DUMMIES = 24  # Each run of them is tried.
_BARE = r"(?<![^\W_])\d+(?:\.\d+)?(?![^\W_])"
_LAST = r"\d+(?:\.\d+)?(?=[\W_]*$)"


def design_of_names(names: Sequence[object]) -> tuple[pd.DataFrame, str]:
    """A column for each part that varies, and the unit of time. Doubtful times are refused."""
    bare = _bare_names([str(name) for name in names])
    rest, unit = _with_plain_replicates(_with_plain_separators(bare)), ""
    parts: dict[str, pd.Series] = {}
    for title, pattern in _MARKED.items():
        for part in _cut(rest, pattern, most=1):
            parts[title] = part
    for part in _cut(rest, TIME_IN_A_NAME):
        found = times_of(part)
        unit = unit if "time" in parts else found.unit
        parts[_free("time", parts)] = pd.Series(found.values)
    numbers = _cut(rest, _BARE)
    if "time" not in parts and all(map(only_counts, numbers)):
        # In alpha7 the number is a time, but in S7 and GSM1557140 it only names the sample.
        ends = _cut(trial := rest.copy(), _LAST)
        if ends and not _is_serial(ends[0].astype(float)):
            numbers, rest = ends + numbers, trial
    for each in numbers:
        check_padding(each)
    _name_numbers([pd.to_numeric(each) for each in numbers], parts)
    _name_words(rest, parts)
    order = sorted(parts, key=lambda x: (not re.match("condition|label", x), "time" not in x))
    return pd.DataFrame({title: parts[title] for title in order}, range(len(rest))), unit


def completed(design: pd.DataFrame, by_names: bool) -> tuple[pd.DataFrame, str]:
    """A sheet with what it says only indirectly, and the unit of any time that it gains.

    The samples' titles or names are read if the sheet has no time, and with ``by_names`` anyway.
    Failing those, a group such as ``wt.2h`` may hold the time.
    """
    factors = pd.DataFrame(_conditions_of_dummies(design), design.index)
    design = pd.concat([design.iloc[:, :1], factors, design.iloc[:, 1:]], axis=1)
    roles = {name: role_of(column).role for name, column in design.items()}
    if Role.TIME in roles.values() and not by_names:
        return design, ""
    new, unit = _parts_of(
        design["title"] if "title" in design.columns else design["sample"], design
    )
    if has_time(design):
        new.pop("time", None)
    elif "time" not in new:
        groups = (design[x] for x, role in roles.items() if role is Role.CONDITION)
        timed = (x for x in groups if all(re.search(TIME_WITH_UNIT, str(label)) for label in x))
        new, unit = next((_parts_of(group, design) for group in timed), (new, unit))
    return with_columns(design, new), unit if "time" in new else ""


def _parts_of(names: pd.Series, design: pd.DataFrame) -> tuple[dict[str, np.ndarray], str]:
    """What the names say that the sheet does not, and the unit of their time."""
    try:
        parts, unit = design_of_names(names.tolist())
    except DataError:
        return {}, ""
    known = [pd.factorize(column)[0].tolist() for _, column in design.items()][1:]
    return {
        name: part.to_numpy()
        for name, part in parts.items()
        if name in ("time", "condition", "replicate", "batch", "donor")
        and name not in design.columns
        and (name == "time" or part.is_unique or pd.factorize(part)[0].tolist() not in known)
    }, unit


def _conditions_of_dummies(design: pd.DataFrame) -> dict[str, np.ndarray]:
    """Adjacent columns of 0 and 1 that exclude each other are one factor, as maSigPro has them."""
    is_dummy = [x.dtype.kind in "iufb" and set(x) == {0, 1} for _, x in design.items()]
    dummies, factors = design.loc[:, is_dummy].iloc[:, :_MOST_DUMMIES].astype(int), []
    while dummies.shape[1] > 1:
        runs = ((n, _levels(dummies.iloc[:, :n])) for n in range(dummies.shape[1], 1, -1))
        count, levels = next((run for run in runs if run[1] is not None), (1, None))
        dummies = dummies.iloc[:, count:]
        if levels is not None:
            factors.append(levels)
    names = (name for name in ("condition", "group", "type") if name not in design.columns)
    return dict(zip(names, factors, strict=False))


def _levels(dummies: pd.DataFrame) -> np.ndarray | None:
    """None if they do not exclude each other.

    A sample with 1 in all of them is a start that they share, and has no level. One with 0 in all
    has the level ``none``.
    """
    ones = dummies.sum(axis=1).to_numpy()
    is_shared = ones == dummies.shape[1]
    is_factorial = is_shared.any() and (ones == 0).any()
    if is_factorial or (ones[~is_shared] > 1).any():
        return None
    levels = np.where(ones == 0, "none", dummies.idxmax(axis=1).astype(str)).astype(object)
    return np.where(is_shared, np.nan, levels)


def _bare_names(names: list[str]) -> list[str]:
    """Names without folders and file endings. Files of one name go by their folders instead."""
    measures = {quantity_of(name) for name in names}
    if len(measures) == 1 and (measure := measures.pop()) in QUANTITIES:
        return [name[len(measure) + 1 :] for name in names]
    paths = [re.split(r"[/\\]", name) for name in names]
    if not all(map(_ENDING.search, names)):
        return names
    if len({path[-1] for path in paths}) == 1 and min(map(len, paths)) > 1:
        return [path[-2] for path in paths]
    return [_ENDING.sub("", path[-1]) for path in paths]


def _with_plain_separators(names: list[str]) -> list[str]:
    """Beside ``wt.2h``, the point in ``ko1.2h`` ends a condition, and is no decimal point."""
    if not any(re.search(rf"(?<=[A-Za-z]\.){TIME_WITH_UNIT}", name) for name in names):
        return names
    return [re.sub(rf"([A-Za-z]\d+)\.(?={TIME_WITH_UNIT})", r"\1_", name) for name in names]


def _with_plain_replicates(names: list[str]) -> list[str]:
    """Rewrite a last ``.1``, ``.2`` that numbers replicates, so that it is not read as decimal."""
    known = set(names)
    ends = pd.Series(names).str.extract(r"^(.*)\.(\d)$")
    is_copy = ends[0].isin(known)
    if is_copy.any() and ends[1][is_copy].groupby(ends[0]).agg(only_counts).all():
        copies = ends[1].where(is_copy, "0").astype(int) + 1
        return list(ends[0].where(is_copy, names) + "_rep" + copies.astype(str))
    if ends[1].notna().all() and ends[0].nunique() > 1 and only_counts(ends[1]):
        return list(ends[0] + "_" + ends[1])
    return names


def _cut(rest: list[str], pattern: str, most: int = 9) -> list[pd.Series]:
    """Take a pattern out of the names, if each has it as often. Return the matches that vary."""
    found = [[match[0] for match in re.finditer(pattern, name)] for name in rest]
    if len(set(map(len, found))) > 1 or len(found[0]) > most:
        return []
    rest[:] = [re.sub(pattern, "_", name) for name in rest]
    return [pd.Series(part) for part in zip(*found, strict=True) if len(set(part)) > 1]


def _is_serial(part: pd.Series) -> bool:
    """Whether the numbers could merely tell samples apart."""
    is_consecutive = np.median(np.diff(np.unique(part))) == 1
    if part.is_unique:
        return bool(part.min() > 0 or is_consecutive)
    return bool(part.min() > 0 and is_consecutive)


def _name_numbers(numbers: list[pd.Series], parts: dict[str, pd.Series]) -> None:
    """Add the bare numbers to ``parts``: 1, 2, 3 are replicates, and one other is the time."""
    numbers = [x for x in numbers if not (x.is_unique and _is_serial(x))]
    others = [x for x in numbers if not only_counts(x)]
    if "time" not in parts and (len(others) == 1 or (len(numbers) == 1 and "replicate" in parts)):
        parts["time"] = (others or numbers)[0]
        numbers = [x for x in numbers if x is not parts["time"]]
    for part in numbers:
        is_replicate = "time" in parts and "replicate" not in parts and only_counts(part)
        parts["replicate" if is_replicate else _free("number", parts)] = part


def _name_words(rest: list[str], parts: dict[str, pd.Series]) -> None:
    words = [re.findall(r"(?:[^\W_]|[+/]|(?<=\d)\.(?=\d))+", name) for name in rest]
    if len(set(map(len, words))) > 1:
        shared = len(
            list(itertools.takewhile(lambda x: len(set(x)) == 1, zip(*words, strict=False)))
        )
        words = [["_".join(each[shared:]) or "none"] for each in words]
    for part in map(pd.Series, zip(*words, strict=True)):
        if part.nunique() == 1 or part.is_unique:
            continue
        stem, number = (part.str.extract(r"^(.*?\D)?(\d+)$")[i] for i in (0, 1))
        is_numbered = number.notna().all() and stem.nunique() > 1
        if is_numbered and "replicate" not in parts and number.groupby(stem).agg(only_counts).all():
            part, parts["replicate"] = stem, number.astype(int)  # as in WT1, WT2, KO1, KO2
        # A, B and C could as well be replicates.
        is_plain = "replicate" in parts or not part.str.fullmatch(r"[A-Za-z]\d*").all()
        parts[_free("condition" if is_plain else "label", parts)] = part


def _free(title: str, parts: dict[str, pd.Series]) -> str:
    return next(x for x in (title, *(f"{title}{i}" for i in range(2, 999))) if x not in parts)

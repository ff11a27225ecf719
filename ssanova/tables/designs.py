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
from ssanova.tables.roles import has_time, is_numeric, only_counts, role_of
from ssanova.tables.times import TIME_IN_A_NAME, check_padding, times_of

_ENDING = re.compile(
    r"(?i)([._]?Aligned\..*|([._](sorted|sort|dedup|markdup|trimmed|counts?|htseq|genes|results))*"
    r"\.(bam|sam|cram|cel|txt|tsv|tab|sf|raw|fq|fastq)(\.gz)?)$"
)
_START, _END = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))", r"(?![a-z\d])"
_MARKED = {
    "replicate": rf"(?:(?i:(?:bio)?rep(?:licate)?)[\W_]?(?:\d+|[A-Z])|{_START}(?i:b?r)\d+){_END}",
    "batch": rf"{_START}(?i:batch|run|lane|plate)[\W_]?(?:\d+|[A-Z]){_END}",
    "donor": rf"{_START}(?i:donor|patient|mouse|animal)[\W_]?(?:\d+|[A-Z]){_END}",
}
_BARE = r"(?<![^\W_])\d+(?:\.\d+)?(?![^\W_])"
_LAST = r"\d+(?:\.\d+)?(?=[\W_]*$)"


def design_of_names(names: Sequence[object]) -> tuple[pd.DataFrame, str]:
    """A column for each part that varies, and the unit of time. Doubtful times are refused."""
    rest, unit = _with_plain_replicates(_bare_names([str(name) for name in names])), ""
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
    """
    design = with_columns(design, _condition_of_dummies(design))
    is_timed = any(role_of(column).role is Role.TIME for _, column in design.items())
    names = design["title"] if "title" in design.columns else design["sample"]
    if is_timed and not by_names:
        return design, ""
    try:
        parts, unit = design_of_names(names.tolist())
    except DataError:
        return design, ""
    groupings = [pd.factorize(column)[0].tolist() for _, column in design.items()]
    new = {
        name: part.to_numpy()
        for name, part in parts.items()
        if name in ("time", "condition", "replicate", "batch", "donor")
        and name not in design.columns
        and (
            name == "time" or part.is_unique or pd.factorize(part)[0].tolist() not in groupings[1:]
        )
    }
    if has_time(design):
        new.pop("time", None)
    return with_columns(design, new), unit if "time" in new else ""


def _condition_of_dummies(design: pd.DataFrame) -> dict[str, np.ndarray]:
    """Columns of 0 and 1 that exclude each other are one factor, as maSigPro has them.

    A sample with 1 in all of them is a start that they share, and has no level. One with 0 in all
    has the level ``none``.
    """
    is_dummy = [is_numeric(x) and set(x) == {0, 1} for _, x in design.items()]
    dummies = design.loc[:, is_dummy]
    ones = dummies.sum(axis=1).to_numpy()
    is_shared = ones == dummies.shape[1]
    is_factorial = dummies.shape[1] == 2 and is_shared.any() and (ones == 0).any()
    if (
        dummies.shape[1] < 2
        or is_factorial
        or (ones[~is_shared] > 1).any()
        or not (ones == 1).any()
    ):
        return {}
    levels = np.where(ones == 0, "none", dummies.idxmax(axis=1).astype(str)).astype(object)
    levels[is_shared] = np.nan
    names = (name for name in ("condition", "group", "level") if name not in design.columns)
    return dict.fromkeys(itertools.islice(names, 1), levels)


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

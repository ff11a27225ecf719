"""Matching a sample sheet's rows to a matrix's samples, by name."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from ssanova.core import DataError, quote, quoted, warn
from ssanova.tables.conventions import QUANTITIES
from ssanova.tables.names import names_ids

_MOST_COMPARISONS = 5_000_000


@dataclass(frozen=True)
class Match:
    """The sheet's column of names, and the row that describes each sample that was found."""

    key: int
    names: list[str]
    rows: dict[int, int]  # from a position in the matrix, ascending, to one in the sheet
    is_partial: bool = False  # whether one side's names are only a part of the other's


def match_sheet(sheet: pd.DataFrame, samples: Iterable[object]) -> Match:
    """Find the column of the sheet that names the most samples.

    Only the first column, and those that are named as ids, may do so with bare numbers: a column
    of replicates would otherwise pass for names.
    """
    wanted = _as_names(samples)
    matches = []
    for key, (title, column) in enumerate(sheet.items()):
        if key == 0 or names_ids(title) or not pd.api.types.is_numeric_dtype(column):
            names = _as_names(column)
            matches.append(Match(key, names, _pair(wanted, names)))
    if not any(match.rows for match in matches):
        matches = [Match(m.key, m.names, _pair_parts(wanted, m.names), True) for m in matches]
    return max(matches, key=lambda m: (len(m.rows), names_ids(sheet.columns[m.key])))


def check_match(match: Match, samples: Iterable[object], measured: list[bool]) -> None:
    """Refuse repeated names, and leftovers on both sides, which point to a slip. Report others.

    ``measured`` marks the samples that hold numbers. The rest are annotation.
    """
    names = _as_names(samples)
    found = {names[position] for position in match.rows}
    in_matrix = [name for name in names if name in found]
    for place, listed in {"sample sheet": match.names, "matrix": in_matrix}.items():
        if repeats := [name for name, count in Counter(listed).items() if count > 1 and name]:
            raise DataError(
                f"The {place} has more than one sample named {quoted(repeats)}. "
                "Give each sample a name of its own."
            )
    used = set(match.rows.values())
    absent = [name for row, name in enumerate(match.names) if row not in used]
    unknown = [name for i, name in enumerate(names) if measured[i] and i not in match.rows]
    if not match.rows or (absent and unknown):
        raise DataError(
            f"The sample sheet has {quoted(absent)}, not found in the matrix, and the matrix has "
            f"{quoted(unknown or names)}, not found in the sheet. Spell each name alike in both."
        )
    if match.is_partial:
        position, row = next(iter(match.rows.items()))
        warn(
            f"The samples were matched by a part of their names: the matrix's "
            f"{quote(names[position])} is the sheet's {quote(match.names[row])}, and so on."
        )
    if absent:
        warn(f"The matrix has no values for these samples of the sheet: {quoted(absent)}.")
    if unknown:
        warn(
            f"The matrix has numbers under {quoted(unknown)}, which the sample sheet does not "
            "list. They were set aside: if they are samples, add them to the sheet."
        )


def _as_names(values: Iterable[object]) -> list[str]:
    return ["" if pd.isna(value) is True else str(value).strip() for value in values]


def _as_r_writes(name: str) -> str:
    """The name as R's ``make.names`` rewrites it."""
    name = unicodedata.normalize("NFC", name)
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X" + name)


_SPELLINGS: list[Callable[[str], str]] = [
    str,
    _as_r_writes,
    lambda name: _as_r_writes(name).casefold(),
]


def _pair(samples: list[str], names: list[str]) -> dict[int, int]:
    """Pair equal names, then those that are left by looser spellings, where only one fits."""
    rows: dict[int, int] = {}
    for spell in _SPELLINGS:
        taken = set(rows.values())
        left = {i: spell(name) for i, name in enumerate(samples) if name and i not in rows}
        right = {j: spell(name) for j, name in enumerate(names) if name and j not in taken}
        rivals = Counter(left.values()) | Counter(right.values())
        row_of = {name: j for j, name in right.items() if spell is str or rivals[name] == 1}
        rows |= {i: row_of[name] for i, name in left.items() if name in row_of}
    return dict(sorted(rows.items()))


def _pair_parts(samples: list[str], names: list[str]) -> dict[int, int]:
    """Pair bare names with those that a program has wrapped, as in ``/bam/wt_1.sorted.bam``."""
    if len(samples) * len(names) > _MOST_COMPARISONS or len(set(names)) < len(names):
        return {}
    rows = _within(samples, names) or {i: j for j, i in _within(names, samples).items()}
    return dict(sorted(rows.items())) if len(rows) >= max(2, len(names) / 2) else {}


def _within(wrapped: list[str], bare: list[str]) -> dict[int, int]:
    """From positions in ``wrapped`` to those of the bare names that they contain.

    The text around a name must be the same for all, apart from numbers and folders. If two such
    wrappings fit equally well, nothing is paired.
    """
    pairs: dict[tuple[str, ...], list[tuple[int, int]]] = defaultdict(list)
    texts = [re.sub(r"[\\/]", "/", each) for each in wrapped]
    dotted = [re.sub(r"\W", ".", each) for each in texts]
    for j, name in enumerate(re.sub(r"\W", ".", each) for each in bare):
        pattern = rf"(?<![^\W_]){re.escape(name)}(?=[\W_]|Aligned|$)"
        for i in (i for i, each in enumerate(dotted) if name and name in each):
            for found in list(re.finditer(pattern, dotted[i]))[-1:]:
                ends = texts[i][: found.start()].rpartition("/")[2], texts[i][found.end() :]
                if not name.isdecimal() or re.search(r"[^\W\d_]{3}", "".join(ends)):
                    pairs[tuple(re.sub(r"\d+", "0", end) for end in ends)].append((i, j))

    def merit(wrapping: tuple[str, ...]) -> tuple[int, int]:
        measure = re.sub(r"[._]", " ", wrapping[0]).strip(" 0")
        return len(pairs[wrapping]), -(*QUANTITIES, measure).index(measure)

    ranked = sorted(pairs, key=merit, reverse=True)
    if not ranked or (len(ranked) > 1 and merit(ranked[0]) == merit(ranked[1])):
        return {}
    best = dict(pairs[ranked[0]])
    return best if len(set(best.values())) == len(pairs[ranked[0]]) else {}

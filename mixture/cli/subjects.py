"""Who the subjects are, and what to call them.

The genes of an assay are measured together, so they share their samples' sizes and effects, and
most of them do not change. The members of a cohort, or the wells of a plate, share none of that.
"""

import re
from collections.abc import Iterable

import pandas as pd

from ssanova.tables import (
    Matrix,
    are_wells,
    names_features,
    names_ids,
    names_time,
    names_trait,
    names_visits,
    noun_of,
)

_MANY = 1000  # subjects: enough to judge the rest by, and fewer than an assay would merely number
_ABUNDANCES = 20  # Genes differ in level by more than this factor, and people seldom do.
_RATINGS = 11  # Values with no more levels than those from 0 to 10 are no assay's.
_PLURALS = {
    "child": "children",
    "mouse": "mice",
    "person": "people",
    "locus": "loci",
    "taxon": "taxa",
    "fish": "fish",
}


def is_cohort(ids: pd.Series, has_samples: bool) -> bool:
    """For a long table. ``has_samples`` says whether it names samples that the subjects share."""
    noun = _noun(ids)
    return not names_features(noun) and (noun not in ("", "subject") or not has_samples)


def is_wide_cohort(matrix: Matrix, subject: str = "") -> bool:
    """A matrix is an assay's, unless its ids, its covariates or its headers say otherwise.

    The name that the user gives the ``subject``, such as gene or patient, settles it.
    """
    if noun := noun_of(subject).removeprefix("subject") or _noun(matrix.ids):
        return not names_features(noun)
    if matrix.measures or any(map(names_trait, matrix.annotation.columns)):
        return True
    if "sample" in matrix.design.columns:
        return False
    ids, values = matrix.ids, pd.Series(matrix.values[:_MANY].ravel())
    is_rated = values.nunique() <= _RATINGS and (values.dropna() % 1 == 0).all()
    is_counted = ids.dtype.kind in "iu" and ids.max() < _MANY
    is_numbered = ids.dtype.kind in "iu" and names_ids(ids.name)
    low, high = pd.DataFrame(matrix.values[:_MANY]).mean(axis=1).quantile([0.05, 0.95])
    is_anonymous = (is_counted or is_numbered) and not 0 < _ABUNDANCES * low < high
    return is_rated or is_anonymous or any(map(names_visits, matrix.headers))


def subject_name(matrix: Matrix, taken: Iterable[str]) -> str:
    """What the matrix calls its ids, if that will do in a formula, or else a word for them."""
    given, noun = str(matrix.ids.name or ""), _noun(matrix.ids)
    used = {name.casefold() for name in taken if name != given} | {"sample"}
    is_label = given.isalpha() and not names_time(given)
    is_id = names_ids(given) or bool(noun_of(given))
    own = [given] if given.isidentifier() and (is_id or is_label) else []
    usual = "subject" if is_wide_cohort(matrix) else "gene"
    nouns = [noun] if noun and (is_wide_cohort(matrix) or noun == "protein") else []
    nouns = ["protein"] if "protein" in given.casefold() else nouns
    names = [*own, *nouns, usual, "id", "subject", "subject_"]
    return next(name for name in names if name.casefold() not in used)


def counted(count: int, name: str) -> str:
    """Such as ``312 patients (PatientID)``."""
    noun = noun_of(name) or "subject"
    plural = _PLURALS.get(noun, f"{noun}s")
    return f"{count:,} {plural}" if noun == name.lower() else f"{count:,} {plural} ({name})"


def _noun(ids: pd.Series) -> str:
    """From the header, or else from ids such as ``patient_7`` and ``B11``."""
    if noun := noun_of(ids.name or ""):
        return noun
    first = ids.drop_duplicates().iloc[:_MANY].astype(str)
    if are_wells(first) and first.str[0].nunique() > 1:
        return "well"
    stems = {re.sub(r"[\W_]*\d+$", "", each) for each in first.dropna()}
    return noun_of(stems.pop()) if len(stems) == 1 else ""

"""Small real data sets. ``README.md``, beside them, gives their credits and terms."""

from importlib import resources

import pandas as pd

from ssanova.core import DataError

__all__ = ["load"]

# Each data set, with the columns whose type its file does not show.
_TYPES: dict[str, dict[str, str]] = {
    "chickweight": {"Diet": "category"},
    "epil": {},
    "mcycle": {},
    "nottem": {},
    "nox": {},
    "pbcseq": {},
    "yeast": {},
}


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of:

        ``"yeast"``
            Log ratios of 800 cell-cycle genes in four experiments (Spellman et al. 1998):
            ``gene``, ``experiment``, ``time`` in minutes, ``expression`` with gaps as NaN,
            and the authors' peak ``phase``.
        ``"nox"``
            An engine's exhaust (Brinkman 1981): the concentration ``nox``, the equivalence
            ratio ``equi`` and the compression ratio ``comp``.
        ``"chickweight"``
            The growth of 50 chicks (Crowder and Hand 1990): ``weight`` in grams, ``Time`` in
            days, ``Chick``, and ``Diet``, a factor of four levels.
        ``"nottem"``
            Twenty years of monthly means at Nottingham Castle (Anderson 1976): ``year``,
            ``month`` from 1 to 12, and ``temperature`` in degrees Fahrenheit.
        ``"mcycle"``
            A simulated motorcycle crash (Silverman 1985): ``times`` in milliseconds after
            the impact, and the head's acceleration ``accel`` in g.
        ``"epil"``
            Seizures of 59 patients (Thall and Vail 1990): the count ``y`` in each two-week
            ``period``, the treatment ``trt``, the count ``base`` in the eight weeks before,
            ``age`` and ``subject``.
        ``"pbcseq"``
            Visits of 312 patients with primary biliary cholangitis (Murtaugh et al. 1994):
            ``id``, the ``day``, ``bili`` (bilirubin, mg/dl) and ``albumin`` (g/dl); and for each
            patient ``age``, ``sex``, the arm ``trt``, the days of follow-up ``futime``, and the
            ``status`` at its end: 0 alive, 1 transplanted, 2 dead.

    Returns
    -------
    pandas.DataFrame
        A new table, with one row for each observation.

    Examples
    --------
    >>> from ssanova import datasets
    >>> datasets.load("yeast").head(3)
          gene experiment  time  expression phase
    0  YAL022C      alpha     0       -0.36     M
    1  YAL022C      alpha     7       -0.42     M
    2  YAL022C      alpha    14        0.29     M
    """
    key = str(name).lower()
    if key not in _TYPES:
        raise DataError(
            f"There is no data set named {name!r}. Choose one of {', '.join(_TYPES)}, "
            "or read a file of your own with ssanova.read_table."
        )
    with (resources.files(__name__) / f"{key}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip").astype(_TYPES[key])

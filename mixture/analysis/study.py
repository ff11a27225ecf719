"""What a report needs to know that the fit does not."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mixture.components.guide import as_text

# The figures written as files.
FIGURES = ("clusters", "heatmap", "samples", "selection")
# One for print, and one for the screen.
FORMATS = ("pdf", "png")
FIGURE_FILES = tuple(f"{name}.{kind}" for name in FIGURES for kind in FORMATS)


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """The setting of a fit, for `MFDAResults.report` and `MFDAResults.save_figures`.

    Every field is optional. The command fills them in by itself.

    Attributes
    ----------
    symbols : Series or dict
        A name for each id, such as a gene's symbol. Names are shown, and can be searched.
    highlight : list
        Ids or symbols to label in the heat map.
    samples : Series
        Each row's sample, with the index of the data. It names the samples that look wrong.
    screening : DataFrame
        What `screen` gave for all the subjects that it tested.
    fdr : float
        The largest q-value with which they were kept.
    min_change : float
        The least change with which they were kept.
    unclustered : DataFrame
        The rows of those that were screened out, so that the search can draw them too. It is
        indexed by id, and has the covariates and then the value, in log₂ for counts.
    control : object
        The level with which the other conditions are compared. By default, the first.
    reference : str
        What zero stands for, if the values are ratios. Changes are then measured from it.
    differences : DataFrame
        The subjects that differ from the control, as the command's ``differences.csv`` has them.
    landmarks : DataFrame
        What `MFDAResults.landmarks` gave. Rows whose landmark is ``delay`` are from the control.
    overview : Series
        The labels of a coarser cut, to show how the two nest.
    choice : str
        How K was chosen, if the fit does not know.
    set_aside : dict
        For each reason, the ids that were neither tested nor clustered.
    stability : Series
        What `MFDAResults.stability` gave.
    files : dict
        The path of each input, by its role.
    command, explicit : str
        The command as it was typed, and with every choice spelt out.
    steps, methods, notes : list of str
        Sentences on what was done before the fit, on the same for the methods paragraph, and on
        anything doubtful.
    reword : function
        Applied to each piece of advice. The command uses it to name flags instead of arguments.
    """

    symbols: pd.Series | Mapping[Any, Any] | None = None
    highlight: Sequence[Any] = ()
    samples: pd.Series | None = None
    screening: pd.DataFrame | None = None
    fdr: float | None = None
    min_change: float = 0.0
    unclustered: pd.DataFrame | None = None
    control: Any = None
    reference: str = ""
    differences: pd.DataFrame | None = None
    landmarks: pd.DataFrame | None = None
    overview: pd.Series | None = None
    choice: str = ""
    set_aside: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    stability: pd.Series | None = None
    files: Mapping[str, Any] = field(default_factory=dict)
    command: str = ""
    explicit: str = ""
    steps: Sequence[str] = ()
    methods: Sequence[str] = ()
    notes: Sequence[str] = ()
    reword: Callable[[str], str] = str


def left_out(study: Study, clustered: pd.Index) -> dict[str, pd.Index]:
    """For each reason, the ids that were not clustered."""
    reasons = {reason: as_text(ids) for reason, ids in study.set_aside.items()}
    if study.screening is not None:
        rest = study.screening[~study.screening.index.isin(clustered)]
        passed = rest["qvalue"] <= (study.fdr or -1)
        reasons["too few values to screen"] = as_text(rest.index[rest["qvalue"].isna()])
        reasons["did not pass the screen"] = as_text(rest.index[rest["qvalue"].notna() & ~passed])
        if study.min_change:
            slight = passed & (rest["change"] < study.min_change)
            reasons[f"changes, but by less than {study.min_change:.2g}"] = as_text(
                rest.index[slight]
            )
            passed &= ~slight
        reasons["passed the screen, but was not clustered"] = as_text(rest.index[passed])
    return {reason: ids for reason, ids in reasons.items() if len(ids)}

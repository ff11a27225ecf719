"""What a report needs to know that the fit does not."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

FIGURES, FORMATS = ("clusters", "heatmap", "samples", "selection"), ("pdf", "png")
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
    set_aside: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    stability: pd.Series | None = None
    files: Mapping[str, Any] = field(default_factory=dict)
    command: str = ""
    explicit: str = ""
    steps: Sequence[str] = ()
    methods: Sequence[str] = ()
    notes: Sequence[str] = ()
    reword: Callable[[str], str] = str

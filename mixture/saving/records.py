"""What a file holds of a mixture. `ssanova.saving.records` says how to add to it."""

from dataclasses import replace
from typing import Any

from mixture.components.guide import Concomitant, Guide, SetTable
from mixture.components.mixing import Mixing
from mixture.components.parameters import Mixture
from mixture.fit.baseline import Baseline
from mixture.fit.clustering import MOST_ROWS_COPIED, Clustering, Trial, computed
from mixture.sampling.run import Draws
from mixture.search.options import Options
from ssanova.core import Chunks, FilePath
from ssanova.saving import SHARED, Document, Kind, record, write_model


def _merge_roster(document: Document) -> None:
    """Format 1 kept the subjects' tables in a record of their own, and the sample as a chunk."""
    results = document.records[-1]["fields"]
    clustering = document.records[results["clustering"]["at"]]["fields"]
    clustering |= document.records[results.pop("roster")["at"]]["fields"]
    clustering["sample"] = {"type": "handle", "item": clustering["sample"]["items"][0]}


MIXTURE = Kind(
    "mixture",
    {
        **SHARED,
        "baseline": record(Baseline, "design coefficients"),
        "clustering": record(
            Clustering,
            "options mixture estimates members certainty entropy converged asked empty duplicates "
            "selection failures history covariates nobs sample dropped assignments warnings",
            added={
                "data_warnings": (),
                "notes": (),
                "trials": {},
                "frames": None,
                "baseline": None,
                "trial_design": None,
                "guide": None,
                "odds": None,
            },
        ),
        "concomitant": record(Concomitant, "spec basis values centre scale"),
        "draws": record(
            Draws,
            "ids probabilities labels shares coefficients tuning variances errors effects llf",
        ),
        "guide": record(Guide, "concomitant sets known"),
        "mfclust_results": record(dict, "clustering rows times"),
        "mixing": record(Mixing, "effects variances edf classes"),
        "mixture": record(
            Mixture,
            "proportions coefficients tuning edf variance size noise background",
            added=dict.fromkeys(
                ["errors", "error_step", "scales", "dispersion", "anchor", "mixing"]
            ),
        ),
        "mixture_results": record(dict, "clustering"),
        "options": record(
            Options,
            "K method alpha criterion chains threshold max_iter standardize noise seed chain_iter",
            added={"auto": False, "sample_effects": False, "pseudo_counts": ()},
        ),
        "posterior": record(dict, "clustering draws"),
        "set_table": record(SetTable, "names ids members sets"),
        "trial": record(Trial, "mixture converged history empty duplicates"),
    },
    migrations={1: _merge_roster},
)


def save(path: FilePath, name: str, clustering: Clustering, **more: Any) -> None:
    """Write the results whose record is called ``name``, with their lazy tables computed."""
    frames = clustering.frames if clustering.nobs <= MOST_ROWS_COPIED else None
    local = replace(
        clustering,
        assignments=computed(clustering.assignments),
        frames=frames and Chunks(frames.fetch()),
    )
    write_model(path, MIXTURE, name, {"clustering": local, **more})

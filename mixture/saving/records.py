"""What a file holds of a mixture. `ssanova.saving.records` says how to add to it."""

from dataclasses import replace
from typing import Any

from mixture.components.counts import Size
from mixture.components.dispersions import Dispersions
from mixture.components.errors import ErrorParameters
from mixture.components.guide import Concomitant, OutsideInformation, SetTable
from mixture.components.likelihoods import Nu
from mixture.components.mixing import MembershipLogit
from mixture.components.parameters import Mixture, Nuisance
from mixture.fit.baseline import Baseline
from mixture.fit.choice import Choice
from mixture.fit.clustering import Clustering, computed
from mixture.fit.reading import MOST_ROWS_COPIED
from mixture.fit.rows import KeptRows
from mixture.sampling.run import Draws
from mixture.saving.older import from_format_1, from_format_2
from mixture.search.finish import Trial
from mixture.search.options import Options
from mixture.search.reporting import KTest
from ssanova.core import Chunks, FilePath
from ssanova.saving import SHARED, Kind, record, write_model

MIXTURE = Kind(
    "mixture",
    {
        **SHARED,
        "baseline": record(Baseline, "design coefficients"),
        "choice": record(Choice, "K scores scored design trials failures", added={"findings": ()}),
        "clustering": record(
            Clustering,
            "options rows choice mixture estimates own_criteria members certainty entropy "
            "converged empty duplicates history covariates guide baseline assignments odds "
            "findings",
            added={"tested": None},
        ),
        "concomitant": record(Concomitant, "spec basis values centre scale"),
        "dispersions": record(Dispersions, "settled size trend deviation"),
        "draws": record(
            Draws,
            "ids probabilities labels shares coefficients tuning variances errors effects llf",
        ),
        "error_parameters": record(
            ErrorParameters, "settled model step scales leverage whole_subjects"
        ),
        "guide": record(OutsideInformation, "concomitant sets known"),
        "k_test": record(KTest, "K statistic null"),
        "kept_rows": record(KeptRows, "sample frames nobs dropped findings averaged digest"),
        "mfclust_results": record(dict, "clustering rows times"),
        "mixing": record(MembershipLogit, "effects variances edf classes"),
        "mixture": record(
            Mixture,
            "proportions coefficients tuning edf variance nuisance noise background",
            added={"mixing": None},
        ),
        "mixture_results": record(dict, "clustering"),
        "nu": record(Nu, "settled values"),
        "nuisance": record(Nuisance, "settled"),
        "options": record(
            Options,
            "K method alpha criterion chains threshold max_iter standardize noise seed chain_iter",
            added={"auto": False, "sample_effects": False, "pseudo_counts": ()},
        ),
        "posterior": record(dict, "clustering draws"),
        "set_table": record(SetTable, "names ids members sets"),
        "size": record(Size, "settled size"),
        "trial": record(Trial, "mixture converged history empty duplicates"),
    },
    migrations={1: from_format_1, 2: from_format_2},
)


def save(path: FilePath, name: str, clustering: Clustering, **more: Any) -> None:
    """Write the results whose record is called ``name``, with their lazy tables computed."""
    frames = clustering.rows.frames if clustering.nobs <= MOST_ROWS_COPIED else None
    rows = replace(clustering.rows, frames=frames and Chunks(frames.fetch()), digest=None)
    local = replace(clustering, rows=rows, assignments=computed(clustering.assignments))
    write_model(path, MIXTURE, name, {"clustering": local, **more})

"""How fits are compared: by the log-likelihood, less a price for each parameter.

The search and the choice of K differ only in that price.
"""

from typing import Any

import numpy as np

from mixture.components.base import Component
from mixture.components.parameters import Mixture

# What the search charges for a degree of freedom, in log-likelihood. Where clusters overlap, many
# partitions are about as likely, and the likeliest is the one that fits the most noise.
EDF_PRICE = 2.0


def merit(llf: float, mixture: Mixture) -> float:
    """The score among mixtures of one K, which differ in no parameters but their means'."""
    return float(llf - EDF_PRICE * mixture.edf.sum())


def cluster_parameters(component: Component, mixture: Mixture) -> float:
    """How many there are besides the means and the nuisance: tuning, proportions and their tilt."""
    tied = (mixture.K - 1) * component.common_tuning.sum()
    outside = mixture.mixing.edf if mixture.mixing else 0
    return float(mixture.tuning.size - tied + len(mixture.shares) - 1 + outside)


def parameter_count(component: Component, mixture: Mixture, edf: float) -> float:
    """One population's count has no θ, so here only those of further clusters count."""
    thetas = component.design.parameters.thetas
    return edf + cluster_parameters(component, mixture) + component.nuisance_count(mixture) - thetas


def criteria(
    llf: float, parameters: float, price: float, entropy: float, bic_trace: float | None = None
) -> dict[str, float]:
    """A row of `MFDAResults.selection`. Without the paper's own count, its BIC is ours."""
    bic = float(-2 * llf + price * parameters)
    return {
        "llf": float(llf),
        "parameters": float(parameters),
        "bic": bic,
        "bic_trace": bic if bic_trace is None else float(bic_trace),
        "icl": bic + 2 * float(entropy),
        "aic": float(-2 * llf + 2 * parameters),
    }


def subject_criteria(scores: Any, subjects: float) -> dict[str, Any]:
    """BIC for a sample of subjects, and Sclove's (1987) adjustment, for one row or a table."""
    prices = {"bic_subjects": np.log(subjects), "sabic": np.log((subjects + 2) / 24)}
    return {name: x * scores["parameters"] - 2 * scores["llf"] for name, x in prices.items()}


def trace_bic(component: Component, mixture: Mixture, llf: float, trace: float, nobs: int) -> float:
    """The paper's BIC, which counts the random effects' degrees of freedom, but not σ²."""
    scales = mixture.K - 1 if mixture.has_cluster_scales else 0
    return -2 * llf + np.log(nobs) * (trace + cluster_parameters(component, mixture) + scales)

"""The component of each family that can be clustered."""

import pandas as pd

from mixture.components.base import Component
from mixture.components.censored import CensoredComponent
from mixture.components.counts import CountComponent
from mixture.components.dispersions import DispersionComponent
from mixture.components.errors import ErrorComponent
from mixture.components.gaussian import GaussianComponent
from mixture.components.guide import OutsideInformation
from mixture.components.likelihoods import LikelihoodComponent
from ssanova.design import Design

COMPONENTS: dict[str, type[Component]] = {
    "gaussian": GaussianComponent,
    "poisson": CountComponent,
    "negative_binomial": CountComponent,
    "binomial": CountComponent,
    "polr": LikelihoodComponent,
    "censored_gaussian": CensoredComponent,
}
_WITH_ERRORS: dict[str, type[Component]] = {
    "gaussian": ErrorComponent,
    "negative_binomial": DispersionComponent,
}


def component_of(
    design: Design,
    covariates: pd.DataFrame,
    standardize: bool,
    guide: OutsideInformation | None = None,
) -> Component:
    kind = (COMPONENTS if design.errors is None else _WITH_ERRORS)[design.family.name]
    return kind(design, covariates, standardize, guide=guide)

"""What a file holds of a density or a hazard."""

from dataclasses import replace

from ssanova.densities.fitting import RateFit
from ssanova.densities.quadrature import Rule, WholeNodes
from ssanova.densities.support import Support
from ssanova.saving import POPULATION, record

#: Any fit to one population: a regression, a density or a hazard.
WITH_RATES = replace(
    POPULATION,
    records={
        **POPULATION.records,
        "density_results": record(dict, "fit frame support"),
        "hazard_results": record(dict, "fit frame rule"),
        "rate_fit": record(RateFit, "estimate alpha score llf converged findings"),
        "rule": record(Rule, "nodes cells"),
        "support": record(Support, "edges levels quad bias shares"),
        "whole_nodes": record(WholeNodes, "nodes cells"),
    },
)

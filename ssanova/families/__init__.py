"""The distribution of the response: its name and link (`family`), its density (`distributions`),
and which responses it allows (`response`)."""

from ssanova.families.censored import side_of
from ssanova.families.distributions import LARGEST_ETA, Counts
from ssanova.families.family import Family, LikelihoodFamily
from ssanova.families.likelihood import Likelihood, RowDensity
from ssanova.families.nuisance import newton_step

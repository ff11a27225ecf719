"""The distribution of the response: its name and link (`family`), its density (`distributions`),
and which responses it allows (`response`)."""

from ssanova.families.distributions import LARGEST_ETA, Counts, next_size
from ssanova.families.family import Family

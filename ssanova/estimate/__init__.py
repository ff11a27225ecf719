"""From a design and its data to the `Fit` of one population, and the checks on that fit."""

from ssanova.estimate.checks import curve_warnings
from ssanova.estimate.gaussian import choose_tuning
from ssanova.estimate.records import Estimate, estimate_of

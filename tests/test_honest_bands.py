"""No curve is confidently wrong. ``python -m benchmarks.bands hunt`` goes through more seeds."""

import re

import pytest

from benchmarks.designs import KINDS, errors_of
from ssanova.core import Finding

FLAT = 1048  # whose criterion is flat to rounding in two of the θ
MANY = 6.0  # standard errors
CASES = [(seed, KINDS[seed % 4]) for seed in [*range(24), FLAT]]
CASES += [(seed, kind) for seed in range(3) for kind in KINDS[4:]]
ABOUT_THE_CURVE = {"swing_in_gap", "crowded_values", "no_constant", "exhausted_knots"}


def is_about(message, cluster):
    """Whether a warning casts doubt on this curve: it names its cluster, or else none."""
    if getattr(message, "code", None) not in ABOUT_THE_CURVE:
        return False
    named = re.search(r"of clusters? (.*?) swings", message)
    return named is None or str(cluster) in re.findall(r"\d+", named[1])


def test_only_a_warning_about_a_curve_excuses_it():
    swing = Finding("swing_in_gap", "The curve of cluster 2 swings far beyond its data")
    assert is_about(swing, 2) and not is_about(swing, 1)
    assert not is_about(Finding("not_converged", "The search did not converge."), 1)


@pytest.mark.parametrize(("seed", "kind"), CASES)
def test_no_curve_lies_many_standard_errors_from_the_truth_in_silence(seed, kind):
    tables, messages = errors_of(seed, kind)
    for cluster, table in enumerate(tables, 1):
        assert table["z"].abs().max() < MANY or any(is_about(x, cluster) for x in messages)

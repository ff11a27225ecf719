"""The free search over K, on criteria whose minimum is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from mixture.search.selection import Selector


class Scripted(Selector):
    def __init__(self, value):
        self.value, self.trials, self.failures = value, {}, {}
        self.options = SimpleNamespace(criterion="bic", auto=False)

    def _visit(self, K):
        criteria = {"bic": self.value(K), "llf": -self.value(K) / 2, "parameters": K / 100}
        self.trials[K] = SimpleNamespace(
            last_pass=SimpleNamespace(members=np.ones(1)), criteria=criteria
        )


@pytest.mark.parametrize("best", [1, 2, 5, 13, 22, 28, 47, 53, 60])
def test_the_free_search_finds_the_minimum_in_few_fits(best):
    selector = Scripted(lambda K: max(5 * (best - K), K - best))
    selector.freely(60)
    assert selector.best == best
    assert len(selector.trials) <= 18


def test_a_dip_past_the_minimum_does_not_strand_the_search():
    selector = Scripted(lambda K: max(5 * (28 - K), K - 28) - 2 * (K == 33))
    selector.freely(60)
    assert selector.best == 28

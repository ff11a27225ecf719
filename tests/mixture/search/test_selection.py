"""The free search over K, on criteria whose minimum is known."""

import pytest

from mixture.search.selection import Selector, table_of


def search(value):
    """The K that is chosen, and how many were tried."""
    selector, scores = Selector("bic", auto=False, subjects=1, most=60), {}
    while K := selector.next_K(table_of(scores)):
        scores[K] = {"bic": value(K), "llf": -value(K) / 2, "parameters": K / 100}
    return selector.chosen(table_of(scores)), len(scores)


@pytest.mark.parametrize("best", [1, 2, 5, 13, 22, 28, 47, 53, 60])
def test_the_free_search_finds_the_minimum_in_few_fits(best):
    chosen, tried = search(lambda K: max(5 * (best - K), K - best))
    assert chosen == best
    assert tried <= 18


def test_a_dip_past_the_minimum_does_not_strand_the_search():
    assert search(lambda K: max(5 * (28 - K), K - 28) - 2 * (K == 33))[0] == 28

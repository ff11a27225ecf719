"""The caller's threads and joblib settings do not affect a fit, nor a fit them."""

import threading

import pytest
from joblib import parallel_config
from threadpoolctl import ThreadpoolController

from ssanova.core import in_parallel, single_threaded


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "sequential"])
def test_work_shares_memory_in_silence_under_any_backend(backend, capsys):
    done, both = [], threading.Barrier(2, timeout=60)
    with parallel_config(backend=backend, verbose=100):
        in_parallel(lambda item: (both.wait(), done.append(item)), range(2), 2)
    assert sorted(done) == [0, 1]
    assert capsys.readouterr() == ("", "")


def test_the_last_of_fits_that_overlap_restores_blas():
    pools = ThreadpoolController().select(user_api="blas")
    if not pools.info():
        pytest.skip("this BLAS has no setting for its threads")

    def threads():
        return {each["num_threads"] for each in pools.info()}

    with pools.limit(limits=2):
        before, first, second = threads(), single_threaded(), single_threaded()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before

from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of larger public data sets, which are not distributed with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the larger public data sets are not here")
    return folder


@pytest.fixture(scope="module")
def threaded_client():
    """Two Dask workers within this process, which start at once."""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "host": "127.0.0.1"}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(protocol="tcp", **options, **quiet) as cluster, Client(cluster) as client:
        yield client

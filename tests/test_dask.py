"""Fits to a Dask DataFrame, on a real cluster of two worker processes."""

import subprocess
import sys
import threading
from contextlib import suppress

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score

import mixture.fit.prepare
from mixture import load, mfda, simulate
from mixture.em.progress import Progress
from ssanova import DataError, ssanova
from ssanova.design.chunking import DataChunk
from ssanova.design.distributed import RemoteChunks
from ssanova.formula import ModelFrame
from tests.plots.reading import means

FORMULA = "y ~ s(t) * condition + (1|gene)"


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options, **quiet) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def data():
    data = simulate.genome(seed=60, genes=900, K=6, missing=0.05)
    data.loc[data.gene == 11, "y"] = np.nan
    data["gene"] = data["gene"].map("g{:04}".format)
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def lazy(client, data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    for j in range(7):
        data[j::7].to_parquet(folder / f"part{j}.parquet")
    table = dd.read_parquet(folder)
    assert table.npartitions == 7
    return table


def cluster(table, **arguments):
    with pytest.warns(UserWarning, match="left out: g0011"):
        return mfda(FORMULA, table, 6, **arguments)


@pytest.fixture(scope="module")
def local(data):
    return cluster(data)


def assert_same(remote, local):
    labels = remote.labels.compute()
    assert sorted(labels.index) == list(local.labels.index)
    assert adjusted_rand_score(labels[local.labels.index], local.labels) >= 0.999
    assert remote.llf == pytest.approx(local.llf, abs=1e-5)


def test_the_fit_at_another_K_stays_on_the_workers_and_survives_saving(client, tmp_path):
    data, formula = simulate.paper(seed=7), "y ~ s(t) + condition + (1|subject)"
    remote, local = (mfda(formula, each, "auto") for each in (dd.from_pandas(data, 3), data))
    assert_same(remote.at(3), local.at(3))
    remote.save(tmp_path / "model.zip")
    assert load(tmp_path / "model.zip").at(3).labels.sort_index().equals(local.at(3).labels)


def test_outside_information_gives_the_fit_that_it_gives_in_memory(client):
    data, formula = simulate.overlap(seed=1, subjects=300), "y ~ s(t) + (1|subject)"
    truth = data.groupby("subject").cluster.first()
    sets = {"a": truth.index[truth == 1][::2], "b": truth.index[::3]}
    table, outside = dd.from_pandas(data, 3), {"sets": sets, "known": truth[:20]}
    remote, local = (mfda(formula, x, 3, concomitant="~ x", **outside) for x in (table, data))
    assert_same(remote, local)
    pd.testing.assert_frame_equal(remote.concomitant, local.concomitant, rtol=1e-3)
    assert remote.predict(table).compute().sort_index().equals(local.predict(data))
    with pytest.warns(UserWarning, match="have not mixed"):
        drawn = remote.sample(20, chains=1, warmup=20)
    assert (drawn.labels == local.labels).mean() > 0.85


@pytest.mark.parametrize("term", ["(1|sample)", "common(site)"])
def test_sample_effects_and_common_terms_are_those_of_the_fit_in_memory(client, term):
    data = simulate.samples(seed=2, genes=60, K=2).query("g != 'b'")
    data["site"] = pd.Categorical(np.where(data["gene"] % 3, "here", "there"))
    data["y"] += 3 * (data["t"] % 2) + (data["site"] == "here")
    formula = f"y ~ s(t) * g + (1|gene) + {term}"
    tables = data, dd.from_pandas(data.sort_values("t"), npartitions=3, sort=False)
    near, far = (mfda(formula, table, 2, chains=1) for table in tables)
    assert list(far.cov_re[1]) == list(near.cov_re[1]) != ["gene"]
    pd.testing.assert_frame_equal(far.curves(), near.curves(), atol=1e-3)


def test_the_clusters_are_those_of_the_fit_in_memory(lazy, local, tmp_path):
    remote = cluster(lazy)
    assert isinstance(remote.posterior, dd.DataFrame)
    assert isinstance(remote.membership, dd.DataFrame)
    assert_same(remote, local)
    assert str(remote.summary()) == str(local.summary())
    np.testing.assert_allclose(remote.curves()["se"], local.curves()["se"], rtol=1e-6)
    np.testing.assert_allclose(remote.stability(2), local.stability(2))
    with pytest.warns(UserWarning, match="left out"):
        assert remote.predict(lazy).compute().sort_index().tolist() == local.labels.tolist()
    remote.save(tmp_path / "model.zip")
    assert load(tmp_path / "model.zip").labels.to_dict() == local.labels.to_dict()


def test_the_search_sees_the_same_sample_of_subjects(lazy, data, monkeypatch):
    monkeypatch.setattr(mixture.fit.prepare, "_SAMPLE_EACH", 50)
    monkeypatch.setattr(mixture.fit.prepare, "_SAMPLE_LEAST", 50)
    assert_same(cluster(lazy), cluster(data))


def test_no_rows_come_to_the_client(lazy, monkeypatch):
    fetch, fetched = RemoteChunks.fetch, []

    def watched(chunks):
        fetched.extend(items := fetch(chunks))
        return items

    monkeypatch.setattr(RemoteChunks, "fetch", watched)
    cluster(lazy).summary()
    ssanova(FORMULA, lazy).summary()
    assert len(fetched) > 50
    assert not any(isinstance(each, ModelFrame | DataChunk) for each in fetched)
    assert max(len(each) for each in fetched if isinstance(each, pd.DataFrame)) <= 23


@pytest.fixture
def restarted(client, monkeypatch):
    """Set once the busiest worker has been lost, a few passes into the next fit on Dask."""
    passes, event = iter(range(10**6)), threading.Event()

    def tick(progress):
        if next(passes) == 2:
            held = client.has_what()
            with suppress(TimeoutError):  # It is lost all the same if it is slow to return.
                client.restart_workers([max(held, key=lambda x: len(held[x]))], timeout=15)
            event.set()

    monkeypatch.setattr(Progress, "tick", tick)
    yield event
    if len(client.nthreads()) < 2:
        client.cluster.scale(len(client.cluster.workers) + 1)
        client.wait_for_workers(2, timeout=120)


def test_a_fit_survives_the_restart_of_a_worker(lazy, local, restarted):
    assert_same(cluster(lazy), local)
    assert restarted.is_set()


@pytest.mark.parametrize(
    ("counts", "arguments"),
    [
        (True, {"family": "negative_binomial"}),
        (True, {"family": "negative_binomial", "errors": "student(gene)"}),
        (True, {"family": "poisson"}),
        (False, {"errors": "student(gene) + ar1(t|gene/condition) + var(s(t)) + var(cluster)"}),
        (False, {"errors": "student() + var(condition)"}),
    ],
)
def test_counts_and_error_models_cluster_as_in_memory_though_a_worker_is_lost(
    counts, arguments, restarted
):
    data = (simulate.counts if counts else simulate.genome)(seed=61, genes=150, K=3)
    data, offset = data.sample(frac=1, random_state=0), "offset" if counts else None
    remote, local = (
        mfda(FORMULA, table, 3, offset=offset, chains=1, **arguments)
        for table in (dd.from_pandas(data, 7, sort=False), data)
    )
    assert restarted.is_set()
    assert_same(remote, local)


def test_the_recommended_call_sketches_on_a_worker_and_learns_as_in_memory(client):
    rng, (gene, t) = np.random.default_rng(0), np.indices((90, 8)).reshape(2, -1)
    y = (gene % 2) * 2 * np.sin(2 * t) + rng.normal(0, 0.3, (90, 8)).cumsum(axis=1).ravel()
    data = pd.DataFrame({"gene": gene, "t": t, "y": y})
    local, remote = (
        mfda("y ~ s(t) + (1|gene)", table, "auto", errors="auto", sample_effects=False)
        for table in (data, dd.from_pandas(data, 3))
    )
    assert local.K == 2 and "fpc(t)" in local.errors.index.get_level_values("term")
    assert_same(remote, local)
    assert not remote.is_continuum


@pytest.mark.parametrize("errors", ["ar1(t) + var(condition) + student(gene)", "student()", "auto"])
def test_one_populations_errors_are_those_in_memory(client, errors):
    data = simulate.genome(seed=62, genes=40, K=2).sample(frac=0.9, random_state=0)
    local, remote = (ssanova(FORMULA, x, errors=errors) for x in (data, dd.from_pandas(data, 3)))
    pd.testing.assert_frame_equal(remote.errors, local.errors, rtol=0.01)
    assert remote.llf == pytest.approx(local.llf, abs=0.05)


@pytest.mark.parametrize("random", ["", "+ (1|gene/condition)", "+ (1|gene) + (1|cluster)"])
def test_one_population_is_the_fit_in_memory(client, data, random):
    formula = f"y ~ s(t) * condition {random}"
    local, remote = ssanova(formula, data), ssanova(formula, dd.from_pandas(data, 7))
    assert remote.llf == pytest.approx(local.llf, abs=1e-3)
    pd.testing.assert_frame_equal(remote.terms, local.terms, rtol=1e-3)
    np.testing.assert_allclose(remote.resid.compute().sort_index(), local.resid, atol=1e-5)
    np.testing.assert_allclose(remote.curves()["se"], local.curves()["se"], rtol=1e-3)
    assert remote.project("t").ratio == pytest.approx(local.project("t").ratio, rel=1e-3)
    for ours, theirs in zip(remote.plot().axes, local.plot().axes, strict=True):
        assert means(ours)
        np.testing.assert_allclose(np.vstack(means(ours)), np.vstack(means(theirs)), atol=1e-4)
    if random:
        effects = remote.random_effects["gene"].compute().sort_index()
        np.testing.assert_allclose(effects, local.random_effects["gene"], atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "y ~ s(scale(t))"}, "learns from the whole column"),
        ({"formula": "y ~ s(t)", "weights": np.ones(3)}, "name of a column"),
        ({"formula": "y ~ s(t)", "id_basis": [0, 1]}, "Use nbasis"),
        ({"formula": "y ~ s(t)", "missing": "raise"}, "missing"),
    ],
)
def test_what_needs_the_whole_table_is_refused(lazy, arguments, message):
    with pytest.raises(DataError, match=message):
        ssanova(data=lazy, **arguments)


@pytest.mark.parametrize(
    ("prelude", "message"),
    [("", "Client()"), ("import sys; sys.modules['distributed'] = None", "'ssanova[dask]'")],
)
def test_the_error_says_what_to_start_or_install(prelude, message):
    script = (
        "import dask.dataframe as dd, ssanova\n"
        "table = dd.from_pandas(ssanova.datasets.load('mcycle'), 2)\n"
        f"{prelude}\nssanova.ssanova('accel ~ times', table)"
    )
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "DataError" in error
    assert message in error

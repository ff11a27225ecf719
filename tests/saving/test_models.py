"""A loaded model does what the original did, and a file that cannot be opened says why."""

import io
import json
import os
import pickle
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import mixture
from ssanova import DataError, FormulaError, load, ssanova
from ssanova.saving import POPULATION, archive
from tests.saving.fixtures.make import CONTEXT, simulate
from tests.saving.test_codec import INDEXES

DATA = simulate()


@pytest.fixture(scope="module")
def population():
    return ssanova("y ~ s(t) * sex + (1|id)", DATA.set_index(["id", "date"], drop=False))


@pytest.fixture(scope="module")
def clusters():
    return mixture.mfda("y ~ s(t) + (1|id)", DATA, K=[1, 2, 3])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.zip"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in members.items():
            archive.writestr(each, change(content) if each == name else content)


def drawn(figure):
    return [line.get_xydata().tolist() for axes in figure.axes for line in axes.lines]


def test_a_population_comes_back_whole(population, path):
    population.save(path)
    loaded = load(path)
    assert vars(loaded).keys() == population.__getstate__().keys()
    assert str(loaded.summary(diagnostics=True)) == str(population.summary(diagnostics=True))
    assert_series_equal(loaded.resid, population.resid)
    assert_frame_equal(loaded.curves(simultaneous=True), population.curves(simultaneous=True))
    assert_frame_equal(loaded.random_effects["id"], population.random_effects["id"])
    assert loaded.project("t") == population.project("t")
    assert drawn(loaded.plot()) == drawn(population.plot()) != []


def test_a_mixture_comes_back_whole(clusters, path):
    clusters.save(path)
    loaded = mixture.load(path)
    assert set(vars(loaded)) == {x for x in vars(clusters) if not hasattr(type(clusters), x)}
    assert str(loaded.summary()) == str(clusters.summary())
    for table in "membership", "posterior", "selection", "history":
        assert_frame_equal(getattr(loaded, table), getattr(clusters, table))
    assert_frame_equal(loaded.curves(), clusters.curves())
    assert_frame_equal(loaded.predict_proba(DATA[::3]), clusters.predict_proba(DATA[::3]))
    assert_series_equal(loaded.stability(2), clusters.stability(2))
    assert drawn(loaded.plot()) == drawn(clusters.plot()) != []


def test_a_new_process_opens_it_without_the_other_package(population, path):
    population.save(path)
    code = "import sys, ssanova; print(ssanova.load(sys.argv[1]).aic, 'mixture' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert output.split() == [str(population.aic), "False"]


def test_a_fit_on_dask_opens_when_the_cluster_is_gone(path):
    distributed, dd = pytest.importorskip("distributed"), pytest.importorskip("dask.dataframe")
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2}
    with distributed.Client(dashboard_address="127.0.0.1:0", **options):
        fit = mixture.mfda("y ~ s(t) + (1|id)", dd.from_pandas(DATA, npartitions=2), K=2)
        fit.save(path)
        labels, summary = fit.labels.compute().to_dict(), str(fit.summary())
    loaded = mixture.load(path)
    assert loaded.labels.to_dict() == labels
    assert str(loaded.summary()) == summary


@pytest.mark.parametrize("kind", ["mixed", "nullable integers", "clocks go back", "cut", "text"])
def test_ids_of_any_type_are_matched_after_loading(kind, path):
    ids = INDEXES[kind].take(np.arange(len(DATA)) % 3)
    data = DATA.assign(id=ids).set_axis(ids.rename("row"))
    fit = ssanova("y ~ s(t) + (1|id)", data, method="reml")
    fit.save(path)
    assert_series_equal(load(path).predict(data, random=True), fit.predict(data, random=True))


def test_functions_are_asked_for_again_by_name(path):
    fit = ssanova("y + shift ~ s(halve(t))", DATA, context=CONTEXT)
    fit.save(path)
    for context in None, {"halve": 2}:
        with pytest.raises(FormulaError, match=r"context=\{'halve': \.\.\.\}"):
            load(path, context=context)
    loaded = load(path, context={"halve": lambda x: x / 2})
    assert_series_equal(loaded.predict(DATA), fit.predict(DATA))


def test_a_doubt_stays_in_the_summary_and_is_not_raised_again(path):
    with pytest.warns(UserWarning):
        fit = ssanova("y ~ s(t)", DATA.assign(y=1.0))
    fit.save(path)
    with warnings.catch_warnings(action="error"):
        loaded = load(path)
    assert str(loaded.summary()) == str(fit.summary())


def test_use_does_not_change_the_file(path):
    fit = ssanova("y ~ s(t)", DATA)
    fit.save(path)
    before = path.read_bytes()
    fit.summary(), fit.curves()
    fit.save(path)
    assert path.read_bytes() == before


def test_a_failed_save_keeps_the_old_file(path):
    path.write_text("old")
    fit = ssanova("y ~ s(t)", DATA.set_axis(pd.Index([object() for _ in DATA.index])))
    with pytest.raises(DataError, match="cannot be saved"):
        fit.save(path)
    assert (path.read_text(), os.listdir(path.parent)) == ("old", [path.name])


def test_a_file_cut_anywhere_is_called_truncated(population, path):
    population.save(path)
    content = path.read_bytes()
    for length in [0, 2, 35, *range(100, len(content), 997), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(DataError, match=r" is (empty, or )?truncated"):
            load(path)


def test_a_changed_byte_is_refused_or_harmless(population, path):
    population.save(path)
    content, refused = path.read_bytes(), 0
    load(path).save(path)
    intact = path.read_bytes()
    for position in range(0, len(content), len(content) // 40):
        path.write_bytes(
            content[:position] + bytes([content[position] ^ 16]) + content[position + 1 :]
        )
        try:
            load(path).save(path)
        except DataError:
            refused += 1
        else:
            assert path.read_bytes() == intact
    assert refused > 10


def test_other_files_are_called_foreign(population, path):
    arrays = io.BytesIO()
    np.savez(arrays, x=[1])
    for content in b"id,y\n1,2\n", pickle.dumps(population), arrays.getvalue():
        path.write_bytes(content)
        with pytest.raises(DataError, match="is not a saved model"):
            load(path)


def test_a_missing_file_or_a_folder_is_named(path):
    for each in path, path.parent:
        with pytest.raises(DataError, match="cannot be read"):
            load(each)


def test_a_newer_file_asks_for_an_upgrade(population, path):
    population.save(path)
    rewrite(path, "ssanova.json", lambda _: json.dumps({"format": 99, "release": "7.0"}))
    with pytest.raises(DataError, match=r"newer release, ssanova 7\.0.*--upgrade"):
        load(path)


def test_the_wrong_kind_names_the_right_function(population, clusters, path):
    population.save(path)
    with pytest.raises(DataError, match=r"Open it with ssanova\.load"):
        mixture.load(path)
    clusters.save(path)
    with pytest.raises(DataError, match=r"Open it with mixture\.load"):
        load(path)


@pytest.mark.parametrize("name", [b'"name": "family"', b'"type": "tuple"', b'"link": "identity"'])
def test_an_unknown_record_type_or_field_is_damage(population, path, name):
    population.save(path)
    key, _ = name.split(b":")
    unknown = b'"other": 1' if key == b'"link"' else key + b': "builtins.print"'
    rewrite(path, "records.json", lambda content: content.replace(name, unknown))
    with pytest.raises(DataError, match="is damaged"):
        load(path)


def test_a_pickled_array_is_not_read(population, path):
    population.save(path)
    pickled = io.BytesIO()
    np.save(pickled, np.array([None]), allow_pickle=True)
    rewrite(path, "arrays/0.npy", lambda _: pickled.getvalue())
    with pytest.raises(DataError, match=r"is damaged.*allow_pickle"):
        load(path)


def test_a_migration_runs_on_older_files_alone(population, path, monkeypatch):
    def double_the_score(document):
        next(x for x in document.records if x["name"] == "fit")["fields"]["score"] *= 2

    population.save(path)
    monkeypatch.setitem(POPULATION.migrations, archive.FORMAT, double_the_score)
    monkeypatch.setattr(archive, "FORMAT", archive.FORMAT + 1)
    assert load(path).score == 2 * population.score
    population.save(path)
    assert load(path).score == population.score

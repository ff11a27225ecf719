"""Files of every format so far open, and give the answers that they gave when they were saved."""

import dataclasses
import json
import warnings
import zipfile

import numpy as np
import pytest

import mixture
import ssanova
from mixture.saving.records import MIXTURE
from ssanova.basis.kinds import MARGINALS
from ssanova.basis.marginal import Marginal
from ssanova.densities import WITH_RATES
from ssanova.families.distributions import DISTRIBUTIONS
from ssanova.families.family import LIKELIHOODS
from ssanova.saving import POPULATION
from ssanova.saving.versions import FORMAT
from tests.saving.fixtures.make import CONTEXT, FOLDER, answers, fits, read_data, record_fields

FORMATS = sorted(int(folder.name.removeprefix("format")) for folder in FOLDER.glob("format*"))
RECORDS = {**WITH_RATES.records, **MIXTURE.records}


def load(path):
    return (mixture if path.stem.startswith("mixture") else ssanova).load(path, context=CONTEXT)


def assert_answers(found, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.zip")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_fixture_gives_its_answers(path):
    fit, expected = load(path), json.loads((path.parent / "answers.json").read_text())
    assert_answers(answers(fit, read_data(path.parent)), expected[path.stem])
    assert "~" in str(fit.summary())


def test_a_fixture_gives_the_fits_at_other_K_that_its_release_gave():
    """They are release 1.1.0's ``load(path).at(K)``, with every 25th row of the curves."""
    expected = json.loads((FOLDER / "other_K_of_format2.json").read_text())
    for case, values in expected.items():
        name, K = case.split()
        fit = load(FOLDER / "format2" / f"{name}.zip").at(int(K))
        assert fit.labels.tolist() == values["labels"]
        assert fit.llf == pytest.approx(values["llf"])
        np.testing.assert_allclose(fit.curves()["fit"][::25], values["curves"], atol=1e-4)


@pytest.mark.parametrize("version", range(1, max(FORMAT, FORMATS[-1] + 1)))
def test_every_format_keeps_its_fixtures(version):
    folder = FOLDER / f"format{version}"
    expected = json.loads((folder / "answers.json").read_text())
    assert {path.stem for path in folder.glob("*.zip")} == set(expected)


def test_no_record_changes_without_a_new_version():
    frozen = json.loads((FOLDER / f"format{FORMATS[-1]}" / "fields.json").read_text())
    assert FORMATS[-1] < FORMAT or record_fields() == frozen, (
        "What is saved has changed. Raise ssanova.saving.versions.FORMAT."
    )


def test_every_record_kind_of_term_and_family_comes_back_from_a_file(tmp_path):
    data, records = read_data(FOLDER / "format1"), []
    with warnings.catch_warnings(action="ignore"):
        for name, fit in fits(data):
            fit.save(path := tmp_path / f"{name}.zip")
            assert_answers(answers(load(path), data), answers(fit, data))
            with zipfile.ZipFile(path) as archive:
                records += json.loads(archive.read("records.json"))

    def values(record, field):
        return {each["fields"][field] for each in records if each["name"] == record}

    assert {each["name"] for each in records} == set(RECORDS)
    assert values("variable", "kind") == set(MARGINALS)
    assert values("family", "name") == set(DISTRIBUTIONS)
    assert values("likelihood_family", "name") == {
        *LIKELIHOODS,
        "negative_binomial",
        "censored_gaussian",
    }


@pytest.mark.parametrize("name", [name for name, form in RECORDS.items() if form.types != (dict,)])
def test_a_record_leaves_out_no_field_of_its_class(name):
    fields = {each.name for each in dataclasses.fields(RECORDS[name].types[0]) if each.init}
    # A user's own functions are asked for again on loading.
    assert fields - {"context"} == set(RECORDS[name].fields.values())


def test_every_marginal_can_be_saved():
    def leaves(cls):
        return {leaf for each in cls.__subclasses__() for leaf in leaves(each)} or {cls}

    assert leaves(Marginal) <= {form.types[0] for form in POPULATION.records.values()}

"""Files of every format so far open, and give the answers that they gave when they were saved."""

import json
import zipfile

import numpy as np
import pytest

import mixture
import ssanova
from ssanova.basis.kinds import MARGINALS
from ssanova.basis.marginal import Marginal
from ssanova.fitting.families.distributions import DISTRIBUTIONS
from ssanova.saving import POPULATION
from ssanova.saving.versions import current_version
from tests.saving.fixtures.make import CONTEXT, FOLDER, answers, read_data, record_fields

CURRENT = FOLDER / f"format{current_version()}"


def saved_records():
    for path in CURRENT.glob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            yield from json.loads(archive.read("records.json"))


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.zip")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_fixture_gives_its_answers(path):
    package = mixture if path.stem.startswith("mixture") else ssanova
    fit = package.load(path, context=CONTEXT)
    found = answers(fit, read_data(path.parent))
    for name, expected in json.loads((path.parent / "answers.json").read_text())[path.stem].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-6, atol=1e-8, err_msg=name)
    assert "~" in str(fit.summary())


@pytest.mark.parametrize("version", range(1, current_version() + 1))
def test_every_format_keeps_its_fixtures(version):
    folder = FOLDER / f"format{version}"
    expected = json.loads((folder / "answers.json").read_text())
    assert {path.stem for path in folder.glob("*.zip")} == set(expected)


def test_no_record_changes_without_a_new_version():
    assert record_fields() == json.loads((CURRENT / "fields.json").read_text()), (
        "What is saved has changed. Add a step to ssanova.saving.versions.MIGRATIONS, and run "
        "python -m tests.saving.fixtures.make"
    )


def test_the_fixtures_hold_every_record_kind_of_term_and_family():
    records = list(saved_records())

    def values(record, field):
        return {each["fields"][field] for each in records if each["name"] == record}

    assert {each["name"] for each in records} == set(record_fields())
    assert values("variable", "kind") == set(MARGINALS)
    assert values("family", "name") == set(DISTRIBUTIONS)


def test_every_marginal_can_be_saved():
    def leaves(cls):
        return {leaf for each in cls.__subclasses__() for leaf in leaves(each)} or {cls}

    assert leaves(Marginal) <= set(POPULATION.records.values())

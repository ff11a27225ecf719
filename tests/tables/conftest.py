import warnings

import pytest


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    """What is reported is part of the result, so a test has to expect each warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save

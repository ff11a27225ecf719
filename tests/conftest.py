from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of larger public data sets, which are not distributed with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the larger public data sets are not here")
    return folder

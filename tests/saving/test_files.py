import os

import pytest

from ssanova import DataError
from ssanova.core.files import atomic


def write(path, text="new"):
    with atomic(path) as temporary:
        temporary.write_text(text)


def test_a_new_file_has_ordinary_permissions(tmp_path):
    write(tmp_path / "new")
    (tmp_path / "plain").touch()
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_link_is_written_through_and_permissions_are_kept(tmp_path):
    (tmp_path / "private").touch(0o600)
    (tmp_path / "link").symlink_to("private")
    write(tmp_path / "link")
    assert (tmp_path / "private").read_text() == "new"
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600


def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path):
    write(tmp_path / "file", "old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "file") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert ((tmp_path / "file").read_text(), os.listdir(tmp_path)) == ("old", ["file"])


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent/file", "there is no folder"), (".", "is a folder"), ("x" * 300, "cannot be written")],
    ids=["no folder", "a folder", "too long"],
)
def test_a_place_that_cannot_be_written_is_refused(tmp_path, name, message):
    with pytest.raises(DataError, match=message):
        write(tmp_path / name)
    assert not os.listdir(tmp_path)

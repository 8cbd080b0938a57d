import pytest

from echoless.design.errors import InputError
from echoless.design.files import staged, write_file


def test_a_failed_run_leaves_earlier_output_whole(tmp_path):
    write_file(tmp_path / "a", "old")
    with pytest.raises(KeyboardInterrupt), staged(tmp_path) as scratch:
        (scratch / "a").write_text("new")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a", "old")]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write_file(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"


def test_paths_that_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_file(tmp_path, "")
    write_file(tmp_path / "a", "")
    with pytest.raises(InputError, match="Choose another output path"):
        write_file(tmp_path / "a" / "b", "")

"""A path that begins with `~` is in the user's home folder, wherever the data layer takes one."""

import hashlib

import pooch
import pytest

import aggdid as ad
from aggdid import _cli
from aggdid.data import _downloads

CONTENT = b"year,A,B\n2000,1,2\n2001,3,4\n"


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home with `data/file.csv` in it. Nothing may be written to the working folder."""
    home = tmp_path / "home"
    (home / "data").mkdir(parents=True)
    (home / "data" / "file.csv").write_bytes(CONTENT)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))

    working = tmp_path / "working"
    working.mkdir()
    monkeypatch.chdir(working)
    yield home
    assert not list(working.iterdir())


@pytest.fixture
def published(tmp_path, monkeypatch):
    """Make file.csv the only data file, with no data folder, no cache and no downloads."""
    digest = hashlib.sha256(CONTENT).hexdigest()
    sources = {"file.csv": _downloads.Source(address="nowhere", sha256=digest)}
    monkeypatch.setattr(_downloads, "SOURCES", sources)
    monkeypatch.setattr(_cli, "SOURCES", sources)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("AGGDID_DATA", raising=False)
    monkeypatch.setenv("AGGDID_OFFLINE", "1")


def test_read_panel(home):
    panel = ad.read_panel("~/data/file.csv", time="year")
    assert panel.outcomes["B"].tolist() == [2, 4]


def test_a_name_that_only_begins_with_a_tilde_is_left_alone(home, monkeypatch):
    monkeypatch.chdir(home)
    with pytest.raises(ad.InputError, match=r"no file '~\$sales.xlsx'"):
        ad.read_panel("~$sales.xlsx")


def test_the_folder_given_to_fetch(home, published):
    assert _downloads.fetch("file.csv", "~/data") == home / "data" / "file.csv"


def test_the_data_variable(home, published, monkeypatch):
    monkeypatch.setenv("AGGDID_DATA", "~/data")
    assert _downloads.fetch("file.csv") == home / "data" / "file.csv"


def test_the_data_command(home, published, monkeypatch):
    monkeypatch.setenv("AGGDID_DATA", "~/data")
    assert _cli.main(["data", "~/course/data"]) == 0
    assert (home / "course" / "data" / "file.csv").read_bytes() == CONTENT


def test_the_chapters_command(home):
    assert _cli.main(["chapters", "~/course"]) == 0
    assert (home / "course" / "tour.ipynb").is_file()

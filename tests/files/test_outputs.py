"""The rule for writing a user's file."""

import os

import pytest

from ecosweep.files import outputs


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ECOSWEEP_CACHE", str(tmp_path / "cache"))
    (tmp_path / "work").mkdir()
    return tmp_path / "work"


def put(path, text):
    with outputs.replacing(path) as draft:
        draft.write_text(text)


def texts(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_only_our_own_unchanged_output_is_lost(folder, capsys):
    path = folder / "a[1].csv"
    path.touch()
    put(path, "first")
    put(path, "second")
    assert texts(folder) == {"a[1].csv": "second"} and not capsys.readouterr().err
    for note in ("secone", "another"):
        path.write_text(note)
        put(path, "third")
    assert texts(folder) == {"a[1].csv": "third", "a[1].csv.~1~": "secone", "a[1].csv.~2~": "another"}
    assert "a[1].csv.~2~" in capsys.readouterr().err


def test_the_newest_backup_has_the_highest_number(folder):
    (folder / "a.~9~").write_text("old")
    (folder / "a").write_text("mine")
    put(folder / "a", "new")
    assert texts(folder) == {"a": "new", "a.~9~": "old", "a.~10~": "mine"}


def test_a_failed_write_changes_nothing(folder):
    (folder / "a").write_text("mine")
    for name in ("a", "b"):
        with pytest.raises(KeyboardInterrupt), outputs.replacing(folder / name) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt
    assert texts(folder) == {"a": "mine"}


def test_links_and_permissions_stay(folder):
    (real := folder / ("a" * 240)).write_text("mine")
    real.chmod(0o600)
    (folder / "link").symlink_to(real)
    put(folder / "link", "new")
    assert (folder / "link").is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert texts(folder) == {"link": "new", real.name: "new", f"{real.name}.~1~": "mine"}


def test_without_a_cache_everything_is_kept(folder, monkeypatch):
    monkeypatch.setenv("ECOSWEEP_CACHE", os.devnull)
    put(folder / "a", "first")
    put(folder / "a", "second")
    assert texts(folder) == {"a": "second", "a.~1~": "first"}


def test_old_outputs_are_forgotten(folder, monkeypatch):
    monkeypatch.setattr(outputs, "REMEMBERED", 4)
    for number in range(9):
        put(folder / str(number), str(number))
    assert len(os.listdir(folder.parent / "cache" / "outputs")) == 4

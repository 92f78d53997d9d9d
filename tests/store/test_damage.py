"""Stores that were damaged, changed with xarray, or zipped."""

import json
import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

import ecosweep
from ecosweep import InputError, registry
from ecosweep.cli import main
from ecosweep.store.checksums import is_intact
from ecosweep.store.root import MARKERS
from store.samples import contents, lose, study
from stored_results import unstarted

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

STUDY = study(chunk=6)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "map.zarr"
    ecosweep.run(STUDY, path, device="cpu")
    return path


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "map.zarr")


def changed(path, place, change):
    data = bytearray(path.read_bytes())
    for i in range(len(data))[place]:
        data[i] = change(data[i])
    path.write_bytes(data)


HARMS = {
    "one bit": lambda path: changed(path, slice(-7, -6), lambda byte: byte ^ 1),
    "half zeroed": lambda path: changed(path, slice(path.stat().st_size // 2, None), lambda _: 0),
    "lost": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("key", ["mean/c.0.1.0.0", "reason/c.1.0", "nu/c.0"])
def test_damage_is_named_and_mended(store, whole, key, harm):
    name = key.partition("/")[0]
    HARMS[harm](store / key)
    with pytest.raises(InputError, match=f'variable "{name}" .*`ecosweep run`'):
        ecosweep.open(store).load()
    status = ecosweep.status(store)
    assert status.damaged == (name,) and not status.complete and f"Damaged: {name}" in str(status)
    ecosweep.run(STUDY, store, device="cpu")
    assert contents(store) == contents(whole)


@pytest.mark.parametrize(
    "words",
    [
        ["query", "nu=1.2", "C=15"],
        ["query", "--areas"],
        ["query", "nu=1.2", "--transitions"],
        ["query", "--csv", "out"],
        ["query", "--netcdf", "out"],
        ["curves", "--out", "out"],
        ["plot", "--out", "out.png"],
    ],
    ids=" ".join,
)
def test_every_command_names_it(store, words, capsys, monkeypatch):
    monkeypatch.chdir(store.parent)
    HARMS["cut"](store / "regime/c.0.0")
    assert main([words[0], str(store), *words[1:]]) == 2
    assert 'damaged: the variable "regime"' in capsys.readouterr().err
    assert list(store.parent.iterdir()) == [store]


def test_no_bit_of_a_chunk_goes_unnoticed(whole):
    node = json.loads((whole / "period" / "zarr.json").read_text())
    file = (whole / "period" / "c.0.0.0").read_bytes()
    flips = (int.from_bytes(file) ^ 1 << bit for bit in range(8 * len(file)))
    assert is_intact(file, node) and not any(is_intact(each.to_bytes(len(file)), node) for each in flips)


def test_a_bit_of_the_stored_model_is_mended_from_the_spare(store, whole):
    root = store / "zarr.json"
    root.write_text(root.read_text().replace("0.054", "0.055"))
    assert ecosweep.open(store).sweep.study == STUDY
    ecosweep.run(STUDY, store, device="cpu")
    assert contents(store) == contents(whole)


def test_a_saved_selection_keeps_its_checksums(whole, tmp_path):
    ecosweep.open(whole).isel(nu=2).to_zarr(tmp_path / "part.zarr")
    HARMS["one bit"](tmp_path / "part.zarr" / "mean" / "c" / "0" / "0" / "0")
    with pytest.raises(InputError, match=r'variable "mean" .*save it again'):
        ecosweep.open(tmp_path / "part.zarr").load()


def test_format_1_is_mended_in_its_own_format(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    old = ecosweep.open(tmp_path).load()
    HARMS["half zeroed"](tmp_path / "mean" / "c.0.0.0.0")
    lose(tmp_path, "nu/c.0")
    new = ecosweep.run(old.sweep.study, tmp_path, device="cpu")
    assert new.attrs["format_version"] == 1 and ecosweep.status(tmp_path).complete
    xr.testing.assert_allclose(new["mean"].isel(nu=0), old["mean"].isel(nu=0), rtol=1e-3)


def test_queries_notice_it_after_plain_xarray(store):
    assert xr.open_zarr(store).sweep.areas()["points"].sum() == 12
    lose(store, "period/c.0.0.0")
    with pytest.raises(InputError, match='"period"'):
        xr.open_zarr(store).sweep.measure("period")


def test_whole_folders_and_the_root_are_mended(store, whole):
    for name in ("period", "state"):
        shutil.rmtree(store / name)
    lose(store, "zarr.json")
    with pytest.raises(InputError, match='"state"'):
        ecosweep.open(store)
    ecosweep.run(STUDY, store, device="cpu")
    assert contents(store) == contents(whole)


def test_an_unfinished_store_is_not_damaged(store, capsys):
    lose(store, "regime/c.0.0", "mean/c.0.0.0.0")
    assert (ecosweep.open(store).load().regime == 0).any()
    assert 'variable "regime" lacks a file' in capsys.readouterr().err
    (store / ".runs").mkdir()
    assert (ecosweep.open(store).load().regime == 0).any() and not capsys.readouterr().err
    assert ecosweep.status(store).damaged == ()


@pytest.mark.parametrize(
    "keys", [{"sweep": {"m": [0]}}, {"sweep": None, "points": {"m": [0, 0], "C": [20, 30]}}]
)
def test_a_coordinate_of_zeros_is_no_damage(keys, tmp_path):
    assert not unstarted(study(**keys, starts=1), tmp_path).load()["m"].any()


def test_each_kind_has_its_marker():
    assert {kind: each.marker for kind, each in registry._CLASSES.items()} == MARKERS


@pytest.mark.parametrize("alone", [True, False])
def test_a_derived_variable_may_be_added(store, whole, alone):
    ds = ecosweep.open(store)
    longest = ds.period.max("attractor").rename("longest").compute()
    (longest.to_dataset() if alone else ds.assign(longest=longest)).to_zarr(store, mode="a")
    expected = ecosweep.open(whole).assign(longest=longest)
    xr.testing.assert_identical(ecosweep.open(store), expected)
    assert xr.open_zarr(store).sweep.areas().equals(expected.sweep.areas())
    ecosweep.run(STUDY, store, device="cpu")
    xr.testing.assert_identical(xr.open_zarr(store), expected)


def test_attributes_lost_for_good_are_explained(store):
    lose(store, "regime/root.json")
    xr.Dataset({"extra": 1}).to_zarr(store, mode="a")
    with pytest.raises(InputError, match=r"lost the attributes.*to_zarr"):
        ecosweep.open(store)


def test_a_selection_may_be_saved(whole, tmp_path):
    part = ecosweep.open(whole).isel(nu=2)
    part.to_zarr(tmp_path / "part.zarr")
    copy = ecosweep.open(tmp_path / "part.zarr")
    xr.testing.assert_identical(copy, part)
    assert copy.sweep.table().equals(part.sweep.table())
    before = contents(tmp_path)
    with pytest.raises(InputError, match="a selection of this study"):
        ecosweep.run(STUDY, tmp_path / "part.zarr")
    with pytest.raises(InputError, match="a selection of this study"):
        ecosweep.status(tmp_path / "part.zarr")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("with_folder", [True, False])
def test_a_zipped_store(store, whole, with_folder):
    def zipped():
        places = (store.parent, store.name) if with_folder else (store,)
        return shutil.make_archive(str(store.parent / "map[1]"), "zip", *places)

    path = zipped()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ecosweep.open(path))), ecosweep.open(whole))
    assert ecosweep.status(path).complete
    with pytest.raises(InputError, match="Unpack it"):
        ecosweep.run(STUDY, path)
    lose(store, "period/c.0.0.0")
    with pytest.raises(InputError, match=r'"period".*Unpack it'):
        ecosweep.open(zipped()).load()
    HARMS["cut"](store.parent / "map[1].zip")
    with pytest.raises(InputError, match="zip archive that is cut short"):
        ecosweep.open(path)

"""A run writes only into its own study's store."""

import json
import shutil

import pytest
import xarray as xr

import ecosweep
from ecosweep import registry
from ecosweep.store.location import Location
from ecosweep.store.store import Store
from store.samples import contents, study


def create(path, **keys):
    return Store.create(Location.of(path), registry.load(study(**keys)))


def altered_model():
    model = ecosweep.Model.load("koehnke").to_dict()
    model["states"]["V"]["rate"] += " - V/100"
    return ecosweep.Model.from_dict(model)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"parameters": {"m": 0.75}}, r"parameters\.m: .* in the store, 0\.75 here"),
        ({"starts": 5}, r"starts\.count: 4 in the store, 5 here"),
        ({"starts": {"count": 4, "seed": 1}}, r"starts\.seed"),
        ({"sweep": {"nu": [1.2, 1.38, 2.1], "C": [15, 24.3, 30, 45]}}, r"sweep\.nu\[2\]"),
        ({"sweep": {"C": [15, 24.3, 30, 45], "nu": [1.2, 1.38, 2.0]}}, "the order of sweep"),
        ({"model": altered_model()}, r"(?s)model\.states\.V\.rate.*V/100"),
        ({"refine": 1}, "refine"),
    ],
)
def test_another_study_is_refused_with_the_difference(keys, named, tmp_path):
    create(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ecosweep.InputError, match=named):
        ecosweep.run(study(**keys), tmp_path)
    assert contents(tmp_path) == before


def test_another_table_is_refused(tmp_path):
    create(tmp_path, sweep=None, points={"C": [20, 30]})
    with pytest.raises(ecosweep.InputError, match=r"points\.C"):
        create(tmp_path, sweep=None, points={"C": [20, 31]})


def test_what_changes_no_result_may_differ(tmp_path):
    create(tmp_path, chunk=2)
    assert len(create(tmp_path, name="renamed", description="again", chunk=64, device="cpu").chunks) == 6


@pytest.mark.parametrize("occupant", ["file", "folder", "zarr 2", "zarr 3", "garbage", "below a file"])
@pytest.mark.filterwarnings("ignore:Consolidated")
def test_nothing_else_is_overwritten(occupant, tmp_path):
    out = tmp_path / "out"
    if occupant.startswith("zarr"):
        xr.Dataset({"regime": ("x", [1])}).to_zarr(out, zarr_format=int(occupant[-1]))
    elif occupant.endswith("file"):
        out.write_text("thesis")
    else:
        out.mkdir()
        (out / ("zarr.json" if occupant == "garbage" else "thesis.tex")).write_text("thesis")
    before = contents(tmp_path)
    with pytest.raises(ecosweep.InputError, match="--out"):
        ecosweep.run(study(), out / "s.zarr" if occupant == "below a file" else out)
    with pytest.raises(ecosweep.InputError):
        ecosweep.open(out)
    assert contents(tmp_path) == before


def test_a_writer_that_outlives_its_store_spares_the_next(tmp_path):
    stale = create(tmp_path / "s")
    shutil.rmtree(tmp_path / "s")
    create(tmp_path / "s", starts=5)
    with pytest.raises(ecosweep.EcosweepError, match="deleted or replaced"):
        stale.write(stale.chunks.region(0), {"regime": 1})


def test_a_later_format_is_refused(tmp_path):
    create(tmp_path)
    root = json.loads((tmp_path / "zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(ecosweep.InputError, match="Upgrade"):
        ecosweep.open(tmp_path)


def test_too_many_chunks_are_refused_before_anything_is_written(tmp_path):
    axis = {"from": 1, "to": 2, "points": 10**4}
    with pytest.raises(ecosweep.InputError, match="larger chunk"):
        create(tmp_path / "s", sweep={"nu": axis, "C": axis}, chunk=1)
    assert not contents(tmp_path)

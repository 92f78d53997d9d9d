"""What a store holds, for readers with and without ecosweep."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ecosweep
from ecosweep import engine
from ecosweep.registry import study_of
from ecosweep.store.identity import FORMAT_VERSION
from store.samples import study

PLAIN_XARRAY = """
import sys, warnings, xarray, zarr, dask.array
warnings.simplefilter("error")
ds = xarray.open_zarr(sys.argv[1]).load()
assert "ecosweep" not in sys.modules
print(int(ds.regime.sel(nu=1.38, C=24.3)), ds.regime.dtype, ds.survives.dtype, *ds.state.values)
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("layout") / "map.zarr"
    ecosweep.run(study(chunk=4), path, device="cpu")
    return path


def test_plain_xarray_opens_it_without_warnings(store):
    result = subprocess.run([sys.executable, "-c", PLAIN_XARRAY, store], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("5 uint16 bool U V\n", "")


def test_every_value_is_in_its_place(store):
    ds, source = ecosweep.open(store), study()
    assert ds.regime.dims == ("nu", "C") and ds.regime.chunks
    assert ds["mean"].dims == ("nu", "C", "attractor", "state") and ds.outcome.dims == ("nu", "C", "start")
    nu, C = np.meshgrid(ds.nu, ds.C, indexing="ij")
    direct = engine.classify(source, source.parameters | {"nu": nu.ravel(), "C": C.ravel()})
    for name, values in direct.items():
        np.testing.assert_array_equal(ds[name].values.reshape(values.shape), values)


def test_the_attributes(store):
    ds = ecosweep.open(store)
    assert ds.attrs["device"] == "cpu" and json.loads(ds.attrs["versions"]).keys() >= {"ecosweep", "jax"}
    meanings = dict(zip(ds.regime.flag_meanings.split(), ds.regime.flag_masks, strict=True))
    assert (meanings["capacity"], meanings["cycle"], meanings["unresolved"]) == (1, 4, 256)
    assert study_of(ds) == study(chunk=4)


def test_a_table_and_a_single_point(store, tmp_path):
    grid = ecosweep.open(store)
    table = ecosweep.run(
        study(sweep=None, points={"nu": [2.0, 1.38, 2.0], "C": [15, 24.3, 15]}, chunk=2), tmp_path / "t"
    )
    assert table.regime.dims == ("point",) and study_of(table).points["C"].tolist() == [15, 24.3, 15]
    np.testing.assert_array_equal(table.period, grid.period.sel(nu=table.nu.load(), C=table.C.load()))
    for _ in range(2):
        point = ecosweep.run(study(sweep=None, parameters={"nu": 1.38, "C": 24.3}), tmp_path / "p")
    assert point.regime.dims == () and point.regime == 5 and ecosweep.status(tmp_path / "p").complete


def test_a_result_in_memory_leaves_nothing_behind():
    import fsspec

    before = fsspec.filesystem("memory").find("/")
    assert ecosweep.run(study()).regime.chunks is None
    assert fsspec.filesystem("memory").find("/") == before


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_each_format_opens_and_resumes(tmp_path, version):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{version}.zip")) as archive:
        archive.extractall(tmp_path)
    old = ecosweep.open(tmp_path).load()
    assert old.attrs["format_version"] == version and old.regime.values.tolist() == [[5, 4], [0, 0]]
    assert float(old.period.sel(nu=1.38, C=24.3).max()) == pytest.approx(28.45, rel=1e-3)
    if version == 1:
        with pytest.raises(ecosweep.InputError, match='no "peaks"'):
            old.sweep.measure("peaks")
    new = ecosweep.run(study_of(old), tmp_path)
    assert new.regime.values.tolist() == [[5, 4], [1, 1]]
    xr.testing.assert_equal(new.isel(nu=0), old.isel(nu=0))

"""Curves of a part of a result, from Python and from the shell."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecosweep
from bifurcations.textbook import places, types
from ecosweep.cli import main


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Three axes: one logarithmic, one falling, one listed."""
    path = tmp_path_factory.mktemp("curves") / "cube.zarr"
    sweep = {
        "K": {"from": 0.1, "to": 100, "points": 10, "scale": "log"},
        "m": np.linspace(1.1, 0.1, 6),
        "a": [2.5, 3, 5],
    }
    ecosweep.run(ecosweep.Study("rosenzweig-macarthur", sweep=sweep, starts=4), path)
    return path


@pytest.fixture
def cube(store):
    return ecosweep.open(store)


def assert_exact(curves, **fixed):
    assert types(curves) == ["transcritical", "hopf"]
    K, m, a = (curves.assign(**fixed)[key].to_numpy() for key in ("K", "m", "a"))
    prey = m / (a / 2 - m)
    assert pytest.approx(np.where(curves["type"] == "hopf", 1 + 2 * prey, prey), rel=1e-9) == K


@pytest.mark.parametrize(
    ("select", "columns", "fixed"),
    [
        (lambda ds: ds.sel(a=3), ["K", "m"], {"a": 3}),
        (lambda ds: ds.sel(a=[3]), ["K", "m", "a"], {}),
        (lambda ds: ds.isel(m=0), ["K", "a"], {"m": 1.1}),
        (lambda ds: ds.sel(a=5).transpose("m", ...), ["m", "K"], {"a": 5}),
        (lambda ds: ds.isel(a=0, m=0), ["K"], {"a": 2.5, "m": 1.1}),
        (lambda ds: ds.isel(a=0, m=0, K=[0, -1]), ["K"], {"a": 2.5, "m": 1.1}),
    ],
)
def test_slices(cube, select, columns, fixed):
    curves = select(cube).sweep.curves()
    assert list(curves.columns) == ["curve", "type", *columns]
    assert_exact(curves, **fixed)


def test_a_narrowed_axis_narrows_the_window(cube):
    curves = cube.sel(a=2.5, K=slice(0.9, 11)).sweep.curves()
    assert_exact(curves, a=2.5)
    assert (curves["K"].min(), curves["K"].max()) == pytest.approx((1, 10))
    assert (np.diff(places(curves, "hopf"), axis=0) > 0).all()


def test_a_refined_map_keeps_its_borders():
    sweep = {"b": {"from": 1.8, "to": 3, "points": 17}, "a": {"from": 1, "to": 5, "points": 17}}
    curves = ecosweep.run(ecosweep.Study("blyuss", sweep=sweep, starts=4, refine=2)).sweep.curves()
    assert types(curves) == ["border"]
    b, a = places(curves, "border").T
    assert a == pytest.approx(b / np.log(b), abs=1e-3)
    assert (b[0], b[-1]) == (1.8, 3)


@pytest.mark.parametrize(
    ("select", "message"),
    [
        (lambda ds: ds, r"has K, m, a\. Fix the others"),
        (lambda ds: ds.isel(K=0, m=0, a=0), "at least two values"),
        (lambda ds: ds.isel(a=0, drop=True), '"a" has been dropped'),
        (lambda ds: ds.sel(a=3, state="N"), "every variable, state and attractor"),
        (lambda ds: ds.sel(a=3, K=slice(200, 300)), "empty"),
        (lambda ds: ds.isel(dict.fromkeys("Kma", xr.DataArray([0, 1], dims="p"))), "scattered"),
    ],
)
def test_what_is_no_window_is_refused(cube, select, message):
    with pytest.raises(ecosweep.InputError, match=message):
        select(cube).sweep.curves()


def test_a_table_is_refused():
    ds = ecosweep.run(ecosweep.Study("rosenzweig-macarthur", points={"K": [1, 2]}))
    with pytest.raises(ecosweep.InputError, match="table of points"):
        ds.sweep.curves()


def test_command_writes_the_table(store, tmp_path, capsys):
    assert main(["curves", str(store), "a=3.1", "--out", str(tmp_path / "curves.csv")]) == 0
    printed = capsys.readouterr()
    assert "a is held at the grid's 3." in printed.err and "hopf" in printed.out
    curves = pd.read_csv(tmp_path / "curves.csv")
    assert list(curves.columns) == ["curve", "type", "K", "m"]
    assert_exact(curves, a=3)


def test_command_prints_the_table(store, capsys):
    assert main(["curves", str(store), "a=3", "m=1.1", "--out", "-"]) == 0
    assert_exact(pd.read_csv(io.StringIO(capsys.readouterr().out)), a=3, m=1.1)


@pytest.mark.parametrize(("values", "message"), [([], "one or two axes"), (["b=1"], '"b"'), (["a=50"], "50")])
def test_command_refuses_bad_input_and_keeps_the_file(store, tmp_path, capsys, values, message):
    out = tmp_path / "curves.csv"
    out.write_text("curve,type,K")
    assert main(["curves", str(store), *values, "--out", str(out)]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "curve,type,K"

"""The attractors at one point."""

import numpy as np
import pytest
import xarray as xr

from ecosweep import InputError, Study, run
from ecosweep.cli import main
from stored_results import result, store


def test_at_names_the_grid_point_and_lists_only_its_attractors():
    point = result("map").sweep.at(nu=1.39, C=24.31)
    assert (float(point["nu"]), float(point["C"])) == (1.38, 24.3)
    assert point["regime_name"] == "capacity+cycle"
    assert list(point["kind_name"].values) == ["capacity", "cycle"]
    cycle = point.isel(attractor=1).sel(state="U")
    found = [float(cycle[name]) for name in ("period", "minimum", "maximum")]
    assert found == pytest.approx([28.452879, 32.016, 41.995], rel=1e-3)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"nu": 1.6, "C": 24}, "nu = 1.6 is outside the sweep, where it runs from 1.3 to 1.5"),
        ({"nu": 1.38}, "no value for C"),
        ({"nu": 1.38, "CC": 24}, 'Did you mean "C"'),
        ({"nu": 1.38, "C": np.nan}, "C must be a finite number"),
        ({"nu": 1.38, "C": 24, "m": 2}, "m was not swept: it is 1"),
    ],
)
def test_at_refuses(where, message):
    with pytest.raises(InputError, match=message):
        result("map").sweep.at(where)


def test_at_follows_a_selection():
    ds = result("map")
    whole = ds.sweep.at(nu=1.38, C=24.3)
    xr.testing.assert_identical(ds.sel(nu=1.38).sweep.at(C=24.3), whole)
    xr.testing.assert_identical(ds.isel(nu=1, C=2).sweep.at(), whole)
    xr.testing.assert_identical(
        ds.isel(C=slice(None, None, -1)).transpose("C", ...).sweep.at(nu=1.38, C=24.3), whole
    )
    with pytest.raises(InputError, match="outside the selection"):
        ds.sel(C=slice(24, 25)).sweep.at(nu=1.38, C=22.5)
    with pytest.raises(InputError, match="outside the selection"):
        ds.sel(nu=1.38).sweep.at(nu=1.5, C=24)


def test_nearest_is_measured_on_a_logarithmic_axis():
    ds = result("line")
    low, high = ds["C"].values[:2]
    between = (np.sqrt(low * high) + (low + high) / 2) / 2
    assert ds.sweep.at(C=between)["C"] == high


def test_at_on_three_axes_on_a_table_and_on_a_single_point():
    assert result("cube").sweep.at(nu=1, C=30, m=1)["period"].item() == pytest.approx(52.682207, rel=1e-3)
    table = result("table")
    assert table.sweep.at(point=1)["regime_name"] == "coexistence"
    assert table.sweep.at(nu=1.38, C=24.34)["point"] == 3
    with pytest.raises(InputError, match="2 rows of the table fit equally well: give C too"):
        table.sweep.at(nu=1)
    assert result("point").sweep.at()["n_attractors"] == 2


def test_an_unfinished_or_inferred_point_has_no_numbers():
    missing = result("partial").sweep.at(nu=0.5, C=10)
    assert (missing["regime_name"], missing.sizes["attractor"]) == ("not computed", 0)
    refined = result("refined")
    i, j = np.argwhere(~refined["computed"].values)[0]
    inferred = refined.isel(nu=i, C=j).sweep.at()
    assert (inferred["regime_name"], inferred.sizes["attractor"]) == ("capacity", 0)


def test_a_store_opened_by_plain_xarray_answers_too():
    assert xr.open_zarr(store("map")).sweep.at(nu=1.38, C=24.35)["regime_name"] == "capacity"


def test_a_foreign_dataset_is_refused():
    with pytest.raises(InputError, match='variable "regime"'):
        xr.Dataset({"a": 1}).sweep.areas()
    with pytest.raises(InputError, match="not written by ecosweep"):
        xr.Dataset({"regime": 1}).sweep.areas()


def test_equilibria_match_the_closed_form():
    found = result("line").sweep.equilibria()
    g = 600.7 / (118.7 * (0.0023 * 600.7 - 1))
    C = found["C"]
    inside = found["value"].sel(state="U").where(found["value"].sel(state="V") > 0).max("equilibrium")
    np.testing.assert_allclose(inside, (C * g / (C - g)).where(C > 16.10983818), rtol=1e-6)
    np.testing.assert_array_equal(found["stable"].any("equilibrium"), C < 21.18442698)


@pytest.mark.parametrize(
    ("name", "where"), [("point", {}), ("table", {"point": 2}), ("map", {"nu": 1, "C": 2})]
)
def test_equilibria_of_a_single_point(name, where):
    found = result(name).isel(where).sweep.equilibria()
    assert found["value"].dims == ("equilibrium", "state")
    assert list(found["stable"].values) == [False, False, False, True]


def test_a_row_is_reported_with_its_text(tmp_path, capsys):
    run(Study("koehnke", points={"site": ["north", "south"], "C": [20, 30]}), tmp_path / "s")
    assert main(["query", str(tmp_path / "s"), "point=1"]) == 0
    assert capsys.readouterr().out.startswith("Row 1 (south): C = 30\n")

"""Masks, areas and transitions."""

import dask
import numpy as np
import pytest
import xarray as xr

from ecosweep import InputError, Study
from stored_results import C, result, unstarted

LINE = ["capacity", "capacity+coexistence", "capacity+cycle", "capacity", "cycle"]


def test_masks_by_name():
    sweep = result("map").sel(nu=1.38).sweep
    assert list(sweep.regime.values) == LINE
    assert list(sweep.has("cycle").values) == [False, False, True, False, True]
    assert list(sweep.has("Cycle + capacity").values) == [False, False, True, False, False]
    assert list(sweep.regime_is("cycle").values) == [False, False, False, False, True]
    assert list(sweep.bistable.values) == [False, True, True, False, False]
    assert (sweep.regime == "capacity+cycle").equals(sweep.regime_is("cycle+capacity"))
    with pytest.raises(InputError, match='Did you mean "cycle"'):
        sweep.has("cycles")


@pytest.mark.parametrize("name", ["map", "cube", "table", "partial", "refined"])
def test_array_queries_read_nothing_until_asked(name):
    ds = result(name)
    ds = ds.isel({ds["regime"].dims[0]: slice(1, None)})
    ds.sweep.has("cycle")  # the first query of a table reads one row of its columns

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        answers = [
            ds.sweep.has("cycle"),
            ds.sweep.regime == "cycle",
            ds.sweep.regime_is("cycle"),
            ds.sweep.bistable,
            ds.sweep.basin_fraction("cycle")["upper"],
            ds.sweep.loss_probability("V")["fraction"],
            ds.sweep.measure("amplitude", state="V"),
        ]
    for answer in answers:
        assert answer.chunks and answer.compute().dims == ds["regime"].dims


def test_areas_weigh_each_point_by_its_cell():
    areas = result("map").sel(nu=1.38).sweep.areas()
    widths = np.diff([C[0], *np.convolve(C, [0.5, 0.5], "valid"), C[-1]])
    for regime in set(LINE):
        assert areas.loc[regime, "area"] == pytest.approx(widths[np.equal(LINE, regime)].sum())
        assert areas.loc[regime, "points"] == LINE.count(regime)
    np.testing.assert_allclose(areas["share"], areas["area"] / 3)


@pytest.mark.parametrize(
    ("name", "whole"), [("window", 80), ("partial", 80), ("cube", 0.38 * 15 * 0.2), ("refined", 9)]
)
def test_areas_fill_the_window(name, whole):
    ds = result(name)
    areas = ds.sweep.areas()
    assert list(areas.sum()) == pytest.approx([ds["regime"].size, whole, 1])
    assert ("not computed" in areas.index) == (name == "partial")
    np.testing.assert_allclose(ds.isel(C=slice(None, None, -1)).load().sweep.areas().loc[areas.index], areas)


def test_on_a_logarithmic_axis_the_share_is_that_of_the_picture():
    areas = result("line").sweep.areas()
    assert areas.loc["capacity", "share"] == pytest.approx(np.log(1.610984) / np.log(3), abs=0.5 / 23)
    assert areas.loc["capacity", "area"] == pytest.approx(6.10984, abs=0.4)


def test_a_table_has_shares_but_no_area():
    areas = result("table").sweep.areas()
    assert (areas["share"] == 0.25).all() and areas["area"].isna().all()


def test_points_masked_with_where_count_as_not_computed():
    ds = result("map")
    areas = ds.where(ds.sweep.bistable).sweep.areas()
    assert areas.loc["not computed", "points"] == int((~ds.sweep.bistable).sum())
    assert areas.loc["capacity+cycle", "points"] == 1


def test_transitions_along_an_axis():
    ds = result("map")
    found = ds.sweep.transitions(nu=1.38)
    assert (list(found["regime_before"]), list(found["regime_after"])) == (LINE[:-1], LINE[1:])
    assert (list(found["C_before"]), list(found["C_after"])) == (C[:-1], C[1:])
    assert found.equals(ds.sel(nu=1.38).sweep.transitions())
    assert list(ds.sweep.transitions(nu=1.38, C=(25.5, 24.3))["regime_after"]) == [
        "capacity",
        "capacity+cycle",
    ]


def test_transitions_bracket_the_published_values():
    found = result("line").sweep.transitions()
    assert (found["C_before"] < [16.10983818, 21.18442698]).all()
    assert (found["C_after"] > [16.10983818, 21.18442698]).all()


def test_a_slanted_line_meets_what_dense_sampling_meets():
    ds = result("window").load()
    share = xr.DataArray(np.linspace(0, 1, 20_001))
    met = ds.sweep.regime.sel(nu=0.6 + 1.7 * share, C=11 + 17 * share, method="nearest").values
    found = ds.sweep.transitions(nu=(0.6, 2.3), C=(11, 28))
    assert len(found) > 1
    assert list(found["regime_after"]) == list(met[1:][met[1:] != met[:-1]])


@pytest.mark.parametrize(
    ("name", "line", "message"),
    [
        ("map", {}, "all but one of nu, C"),
        ("map", {"nu": 1.38, "C": 24}, "a point, not a line"),
        ("map", {"nu": (1.3, 9), "C": (23, 24)}, "outside the sweep"),
        ("table", {}, "no neighbours"),
    ],
)
def test_transitions_refuse(name, line, message):
    with pytest.raises(InputError, match=message):
        result(name).sweep.transitions(line)


def test_a_store_far_larger_than_memory(tmp_path):
    axis = {"from": 1, "to": 2, "points": 8192}
    ds = unstarted(Study("koehnke", sweep={"nu": axis, "C": axis}, chunk=2**18), tmp_path / "huge.zarr")
    assert ds.nbytes > 40e9
    assert ds.sweep.at(nu=1.5, C=1.5)["regime_name"] == "not computed"
    assert ds.sweep.transitions(nu=1.5).empty
    assert ds.sweep.basin_fraction("cycle")["fraction"][:2, :2].isnull().all()
    assert ds.sweep.areas().loc["not computed", "points"] == 8192**2

"""Region maps and heat maps, read back from their pixels and artists."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import LogNorm, to_hex, to_rgb
from PIL import Image

from ecokernels.codes import Kind, Outcome
from ecosweep import InputError, Study, plots
from ecosweep.messages import vocabulary
from ecosweep.plots import style
from ecosweep.plots.saving import save
from stored_results import result, unstarted


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def colour_at(ax, x, y, r=3):
    """The commonest colour round a place, which is not that of its hatching."""
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    patch = np.asarray(ax.figure.canvas.buffer_rgba())[::-1][
        row - r : row + r + 1, column - r : column + r + 1, :3
    ]
    colours, counts = np.unique(patch.reshape(-1, 3), axis=0, return_counts=True)
    return to_hex(colours[counts.argmax()] / 255)


@pytest.mark.parametrize("swapped", [False, True])
def test_each_cell_has_its_regimes_colour(swapped):
    _, ax = plt.subplots()
    ds = result("map").isel(C=slice(None, None, -1))
    assert plots.region_map(ds, ax=ax, x="C" if swapped else None, curves=False) is ax
    for C, regime in (
        (23, "capacity"),
        (23.8, "capacity+coexistence"),
        (24.24, "capacity+cycle"),
        (25.2, "cycle"),
    ):
        assert colour_at(ax, *((C, 1.38) if swapped else (1.38, C))) == style.COLOURS[regime]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (("$C$", "$ν$") if swapped else ("$ν$", "$C$"))
    assert "bistable: capacity or cycle" in legend(ax)


def test_a_map_draws_its_curves_unasked():
    ax = plots.region_map(result("line"))
    places = {line.get_label(): line.get_xdata()[0] for line in ax.lines}
    assert places == pytest.approx({"transcritical": 16.10983818, "Hopf": 21.18442698})
    assert ax.get_xscale() == "log"


def test_curves_may_be_given():
    curves = pd.DataFrame(
        {"curve": [0, 0, 1], "type": ["fold", "fold", "cusp"], "nu": [1, 9, 1], "C": [20, 30, 20]}
    )
    ax = plots.region_map(result("window"), curves=curves, words={"capacity": "prey"}, numbers={"cycle": "4"})
    assert {"prey", "4  cycle", "fold", "cusp"} <= set(legend(ax))
    assert ax.get_xlim() == (0.5, 2.5)
    nu, C = ax.texts[0].xy
    assert result("window").sweep.at(nu=nu, C=C)["regime_name"] == "cycle"


@pytest.mark.parametrize(
    "draw",
    [
        lambda ds: plots.region_map(ds, curves=False),
        lambda ds: plots.heat_map(ds, "recovery_rate"),
        lambda ds: plots.heat_map(ds, "period", at={"nu": 0.5}),
        lambda ds: plots.diagram(ds, at={"nu": 0.5}, curves=False),
    ],
)
def test_the_missing_part_of_a_partial_store_is_marked(draw):
    assert "not computed" in legend(draw(result("partial")))
    assert "not computed" not in draw(result("window")).get_legend_handles_labels()[1]


def test_a_large_store_that_has_not_begun(tmp_path):
    axis = {"from": 1, "to": 2, "points": 3000}
    ds = unstarted(Study("koehnke", sweep={"nu": axis, "C": axis}, chunk=2**20), tmp_path / "large.zarr")
    ax = plots.region_map(ds, curves=False)
    assert legend(ax) == ["not computed"] and ax.collections[0].get_array().shape == (1024, 1024)


def unsettled(ds, starts, **where):
    """The result as it would be if the first starts at these points had got no verdict."""
    ds = ds.compute().copy(deep=True)
    here = ds["regime"] != 0
    for name, values in where.items():
        here = here & ds[name].isin(values)
    ds["outcome"] = ds["outcome"].where(~here | (ds["start"] >= starts), Outcome.UNDECIDED.value)
    reached = (ds["outcome"] == xr.DataArray(range(ds.sizes["attractor"]), dims="attractor")).mean("start")
    ds["basin_fraction"] = ds["basin_fraction"].where(~here, reached)
    if starts == ds.sizes["start"]:
        for name in ("regime", "kind", "n_attractors"):
            ds[name] = ds[name].where(~here, 0)
    ds["regime"] = ds["regime"].where(~here, ds["regime"] | Kind.UNRESOLVED.value)
    return ds


def dotted(ax, x, y):
    (dots,) = (each for each in ax.patches if each.get_hatch() == ".." and len(each.get_path()))
    return dots.get_path().contains_point((x, y))


def test_doubt_is_marked_over_what_is_known():
    ds = unsettled(unsettled(result("window"), 1, nu=[1.25, 1.5], C=[42, 46]), 16, nu=[0.75], C=[42])
    ds["n_attractors"][2, 6] = 2
    ax = plots.region_map(ds, curves=False)
    assert colour_at(ax, 1.5, 42, 12) == style.COLOURS["cycle"] and dotted(ax, 1.5, 42)
    assert colour_at(ax, 0.75, 42) == style.COLOURS["unresolved"]
    assert not dotted(ax, 0.75, 42) and not dotted(ax, 1, 42)
    assert {"unresolved", "some orbits unresolved", "bistable: cycle (2 attractors)"} <= set(legend(ax))


def test_doubt_in_a_table_and_on_a_strip():
    ds = unsettled(result("table"), 1, C=[30])
    ax = plots.region_map(ds)
    assert "cycle" in legend(ax) and "unresolved" not in legend(ax)
    for each in (ax, plots.heat_map(ds, "period")):
        assert [line.get_xydata().tolist() for line in each.lines] == [[[1, 30]]]
    ax = plots.region_map(unsettled(result("window"), 1, C=[42]), at={"nu": 1}, curves=False)
    assert dotted(ax, 42, 0.5) and not dotted(ax, 46, 0.5)


@pytest.mark.parametrize("as_array", [False, True])
def test_an_unknown_loss_is_not_painted_as_none(as_array):
    ds = unsettled(unsettled(result("window"), 4, nu=[2.5], C=[10]), 16, nu=[2], C=[10])
    value = ds.sweep.loss_probability("V")["fraction"] if as_array else "loss_probability"
    ax = plots.heat_map(ds, value, state="V")
    # At C = 10 the predators starve from every start.
    assert ax.collections[0].get_array()[0, -3:].tolist() == [None, 1, 0.75]
    assert [dotted(ax, nu, 11) for nu in (2, 2.25, 2.45)] == [True, False, True]
    bars = plots.heat_map(ds, value, state="V", at={"C": 10}).collections[0].get_segments()
    assert [bar.tolist() for bar in bars if len(bar)] == [[[2, 0], [2, 1]], [[2.5, 0.75], [2.5, 1]]]


def test_a_value_that_no_orbit_decides_has_no_doubt():
    ds = unsettled(result("window"), 4, nu=[1])
    assert legend(plots.heat_map(ds, "period")) == ["some orbits unresolved"]
    for ax in (
        plots.heat_map(ds, "g_crit"),
        plots.heat_map(ds, "basin_fraction", kind="unresolved"),
        plots.heat_map(ds, ds["C"], unresolved=False),
    ):
        assert ax.get_legend() is None


def test_a_points_plots_say_that_it_is_unresolved():
    figure = unsettled(result("point"), 1).sweep.plot()
    assert [ax.get_title() for ax in figure.axes] == ["unresolved: there may be other attractors"] * 2


def test_a_table_is_drawn_as_markers():
    ax = plots.region_map(result("table"))
    places = {markers.get_label(): markers.get_offsets().tolist() for markers in ax.collections}
    assert places["cycle"] == [[1, 30]] and places["bistable: capacity or cycle"] == [[1.38, 24.3]]


def test_three_axes_need_a_slice_or_give_panels():
    ds = result("cube")
    with pytest.raises(InputError, match=r"fix the rest, as in m=0\.9"):
        plots.region_map(ds)
    assert plots.region_map(ds, at={"nu": 1}, curves=False).get_title() == "$ν$ = 1"
    assert [ax.get_title() for ax in ds.sweep.plot(curves=False).axes] == [
        "$m$ = 0.9",
        "$m$ = 1",
        "$m$ = 1.1",
    ]


@pytest.mark.parametrize(
    ("value", "options"),
    [
        ("period", {}),
        ("amplitude", {"state": "V"}),
        ("basin_fraction", {"kind": "cycle"}),
        ("recovery_rate", {}),
    ],
)
def test_a_heat_map_shows_its_measure(value, options):
    ds = result("map")
    mesh = plots.heat_map(ds, value, **options).collections[0]
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), ds.sweep.measure(value, **options).T)
    assert mesh.colorbar.ax.get_ylabel().startswith(value.replace("_", " "))


def test_a_heat_map_of_an_array_or_a_mask():
    ds = result("map")
    assert isinstance(plots.heat_map(ds, 10 ** ds["C"]).collections[0].norm, LogNorm)
    ax = plots.heat_map(ds, ds.sweep.bistable, color="red")
    assert (colour_at(ax, 1.38, 23.8), colour_at(ax, 1.38, 23)) == ("#ff0000", "#ffffff")
    assert legend(ax) == ["bistable"]


def test_a_refined_heat_map_shows_only_integrated_values_and_has_no_holes():
    ds = result("refined")
    stored = ds.sweep.measure("recovery_rate").T.values
    shown = plots.heat_map(ds, "recovery_rate").collections[0].get_array().filled(np.nan)
    assert np.isnan(stored).any() and np.isin(shown, stored).all()
    np.testing.assert_array_equal(shown[~np.isnan(stored)], stored[~np.isnan(stored)])


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def lab(colour, vision):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
    xyz = to_xyz @ np.clip(vision @ linear, 0, 1) / to_xyz.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION)
def test_colours_stay_apart_for_colour_blind_readers(vision):
    for one, other in itertools.combinations(style.COLOURS, 2):
        apart = np.linalg.norm(
            lab(style.COLOURS[one], VISION[vision]) - lab(style.COLOURS[other], VISION[vision])
        )
        assert apart > 12, (one, other)


def test_a_small_png_keeps_the_regimes_colours_exactly(tmp_path):
    for small in (False, True):
        save(plots.region_map(result("map"), curves=False).figure, tmp_path / f"{small}.png", small=small)
    plain, small = (
        np.asarray(Image.open(tmp_path / f"{each}.png").convert("RGB"), int) for each in (False, True)
    )
    assert abs(plain - small).max() < 16 and (plain == small).all(axis=2).mean() > 0.97
    assert (tmp_path / "True.png").stat().st_size < 0.6 * (tmp_path / "False.png").stat().st_size


def test_a_curve_shows_on_unresolved_cells():
    ds = result("map").compute()
    ds["regime"] = ds["regime"].where(ds["C"] > 23.5, vocabulary.code("unresolved"))
    curves = pd.DataFrame({"curve": 0, "type": "transcritical", "nu": 1.38, "C": [20, 30]})
    ax = plots.region_map(ds, curves=curves)
    ax.figure.set_dpi(200)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    (column, dark), (_, pale) = ax.transData.transform([(1.38, 23), (1.38, 25.2)]).astype(int)
    assert (
        pixels[dark, column - 3 : column + 4].max() > 200 and pixels[pale, column - 3 : column + 4].min() < 50
    )


def test_long_names_and_units_label_the_plots():
    ds = result("map").assign_coords(V=((), np.nan, {"long_name": "Lynx", "units": "1/km²"})).copy(deep=True)
    ds["C"].attrs |= {"long_name": "Cost in $", "units": "kg"}
    ds["nu"].attrs |= {"long_name": "Defence", "units": "1"}
    ds["g_crit"].attrs |= {"long_name": "Best catch", "units": "kg/d"}
    ax = plots.region_map(ds, curves=False)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Defence", r"Cost in \$ (kg)")
    assert plots.heat_map(ds, "g_crit").figure.axes[1].get_ylabel() == "Best catch (kg/d)"
    ax = plots.heat_map(ds, "mean", state="V", at={"C": 24})
    assert (ax.get_ylabel(), ax.get_title()) == ("mean of Lynx (1/km²)", r"Cost in \$ = 24 kg")
    assert plots.diagram(ds, "V", at={"C": 24}, curves=False).get_ylabel() == "Lynx (1/km²)"

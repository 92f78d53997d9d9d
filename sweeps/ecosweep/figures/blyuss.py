"""Blyuss, Kyrychko and Blyuss (2022): ratio dependence."""

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from ecosweep import plots
from ecosweep.figures import layout
from ecosweep.figures.stores import Stores
from ecosweep.plots import style

#: The regions as the caption of the paper's Fig. 3 numbers them.
NUMBERS = {
    "capacity+extinction": "1",
    "capacity": "2",
    "coexistence": "3",
    "cycle": "4",
    "coexistence+extinction": "5",
    "extinction": "6",
}
LABELS = {"a": "predation rate $a$", "b": "predator growth rate $b$", "alpha": "ratio dependence $α$"}
#: A point inside the band where a cycle and extinction are both stable.
IN_THE_BAND = {"a": 4.35, "b": 1.2}


def _axis_labels(ds: xr.Dataset) -> dict[str, str]:
    across, up = ds["regime"].dims
    return {"xlabel": LABELS[str(across)], "ylabel": LABELS[str(up)]}


def extinction_states(stores: Stores, name: str) -> Figure:
    figure, axes = plt.subplots(2, 2, figsize=(layout.WIDTH, 5.6), layout="constrained")
    for row, study in zip(axes, (name, f"{name}-alpha"), strict=True):
        ds = stores.run(study)
        found = ds.sweep.equilibria()
        z = found["value"].sel(state="z", drop=True)
        z = z.where((found["value"].sel(state="u", drop=True) == 0) & (z > 0))
        leading = found["eigenvalues"].real.max("mode")
        # E2 is the rest state on u = 0 with the larger ratio, and E1 the other, where there are two.
        places = {"$E_1$": z < z.max("equilibrium"), "$E_2$": z == z.max("equilibrium")}
        for ax, (title, place) in zip(row, places.items(), strict=True):
            value, label = leading.where(place).max("equilibrium"), "largest real part of an eigenvalue"
            plots.heat_map(ds, value, ax=ax, label=label, cmap="RdBu_r", norm=CenteredNorm(), contours=[0])
            ax.set(title=title, facecolor="0.8", **_axis_labels(ds))
    style.letters(axes)
    return figure


def regions(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    return layout.single_map(ds, numbers=NUMBERS, **_axis_labels(ds))


def cases(stores: Stores, name: str) -> Figure:
    ds, ratio = stores.run(name), stores.run(name, "ratio", model="blyuss-ratio")
    figure, axes = plt.subplots(3, 2, figsize=(layout.WIDTH, 8), width_ratios=(1, 1.2), layout="constrained")
    for row, (plane, series) in enumerate(axes):
        point = ds.isel(point=row)
        plots.phase_plane(ratio.isel(point=row), ax=plane, legend=False).set(
            xlabel="prey $u$", ylabel="$z = v/u$"
        )
        plots.time_series(point, ax=series, legend=False).legend(**style.LEGEND, loc="best")
        regime = point.sweep.at()["regime_name"].item()
        plane.set_title(f"region {NUMBERS.get(regime, '?')}: {plane.get_title()}", fontsize="medium")
        series.set_title(regime.replace("+", " or "), fontsize="medium")
    style.shared_legend(figure, axes[:, 0], loc="outside lower center", ncols=4)
    style.letters(axes)
    return figure


def band(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    point = stores.run(name, "point", sweep={}, parameters=IN_THE_BAND)
    figure, axes = plt.subplot_mosaic("aa;bc", figsize=(layout.WIDTH, 6.4), layout="constrained")
    plots.region_map(ds, ax=axes["a"], words=layout.WORDS, numbers=NUMBERS).set(**_axis_labels(ds))
    axes["a"].plot(
        IN_THE_BAND["b"], IN_THE_BAND["a"], "*", color="white", mec="black", ms=9, mew=0.6, zorder=6
    )
    plots.basins(point, ax=axes["b"], xlim=(0, 1), ylim=(0, 0.25), legend=False)
    axes["b"].set(xlabel="prey $u$", ylabel="predators $v$")
    plots.time_series(point, ax=axes["c"], legend=False).legend(**style.LEGEND)
    style.letters(axes.values())
    return figure

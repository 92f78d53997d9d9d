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
#: In (u, v): many predators, and few. Where extinction is one of two attractors, they part ways.
STARTS = [(0.8, 0.6), (0.2, 0.01)]
RATIO_WINDOW: style.Look = {"xlim": (-0.1, 1.04), "ylim": (-0.1, 2.4)}


def _axis_labels(ds: xr.Dataset) -> dict[str, str]:
    across, up = ds["regime"].dims
    return {"xlabel": LABELS[str(across)], "ylabel": LABELS[str(up)]}


def leading_eigenvalues(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Of E1 and E2, the rest states with u = 0 and z > 0. E2 has the larger ratio z, or is the only one."""
    found = ds.sweep.equilibria()
    z = found["value"].sel(state="z", drop=True)
    z = z.where((found["value"].sel(state="u", drop=True) == 0) & (z > 0))
    leading, upper = found["eigenvalues"].real.max("mode"), z.max("equilibrium")
    return leading.where(z < upper).max("equilibrium"), leading.where(z == upper).max("equilibrium")


def extinction_states(stores: Stores, name: str) -> Figure:
    figure, axes = plt.subplots(2, 2, figsize=(layout.WIDTH, 5.8), sharey="row", layout="constrained")
    look: style.Look = {"cmap": "RdBu_r", "norm": CenteredNorm(halfrange=1.5), "legend": False}
    for row, study in zip(axes, (name, f"{name}-alpha"), strict=True):
        ds = stores.run(study)
        for ax, title, leading in zip(row, ("$E_1$", "$E_2$"), leading_eigenvalues(ds), strict=True):
            plots.heat_map(ds, leading, ax=ax, contours=[0], unresolved=False, **look)
            ax.set(title=f"extinction state {title}", facecolor="0.8", **_axis_labels(ds))
        row[0].text(0.82, 0.5, "does not\nexist", transform=row[0].transAxes, ha="center", va="center")
        row[1].set_ylabel("")
    label = "largest real part of an eigenvalue (stable below 0)"
    figure.colorbar(axes[0, 0].collections[0], ax=axes, label=label, extend="max", aspect=35)
    style.letters(axes)
    return figure


def regions(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    return layout.single_map(ds, numbers=NUMBERS, **_axis_labels(ds))


def cases(stores: Stores, name: str) -> Figure:
    ds, ratio = stores.run(name), stores.run(name, "ratio", model="blyuss-ratio")
    figure, axes = plt.subplots(
        3, 2, figsize=(layout.WIDTH, 7.6), width_ratios=(1, 1.1), layout="constrained"
    )
    for row, (plane, series) in enumerate(axes):
        point = ds.isel(point=row).sweep.at()
        starts = STARTS[: int(point["n_attractors"])]
        in_ratio = [(u, v / u) for u, v in (*STARTS, (0.5, 1.1))]
        plots.phase_plane(ratio.isel(point=row), ax=plane, starts=in_ratio, **RATIO_WINDOW, legend=False)
        states = ratio.isel(point=row).sweep.equilibria()["value"].values
        on_axis = sorted(z for u, z in states if u == 0)
        for z, label in zip(on_axis, ("$E_0$", "$E_1$", "$E_2$"), strict=False):
            plane.annotate(
                label, (0, z), (-5, 0), textcoords="offset points", ha="right", va="center", size="small"
            )
        plots.time_series(point, ax=series, starts=starts, legend=False).set_ylim(-0.03, 1.3)
        series.legend(**style.LEGEND, loc="upper right", ncols=2, columnspacing=1)
        regime = point["regime_name"].item()
        title = f"region {NUMBERS.get(regime, '?')}: {plane.get_title()}"
        plane.set(title=title, xlabel="prey $u$", ylabel="predators per prey $z = v/u$")
        series.set_title(style.words(int(point["regime"]), layout.WORDS))
    style.shared_legend(figure, axes[:, 0], loc="outside lower center", ncols=5)
    style.letters(axes)
    return figure


def band(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    point = stores.run(name, "point", sweep={}, parameters=IN_THE_BAND)
    figure, above, below = layout.stacked(6.8, 1.05)
    regions, (plane, series) = above.subplots(), below.subplots(1, 2)
    plots.region_map(ds, ax=regions, words=layout.WORDS, numbers=NUMBERS).set(**_axis_labels(ds))
    regions.plot(IN_THE_BAND["b"], IN_THE_BAND["a"], "*", color="white", mec="black", ms=9, mew=0.6, zorder=6)
    window: style.Look = {"xlim": (0, 1), "ylim": (0, 0.15), "legend": False}
    starts = [(0.6, 0.06), (0.6, 0.1)]
    plots.basins(point, ax=plane, resolution=stores.points or 256, **window)
    plots.phase_plane(point, ax=plane, starts=[], **window)
    plane.set(xlabel="prey $u$", ylabel="predators $v$", title="basins at the star")
    plots.time_series(point, ax=series, starts=starts, t=200, legend=False).set_ylim(-0.02, 0.9)
    series.legend(**style.LEGEND, loc="upper right", ncols=2, columnspacing=1)
    handles, labels = plane.get_legend_handles_labels()
    # The basins have the colours of the map above, so only the lines are listed.
    below.legend(handles[2:], labels[2:], loc="outside lower center", ncols=4, **style.LEGEND)
    style.letters([regions, plane, series])
    return figure

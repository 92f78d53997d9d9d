"""Köhnke, Siekmann, Seno and Malchow (2020): group defence."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ecosweep import plots
from ecosweep.figures import layout
from ecosweep.figures.stores import Stores
from ecosweep.plots import style

AXES = {"xlabel": "strength of the defence $ν$", "ylabel": "critical defence value $C$"}
STATES = {"xlabel": "prey $U$", "ylabel": "predators $V$"}
PREY = "prey density $U$"


def catch_rates(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, axes = plt.subplots(2, 2, figsize=(layout.WIDTH, 5.2), sharex=True, layout="constrained")
    growth, response, rate, slope = axes.flat
    anywhere = ds.isel(nu=0)
    plots.heat_map(anywhere, "growth", ax=growth, label="logistic", color="black")
    plots.heat_map(anywhere, "growth_allee", ax=growth, label="strong Allee effect", color="black", ls="--")
    plots.heat_map(anywhere, "response_type_ii", ax=response, label="no defence (type II)", color="black")
    plots.heat_map(anywhere, "response_type_iv", ax=response, label="type IV, Eq. 1", color="black", ls=":")
    for nu, colour, dash in zip(ds["nu"].values, style.LINES, ("-", "--", "-."), strict=False):
        for ax, value in ((response, "response"), (rate, "catch_rate"), (slope, "catch_slope")):
            plots.heat_map(ds.sel(nu=nu), value, ax=ax, label=f"$ν$ = {nu:g}", color=colour, ls=dash)
    ups = (r"prey growth $\Phi(U)$", "functional response $f(U)$", "catch rate $g(U)$", "its slope $g'(U)$")
    for ax, up in zip(axes.flat, ups, strict=True):
        ax.set(title="", xlabel=PREY if ax in axes[1] else "", ylabel=up, yscale="linear", xlim=(0, None))
        ax.legend(**style.LEGEND)
    response.set_ylim(0, 1.35 * response.get_ylim()[1])
    response.legend(**style.LEGEND, ncols=2, loc="upper right")
    for ax in (growth, slope):
        ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    style.letters(axes)
    return figure


def largest_catch_rate(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, ax = plt.subplots(figsize=(5, 3.9), layout="constrained")
    label = r"largest catch rate $g_\mathrm{crit}$"
    plots.heat_map(ds, "g_crit", ax=ax, label=label, log=False, contours=range(5, 50, 5))
    ax.set(**AXES)
    return figure


def regions(stores: Stores, name: str) -> Figure:
    return layout.single_map(stores.run(name), **AXES)


def paradox(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, axes = plt.subplot_mosaic("abc;ddd", figsize=(layout.WIDTH, 5.8), layout="constrained")
    *planes, line = axes.values()
    for ax, value in zip(planes, (24.3, 24.32, 24.35), strict=True):
        starts = [{"U": 37, "V": 0.17}, {"U": 70, "V": 0.2}]
        plots.phase_plane(ds, ax=ax, at={"C": value}, ylim=(-0.006, 0.22), starts=starts, legend=False)
        ax.set(**STATES)
        ax.label_outer()
    plots.diagram(ds, "V", ax=line).set(xlabel=AXES["ylabel"], ylabel=STATES["ylabel"])
    style.shared_legend(figure, planes, loc="outside upper center", ncols=4)
    style.letters(axes.values())
    return figure


def large_loop(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, (plane, series) = plt.subplots(1, 2, figsize=(layout.WIDTH, 3.6), layout="constrained")
    plots.phase_plane(ds, ax=plane, starts=[], legend=False).set(**STATES)
    plots.time_series(ds, "V", ax=series, starts=[{"U": 70, "V": 0.01}], log=True, legend=False)
    series.set(ylabel=STATES["ylabel"], xlabel="time (years)")
    style.shared_legend(figure, [plane], loc="outside lower center", ncols=4)
    style.letters([plane, series])
    return figure


def timescales(stores: Stores, name: str) -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(layout.WIDTH, 3.1), layout="constrained")
    cases = {"algae and zooplankton": f"{name}-algae", "rodents and mustelids": name}
    for ax, (title, study) in zip(axes, cases.items(), strict=True):
        plots.heat_map(stores.run(study), "z", ax=ax, label=r"$z = |\Phi(U)|\,t_s$", log=False, vmin=0)
        ax.set(title=title, xlabel=PREY, ylabel=AXES["xlabel"])
    style.letters(axes)
    return figure

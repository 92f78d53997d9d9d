"""Köhnke, Siekmann, Seno and Malchow (2020): group defence."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ecosweep import plots
from ecosweep.figures import layout
from ecosweep.figures.stores import Stores
from ecosweep.plots import style
from ecosweep.studies.study import Study

AXES = {"xlabel": "strength of the defence $ν$", "ylabel": "critical defence value $C$"}
STATES = {"xlabel": "prey $U$", "ylabel": "predators $V$"}
PREY = "prey density $U$"
#: The top of the prey's nullcline, round which the small cycle turns.
CLOSE_UP: style.Look = {"xlim": (24, 50), "ylim": (0.155, 0.18)}


def catch_rates(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, axes = plt.subplots(2, 2, figsize=(layout.WIDTH, 5), sharex=True, layout="constrained")
    growth, response, rate, slope = axes.flat

    def line(ax: Axes, value: str, nu: float, label: str, dash: str, colour: str = "black") -> None:
        plots.heat_map(
            ds.sel(nu=nu), value, ax=ax, label=label, color=colour, ls=dash, log=False, legend=False
        )

    line(growth, "growth", 1, "logistic", "-")
    line(growth, "growth_allee", 1, "strong Allee effect", "--")
    line(response, "response_type_ii", 1, "no defence (type II)", "-")
    line(response, "response_type_iv", 1, "type IV without handling", ":")
    for nu, colour, dash in zip(ds["nu"].values, style.LINES, ("-", "--", "-."), strict=False):
        for ax, value in ((response, "response"), (rate, "catch_rate"), (slope, "catch_slope")):
            line(ax, value, nu, f"$ν$ = {nu:g}", dash, colour)
    growth.set(ylabel=r"prey growth $\Phi(U)$", ylim=(-10, 100))
    response.set(ylabel="functional response $f(U)$", ylim=(0, 1250))
    rate.set(ylabel="catch rate $g(U)$", ylim=(0, None))
    slope.set(ylabel="slope of the catch rate $g'(U)$")
    for ax in axes.flat:
        ax.set(title="", xlabel=PREY if ax in axes[1] else "", xlim=(0, 75))
        ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
        ax.legend(**style.LEGEND, ncols=2 if ax in axes[0] else 1, columnspacing=1)
    style.letters(axes)
    return figure


def largest_catch_rate(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, ax = plt.subplots(figsize=(5.2, 4), layout="constrained")
    look: style.Look = {
        "cmap": "YlGnBu",
        "log": False,
        "vmin": 0,
        "vmax": 50,
        "contours": range(4, 25, 4),
    }
    folds = ds.sweep.curves().query("type == 'fold'")
    plots.heat_map(ds, "g_crit", ax=ax, label=r"largest catch rate $g_\mathrm{crit}$", curves=folds, **look)
    ax.set(**AXES)
    ax.legend(
        ax.get_legend_handles_labels()[0],
        [r"fold, where $g_\mathrm{crit} = g^*$"],
        loc="lower right",
        **style.LEGEND,
    )
    return figure


def regions(stores: Stores, name: str) -> Figure:
    return layout.single_map(stores.run(name), xlabel=AXES["xlabel"], ylabel=AXES["ylabel"])


def regions_with_inset(stores: Stores, name: str) -> Figure:
    """The bistable regions are only a few cells wide, so an inset maps them afresh."""
    window = {axis: values[[0, -1]] for axis, values in Study.load("koehnke-fig4").axes.items()}
    sweep = {axis: {"from": low, "to": high, "points": 80} for axis, (low, high) in window.items()}
    ds, close_up = stores.run(name), stores.run(name, "inset", sweep=sweep)
    curves = ds.sweep.curves()
    figure = layout.single_map(ds, xlabel=AXES["xlabel"], ylabel=AXES["ylabel"], curves=curves)
    inset = figure.axes[0].inset_axes((0.075, 0.56, 0.44, 0.41))
    plots.region_map(close_up, ax=inset, curves=curves, legend=False).set(xlabel="", ylabel="")
    inset.tick_params(labelsize="x-small", length=2, pad=1.5)
    inset.locator_params(nbins=4)
    inset.text(0.96, 0.05, "the frame, enlarged", transform=inset.transAxes, ha="right", size="small")
    layout.frame(figure.axes[0], window["nu"], window["C"])
    return figure


def paradox(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, above, below = layout.stacked(7.8, 2.15)
    planes, line = above.subplots(2, 3, sharex="row", sharey="row"), below.subplots()
    for (whole, close), value in zip(planes.T, (24.3, 24.32, 24.35), strict=True):
        point = ds.sel(C=value, method="nearest")
        plots.phase_plane(point, ax=whole, ylim=(-0.006, 0.21), starts=[{"U": 72, "V": 0.195}], legend=False)
        plots.phase_plane(point, ax=close, **CLOSE_UP, starts=[{"U": 36.5, "V": 0.174}], legend=False)
        layout.frame(whole, **CLOSE_UP)
        close.set_title("")
    for ax in planes.flat:
        ax.set(xlabel=STATES["xlabel"], ylabel=STATES["ylabel"] if ax in planes[:, 0] else "")
    plots.diagram(ds, "V", ax=line).set(xlabel=AXES["ylabel"], ylabel=STATES["ylabel"])
    style.shared_legend(above, planes.flat, loc="outside upper center", ncols=5)
    style.letters([*planes.flat, line])
    return figure


def large_loop(stores: Stores, name: str) -> Figure:
    ds = stores.run(name)
    figure, axes = plt.subplot_mosaic("ab;ac", figsize=(layout.WIDTH, 3.9), layout="constrained")
    plots.phase_plane(ds, ax=axes["a"], starts=[], ylim=(-0.006, 0.21), legend=False).set(**STATES)
    axes["a"].set_title(
        ", ".join(f"{style.symbol(key)} = {ds.sweep.study.parameters[key]:g}" for key in ("nu", "C"))
    )
    period = float(ds.sweep.measure("period"))
    for ax, state, label in zip((axes["b"], axes["c"]), "UV", STATES.values(), strict=True):
        plots.time_series(ds, state, ax=ax, starts=[{"U": 70, "V": 0.01}], t=2.5 * period, legend=False)
        ax.set(ylabel=label, xlabel="time (years)" if state == "V" else "")
    axes["b"].set_title(f"period {period:,.0f} years")
    style.shared_legend(figure, [axes["a"]], loc="outside lower center", ncols=4)
    style.letters(axes.values())
    return figure


def timescales(stores: Stores, name: str) -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(layout.WIDTH, 3.1), sharey=True, layout="constrained")
    cases = (
        ("algae and zooplankton", f"{name}-algae", (0.2, 0.5, 0.8, 1.1)),
        ("rodents and mustelids", name, (0.01, 0.02, 0.03, 0.04, 0.05)),
    )
    look: style.Look = {
        "label": r"$z = |\Phi(U)|\,t_s$",
        "cmap": "YlOrBr",
        "norm": LogNorm(0.003, 10, clip=True),
    }
    for ax, (title, study, levels) in zip(axes, cases, strict=True):
        plots.heat_map(stores.run(study), "z", ax=ax, contours=levels, legend=ax is axes[1], **look)
        ax.set(title=title, xlabel=PREY, ylabel=AXES["xlabel"] if ax is axes[0] else "")
    style.letters(axes)
    return figure


def unreduced(stores: Stores, name: str) -> Figure:
    full, reduced = stores.run(name), stores.run(name, "reduced", model="koehnke")
    speeds = stores.run(f"{name}-speed")
    along = {"C": speeds["C"].values}
    limit = stores.run(f"{name}-speed", "reduced", model="koehnke", sweep=along)

    figure, above, below = layout.stacked(7.4, 1.15)
    regions, changes = above.subplots(1, 2, sharey=True)
    strip, convergence = below.subplots(2, sharex=True, height_ratios=(1, 7))
    look: style.Look = {"words": layout.WORDS, "legend": False}

    plots.region_map(full, ax=regions, **look).set(**AXES, title="searching and handling")
    before, after = reduced.sweep.regime.compute(), full.sweep.regime.compute()
    differ = ((before != after) & ~full.sweep.has("unresolved") & ~reduced.sweep.has("unresolved")).compute()
    masks = {
        f"{layout.WORDS.get(old, old)} → {new}": (before == old) & (after == new)
        for old, new in (("capacity", "coexistence"), ("capacity", "cycle"), ("coexistence", "cycle"))
    }
    masks["any other change"] = differ & (sum(masks.values()) == 0)
    for (label, mask), colour in zip(masks.items(), style.LINES, strict=False):
        if mask.any():
            plots.heat_map(full, mask, ax=changes, label=label, color=colour, unresolved=False, legend=False)
    title = f"changed: {float(differ.mean()):.2%} of the points"
    changes.set(xlabel=AXES["xlabel"], ylabel="", title=title, xlim=regions.get_xlim())
    if differ.any():
        changes.legend(**style.LEGEND, title="reduced → unreduced", loc="upper left", alignment="left")

    plots.region_map(limit, ax=strip, **look).set(xlabel="", yticks=[0.5], yticklabels=["reduced"])
    strip.set_title(f"$ν$ = {speeds.sweep.study.parameters['nu']:g}")
    plots.region_map(speeds, ax=convergence, x="C", **look).set(
        xlabel=AXES["ylabel"], ylabel="factor on $β$ and $γ$"
    )
    style.shared_legend(below, [regions, convergence])
    style.letters([regions, changes, strip])
    return figure

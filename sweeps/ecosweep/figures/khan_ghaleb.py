"""Khan and Ghaleb (2003): a half-protected habitat."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecosweep.figures import layout
from ecosweep.figures.stores import Stores
from ecosweep.habitat import solve
from ecosweep.plots import habitat, style

Q0, RADII = 0.1, (1.0, 0.9, 0.6)
#: The paper's cases: reds for large prey, which defend themselves, and blues for small.
CASES = {
    0.1: "#8c1d04",
    0.05: "#d55e00",
    0.01: "#f0a860",
    -0.01: "#7fc2ee",
    -0.05: "#0072b2",
    -0.1: "#08306b",
}
#: The largest boundary error that the paper reports for Fig. 4.
REPORTED_RESIDUAL = 0.392e-3


def figures(stores: Stores, name: str) -> dict[str, Figure]:
    ds = stores.run(name)
    return {
        name: _profiles(ds),
        f"{name}-residual": _residual(),
        f"{name}-disc": _discs(),
        f"{name}-sweep": _sweep(ds),
    }


def _signed(number: float) -> str:
    return f"{number:g}".replace("-", "−")


def _profiles(ds: xr.Dataset) -> Figure:
    """Figs. 5 to 14: a column for each radius; large prey, small prey, and both."""
    rows = {
        "large prey": [alpha for alpha in CASES if alpha > 0],
        "small prey": [alpha for alpha in CASES if alpha < 0],
        "large and small": [0.1, 0.01, -0.01, -0.1],
    }
    figure, axes = plt.subplots(
        3, 3, figsize=(layout.WIDTH, 6.6), sharex=True, sharey=True, layout="constrained"
    )
    theta = np.linspace(0, np.pi, 301)
    for row, (prey, alphas) in zip(axes, rows.items(), strict=True):
        for ax, r in zip(row, RADII, strict=True):
            for alpha in alphas:
                stored = ds["density"].sel(q0=Q0, alpha=alpha, r=r, method="nearest", tolerance=1e-9)
                ax.plot(stored["theta"], stored, color=CASES[alpha], lw=1.3)
                ax.plot(
                    theta, solve(Q0, alpha, method="collocation")(r, theta), ":", color=CASES[alpha], lw=1
                )
            habitat.name_profile_axes(ax)
            ax.set_title(f"{prey}, $r$ = {r:g}")
            ax.label_outer()
    handles = [
        Line2D([], [], color=colour, label=f"$α$ = {_signed(alpha)}") for alpha, colour in CASES.items()
    ]
    handles += [
        Line2D([], [], color="black", lw=1.3, label="full problem"),
        Line2D([], [], color="black", lw=1, ls=":", label="the paper's collocation"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, **style.LEGEND)
    style.letters(axes)
    return figure


def _residual() -> Figure:
    """Fig. 4."""
    u = solve(Q0, 0.05, method="collocation")
    figure, ax = plt.subplots(figsize=(layout.WIDTH, 3.6), layout="constrained")
    theta, errors = np.linspace(0, np.pi, 3001), u.boundary_error(u.nodes)
    ax.plot(theta, u.boundary_error(theta), color="0.75", lw=0.6, label="between the nodes")
    at_nodes = f"at the nodes: largest {u.residual:.2g}, median {np.median(errors):.2g}"
    ax.plot(u.nodes, errors, ".", color=style.LINES[0], ms=4, label=at_nodes)
    reported = f"the paper's largest, {REPORTED_RESIDUAL:g}"
    ax.axhline(REPORTED_RESIDUAL, color=style.LINES[1], ls="--", lw=1, label=reported)
    habitat.name_profile_axes(ax)
    ax.set(yscale="log", ylim=(1e-6, 1), ylabel=r"boundary error $\mathrm{ER}(θ)$")
    ax.set_title(f"collocation at $q_0$ = {u.q0:g}, $α$ = {u.alpha:g}, with $N$ = {u.N} and $M$ = {u.M}")
    figure.legend(loc="outside lower center", ncols=3, **style.LEGEND)
    return figure


def _discs() -> Figure:
    figure, axes = plt.subplots(1, 3, figsize=(layout.WIDTH, 2.9), layout="constrained")
    for ax, (prey, alpha) in zip(
        axes, {"small prey": -0.1, "no defence": 0, "large prey": 0.1}.items(), strict=True
    ):
        filled = habitat.disc(solve(Q0, alpha), ax, np.linspace(1.8, 2, 21))
        ax.set_title(f"{prey}, $α$ = {_signed(alpha)}")
    label = f"prey density $u$ at $q_0$ = {Q0:g}"
    figure.colorbar(filled, ax=axes, location="bottom", shrink=0.5, label=label, ticks=np.linspace(1.8, 2, 5))
    return figure


def _sweep(ds: xr.Dataset) -> Figure:
    figure, ax = plt.subplots(figsize=(0.8 * layout.WIDTH, 4.4), layout="constrained")
    habitat.flagged_map(ds, ax, "edge")
    ax.set(xlabel="attack rate $q_0$", ylabel="group defence $α$")
    return figure

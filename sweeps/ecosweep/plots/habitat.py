"""Plots of the habitat problem: a sweep's map with its flags, and one point's profiles and disc."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PolyCollection
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ecosweep.disc.equation import Flag, words
from ecosweep.disc.solution import Density, solve
from ecosweep.messages.errors import InputError
from ecosweep.plots import style, view
from ecosweep.plots.drawing import plot
from ecosweep.plots.heat import heat_map
from ecosweep.queries import grid
from ecosweep.queries.habitat import NUMBERS

#: For each fault: its words in a legend, its hatching on a grid, and its marker elsewhere.
MARKS = {
    Flag.NEGATIVE_ATTACK: ("attack rate turns negative", "////", "x"),
    Flag.NEWTON_FAILED: ("Newton fails: no stable density", "....", "+"),
    Flag.TOO_FEW_TERMS: ("too few terms", "||||", "1"),
}
#: Seen on white, and on both ends of the colour map.
HATCHING = style.LINES[1]
#: More profiles than this cannot be told apart.
MOST_PROFILES = 6


@plot
def overview(
    ds: xr.Dataset,
    *,
    at: view.Where = None,
    value: str | None = None,
    x: str | None = None,
    y: str | None = None,
    log: bool | None = None,
) -> Figure:
    """A map of one number with the flagged points marked; for a single point, its profiles and its disc."""
    ds = view.narrowed(ds, at)
    if grid.axes(ds) or value or x or y:
        figure, ax = plt.subplots(figsize=(6.5, 5.2), layout="constrained")
        flagged_map(ds, ax, value or "edge", x=x, y=y, log=log)
        return figure
    where = grid.parameters(ds)
    title = ", ".join(f"{style.symbol(name)} = {number:.6g}" for name, number in where.items())
    if not int(ds["flag"]) & Flag.SOLVED:
        named = " ".join(f"{name}={number:.6g}" for name, number in where.items())
        raise InputError(f"there is no density to draw at {named}: its flag is {words(int(ds['flag']))}")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
    for i in np.unique(np.linspace(0, ds.sizes["r"] - 1, MOST_PROFILES).round().astype(int)):
        profile = ds["density"].isel(r=i).sortby("theta")
        colour = style.LINES[len(left.lines)]
        left.plot(profile["theta"], profile, color=colour, label=f"$r$ = {float(profile['r']):g}")
    name_profile_axes(left)
    left.legend(**style.LEGEND)
    study = grid.habitat(ds)
    u = solve(where["q0"], where["alpha"], method=study.method, N=study.N, M=study.M)
    figure.colorbar(disc(u, right), ax=right, label="prey density $u$")
    faults = [mark[0] for flag, mark in MARKS.items() if int(ds["flag"]) & flag]
    figure.suptitle("; ".join([title, *faults]), fontsize="medium")
    return figure


def flagged_map(
    ds: xr.Dataset,
    ax: Axes,
    value: str,
    *,
    x: str | None = None,
    y: str | None = None,
    log: bool | None = None,
) -> None:
    ds, x, y = view.plane(view.narrowed(ds, None), x, y)
    heat_map(ds, ds[grid.choose(value, NUMBERS, "a value of a habitat study")], ax=ax, x=x, y=y, log=log)
    flags = ds["flag"].compute()
    marks: list[Collection] = []
    for flag, (label, hatch, marker) in MARKS.items():
        # A point without a density is marked as that alone.
        mask = (flags & flag != 0) & ((flags & Flag.SOLVED != 0) | (flag == Flag.NEWTON_FAILED))
        if not mask.any():
            continue
        if y is None:
            feet, transform = np.full(int(mask.sum()), 0.03), ax.get_xaxis_transform()
            marks.append(
                ax.scatter(ds[x][mask.values], feet, marker=marker, color="black", transform=transform)
            )
        elif grid.is_table(ds):
            marks.append(ax.scatter(ds[x][mask.values], ds[y][mask.values], marker=marker, color="black"))
        else:
            cells = _runs(grid.cell_edges(ds, x), grid.cell_edges(ds, y), mask.transpose(y, x).values)
            marks.append(ax.add_collection(PolyCollection(cells, hatch=hatch, fc="none", ec=HATCHING, lw=0)))
        marks[-1].set_label(label)
    if marks:
        ax.figure.legend(handles=marks, loc="outside lower center", ncols=len(marks), **style.LEGEND)


def _runs(across: np.ndarray, up: np.ndarray, mask: np.ndarray) -> list[list[tuple[float, float]]]:
    """A rectangle for each run of marked cells in a row."""
    rows, ends = np.nonzero(np.diff(np.pad(mask, ((0, 0), (1, 1)))))
    return [
        [(left, up[row]), (right, up[row]), (right, up[row + 1]), (left, up[row + 1])]
        for row, left, right in zip(rows[::2], across[ends[::2]], across[ends[1::2]], strict=True)
    ]


def name_profile_axes(ax: Axes) -> None:
    ax.margins(x=0)
    if np.allclose(ax.dataLim.intervalx, [0, np.pi], atol=0.05):
        ax.set_xticks(np.linspace(0, np.pi, 5), ["0", "$π/4$", "$π/2$", "$3π/4$", "$π$"])
    ax.set(xlabel="angle $θ$", ylabel="prey density $u$")


def disc(u: Density, ax: Axes, levels: int | ArrayLike = 12) -> QuadContourSet:
    """The density over the habitat, with the two arcs named."""
    # Crowded towards the rim, where the density has its square root.
    r, theta = np.sin(np.linspace(0, np.pi / 2, 60))[:, None], np.linspace(-np.pi, np.pi, 361)
    # Rounding would otherwise put the protected arc on both sides of the level u = 2.
    density = np.round(u(r, theta), 9)
    filled = ax.contourf(r * np.cos(theta), r * np.sin(theta), density, levels)
    arc = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 181))
    for side, name, dashes, width in [(1, "attacked", "--", 1.0), (-1, "protected", "-", 2.5)]:
        ax.plot(side * arc.real, arc.imag, dashes, color="black", lw=width)
        ax.text(1.13 * side, 0, name, rotation=-90 * side, ha="center", va="center", fontsize="small")
    ax.set(aspect="equal", xlim=(-1.25, 1.25), ylim=(-1.05, 1.05))
    ax.set_axis_off()
    return filled

"""The one-parameter diagram: branches of equilibria, and the envelopes of cycles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.optimize import linear_sum_assignment

from ecokernels.codes import Kind
from ecosweep import regimes
from ecosweep.errors import InputError
from ecosweep.plots import style, window
from ecosweep.plots.cells import mark_missing
from ecosweep.plots.curves import draw_curves
from ecosweep.queries import grid
from ecosweep.queries.equilibria import equilibria

#: Neighbours that differ by more than this share of a state's range are not joined into one branch.
LARGEST_STEP = 0.3
MOVING = (Kind.CYCLE, Kind.TORUS, Kind.CHAOS)
ENVELOPES = {Kind.CYCLE: style.LINES[1], Kind.TORUS: style.LINES[3], Kind.CHAOS: style.LINES[2]}
STABLE: dict[str, Any] = {"color": style.LINES[0], "linewidth": 2, "label": "stable equilibrium", "zorder": 3}
UNSTABLE: dict[str, Any] = {
    "color": "0.45",
    "linewidth": 1,
    "linestyle": "--",
    "label": "unstable equilibrium",
}


def diagram(
    ds: xr.Dataset,
    state: str | None = None,
    *,
    ax: Axes | None = None,
    at: window.Where = None,
    curves: bool | pd.DataFrame = True,
    legend: bool = True,
) -> Axes:
    """A state (by default the first) against one parameter. `curves` marks the bifurcation points."""
    ds = window.narrowed(ds, at)
    axes, model = grid.axes(ds), grid.study(ds).model
    if grid.is_table(ds) or not axes:
        raise InputError("a diagram needs a [sweep] along one parameter")
    if len(axes) > 1:
        example = " ".join(f"{axis}={float(ds[axis][0]):g}" for axis in axes[:-1])
        raise InputError(
            f"a diagram has one axis, and this result has {len(axes)}: fix the rest, as in {example}"
        )
    (x,) = axes
    states = list(np.atleast_1d(ds["state"].values))
    state = grid.choose(state or states[0], states, "a state")
    ds = ds if "state" in ds.dims else ds.expand_dims("state")
    ds = grid.thinned(ds, window.MOST_CELLS).transpose(x, ...).compute()

    ax = style.given_or_new(ax)
    style.name_axes(ax, ds, x)
    ax.set(ylabel=style.symbol(state), xlim=ds[x].values[[0, -1]])
    known = ds.isel({x: grid.integrated(ds).values | (ds["regime"] == 0).values})
    _draw_equilibria(ax, known, x, state, forced=model.forcing_period is not None)
    _draw_envelopes(ax, known, x, state)
    unresolved = (ds["regime"].values & Kind.UNRESOLVED) != 0
    if unresolved.any():
        ticks = ds[x].values[unresolved], np.full(unresolved.sum(), 0.985)
        ax.plot(*ticks, "kv", markersize=3, transform=ax.get_xaxis_transform(), label="unresolved")
    if (missing := (ds["regime"] == 0).values).any():
        mark_missing(ax, ds, x, None, missing)
    if curves is not False:
        draw_curves(ax, ds, x, None, None if curves is True else curves)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(**style.BESIDE)
    return ax


def _draw_equilibria(ax: Axes, ds: xr.Dataset, x: str, state: str, forced: bool) -> None:
    """Unstable ones are computed now. Stable ones are the store's, which also has the singular ones."""
    at_rest = (ds["kind"] != 0) & ((ds["kind"] & sum(MOVING)) == 0) & grid.integrated(ds)
    layers = [(ds["mean"].where(at_rest).transpose(x, "attractor", "state"), STABLE)]
    if not forced and ds.sizes[x]:
        found = equilibria(ds)
        unstable = ~found["stable"] & found["eigenvalues"].notnull().all("mode")
        layers.append((found["value"].where(unstable), UNSTABLE))
    for values, look in layers:
        column = list(values["state"].values).index(state)
        drawn = np.full((ds.sizes[x], 0), np.nan)
        for i, (index, points) in enumerate(_branches(values.values)):
            # Two dashed branches on top of each other would look like a solid one.
            hidden = np.isclose(drawn[index], points[:, [column]], rtol=1e-9, atol=0).any(axis=1)
            drawn = np.c_[drawn, np.full(len(drawn), np.nan)]
            drawn[index, -1] = points[:, column]
            own: dict[str, Any] = {
                "marker": "." if len(index) == 1 else "",
                "label": "_" if i else look["label"],
            }
            ax.plot(ds[x].values[index], np.where(hidden, np.nan, points[:, column]), **look | own)


def _draw_envelopes(ax: Axes, ds: xr.Dataset, x: str, state: str) -> None:
    column = list(ds["state"].values).index(state)
    for kind, colour in ENVELOPES.items():
        here = (ds["kind"] == kind.value) & grid.integrated(ds)
        low, high = (
            ds[end].where(here).transpose(x, "attractor", "state").values for end in ("minimum", "maximum")
        )
        for i, (index, ends) in enumerate(_branches(np.concatenate([low, high], axis=2))):
            across, envelope = ds[x].values[index], ends[:, [column, column + low.shape[2]]]
            label = "_" if i else f"{regimes.label(kind)}, least to greatest"
            ax.fill_between(
                across, *envelope.T, facecolor=(colour, 0.18), edgecolor=(colour, 0.3), label=label
            )
            ax.plot(across, envelope, color=colour, linewidth=1.3, marker="." if len(index) == 1 else "")


def _branches(values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Join (point, slot, coordinate) values, NaN in unused slots, into lines; the longest comes first."""
    present = ~np.isnan(values).any(axis=2)
    if not present.any():
        return
    scale = np.abs(values[present]).max(axis=0)
    scale[scale == 0] = 1
    lines: list[list[tuple[int, np.ndarray]]] = []
    open_lines: list[list[tuple[int, np.ndarray]]] = []
    for i, (row, used) in enumerate(zip(values, present, strict=True)):
        here = row[used]
        ends = np.array([line[-1][1] for line in open_lines]).reshape(-1, len(scale))
        steps = np.abs((ends[:, None] - here[None]) / scale).max(axis=2)
        pairs = zip(*linear_sum_assignment(np.minimum(steps, LARGEST_STEP)), strict=True)
        continued = {new: open_lines[old] for old, new in pairs if steps[old, new] < LARGEST_STEP}
        open_lines = [continued.get(new, []) for new in range(len(here))]
        lines += [line for line in open_lines if not line]
        for line, value in zip(open_lines, here, strict=True):
            line.append((i, value))
    for line in sorted(lines, key=len, reverse=True):
        yield np.array([i for i, _ in line]), np.array([value for _, value in line])

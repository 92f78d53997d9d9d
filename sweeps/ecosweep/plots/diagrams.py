"""The one-parameter diagram: branches of equilibria, and the envelopes of cycles."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.maps import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.plots import style, view
from ecosweep.plots.cells import mark_missing
from ecosweep.plots.curves import Curves, curves_of, draw_curves
from ecosweep.plots.joining import Branch, close_folds, join
from ecosweep.plots.style import Look
from ecosweep.queries import grid
from ecosweep.queries.stability import equilibria

#: Equilibria are cheap, so they are found at this many points, however coarse the sweep.
FINE_POINTS = 1024
#: A stored rest state this close to a root, as a share of the states' sizes, is that root.
SAME_STATE = 1e-3
MOVING = (Kind.CYCLE, Kind.TORUS, Kind.CHAOS)
#: Each envelope's colour and opacity, which together look like its regime in a map.
ENVELOPES = {
    Kind.CYCLE: (style.LINES[1], 0.18),
    Kind.TORUS: (style.COLOURS["torus"], 0.6),
    Kind.CHAOS: (style.COLOURS["chaos"], 0.75),
}
STABLE: Look = {"color": style.LINES[0], "linewidth": 2, "label": "stable equilibrium", "zorder": 3}
UNSTABLE: Look = {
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
    at: view.Where = None,
    curves: Curves = True,
    legend: bool = True,
) -> Axes:
    """A state (by default the first) against one parameter. `curves` marks the bifurcation points."""
    ds = view.narrowed(ds, at)
    axes = grid.axes(ds)
    if grid.study(ds).points is not None or not axes:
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
    ds = grid.thinned(ds, view.MOST_CELLS).transpose(x, ...).compute()

    ax = style.given_or_new(ax)
    style.name_axes(ax, ds, x)
    ax.set(ylabel=style.symbol(state), xlim=ds[x].values[[0, -1]])
    known = ds.isel({x: grid.integrated(ds).values | (ds["regime"] == 0).values})
    _draw_equilibria(ax, known if known.sizes[x] > 1 else ds, x, state)
    _draw_envelopes(ax, known, x, state)
    unresolved = (ds["regime"].values & Kind.UNRESOLVED) != 0
    if unresolved.any():
        ticks = ds[x].values[unresolved], np.full(unresolved.sum(), 0.985)
        ax.plot(*ticks, "kv", markersize=3, transform=ax.get_xaxis_transform(), label="unresolved")
    if (missing := (ds["regime"] == 0).values).any():
        mark_missing(ax, ds, x, None, missing)
    draw_curves(ax, curves_of(ds, curves), x, None)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(**style.BESIDE)
    return ax


def _draw_equilibria(ax: Axes, ds: xr.Dataset, x: str, state: str) -> None:
    """From the model, on a fine line. The store adds the rest states that are singular, and so no roots."""
    at_rest = (ds["kind"] != 0) & ((ds["kind"] & sum(MOVING)) == 0) & grid.integrated(ds)
    stored = ds["mean"].where(at_rest).transpose(x, "attractor", "state")
    branches: list[tuple[Branch, Look]] = []
    column = list(ds["state"].values).index(state)
    if grid.study(ds).model.forcing_period is None:
        ends = grid.position(ds, x, ds[x].values[[0, -1]])
        line = np.union1d(
            ds[x].values, grid.value_at(ds, x, np.linspace(ends[0], ends[1], FINE_POINTS)[1:-1])
        )
        found = equilibria(ds[["regime"]].reindex({x: line}, method="nearest"))
        values = found["value"].sel(state=ds["state"].values)
        scale = _scale(values.values)
        unstable = ~found["stable"] & found["eigenvalues"].notnull().all("mode")
        for which, look in ((found["stable"], STABLE), (unstable, UNSTABLE)):
            branches += [(each, look) for each in join(line, values.where(which).values, scale)]
        close_folds([branch for branch, _ in branches], line, scale)
        roots = values.where(found["stable"]).sel({x: ds[x]}).values
        apart = np.abs(stored.values[:, :, None] - roots[:, None]) / scale
        stored = stored.where(~(apart < SAME_STATE).all(axis=3).any(axis=2, keepdims=True))
    branches += [(each, STABLE) for each in join(ds[x].values, stored.values, _scale(stored.values))]

    drawn: set[tuple[str, float, float]] = set()
    for branch, look in branches:
        keys = [
            (look["label"], *place) for place in zip(branch.across, branch.values[:, column], strict=True)
        ]
        # Two dashed branches on top of each other would look like a solid one.
        up = np.where([key in drawn for key in keys], np.nan, branch.values[:, column])
        label = "_" if look["label"] in ax.get_legend_handles_labels()[1] else look["label"]
        ax.plot(branch.across, up, marker="." if len(up) == 1 else "", **{**look, "label": label})
        drawn.update(keys)


def _draw_envelopes(ax: Axes, ds: xr.Dataset, x: str, state: str) -> None:
    column = list(ds["state"].values).index(state)
    for kind, (colour, opacity) in ENVELOPES.items():
        here = (ds["kind"] == kind.value) & grid.integrated(ds)
        low, high = (
            ds[end].where(here).transpose(x, "attractor", "state").values for end in ("minimum", "maximum")
        )
        scale = np.tile(_scale(np.concatenate([low, high])), 2)
        for i, branch in enumerate(join(ds[x].values, np.concatenate([low, high], axis=2), scale)):
            envelope = branch.values[:, [column, column + low.shape[2]]]
            label = "_" if i else f"{vocabulary.label(kind)}, least to greatest"
            ax.fill_between(
                branch.across, *envelope.T, facecolor=(colour, opacity), edgecolor=(colour, 0.3), label=label
            )
            ax.plot(
                branch.across, envelope, color=colour, linewidth=1.3, marker="." if len(envelope) == 1 else ""
            )


def _scale(values: np.ndarray) -> np.ndarray:
    """Each state's largest magnitude."""
    largest = np.abs(np.nan_to_num(values)).max(axis=(0, 1), initial=0)
    return np.where(largest > 0, largest, 1.0)

"""The one-parameter diagram: branches of equilibria, and the envelopes of cycles."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.plots import doubt, style, view
from ecosweep.plots.cells import mark_missing
from ecosweep.plots.curves import Curves, curves_of, draw_curves
from ecosweep.plots.drawing import plot
from ecosweep.plots.joining import Branch, close_folds, join
from ecosweep.plots.style import Look
from ecosweep.queries import grid
from ecosweep.queries.stability import equilibria
from ecosweep.running.stages import stage

#: Equilibria are found on this many points, however coarse the sweep; on one in `COARSER` where none
#: comes, goes, changes its stability, or moves by `SMOOTH` of its state's size.
FINE_POINTS, COARSER, SMOOTH = 1024, 8, 0.02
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


@plot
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
    line = Line(view.narrowed(ds, at))
    ax = line.draw(state or line.states[0], ax, curves_of(line.ds, curves))
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(**style.BESIDE)
    return ax


class Line:
    """A result along one parameter. Its equilibria are found once, for the diagrams of all states."""

    def __init__(self, ds: xr.Dataset) -> None:
        axes = grid.axes(ds)
        if grid.study(ds).points is not None or not axes:
            raise InputError("a diagram needs a [sweep] along one parameter")
        if len(axes) > 1:
            example = " ".join(f"{axis}={float(ds[axis][0]):g}" for axis in axes[:-1])
            raise InputError(
                f"a diagram has one axis, and this result has {len(axes)}: fix the rest, as in {example}"
            )
        (self.x,) = axes
        ds = ds if "state" in ds.dims else ds.expand_dims("state")
        self.ds = ds = grid.thinned(ds, view.MOST_CELLS).transpose(self.x, ...).compute()
        used = grid.used(ds)
        counts = used.any() & ~(used & ds["mean"].notnull()).any(used.dims)
        #: The states that only count, such as a clock, and the others.
        self.counters, self.states = (list(ds["state"].values[which]) for which in (counts, ~counts))
        if not self.states:
            raise InputError(f"a diagram needs a state that settles, and {self.counters[0]} only counts")
        self.known = ds.sel(state=self.states).isel(
            {self.x: grid.integrated(ds).values | (ds["regime"] == 0).values}
        )

    @cached_property
    def branches(self) -> list[tuple[Branch, Look]]:
        with stage("equilibria"):
            return _branches(
                self.known if self.known.sizes[self.x] > 1 else self.ds.sel(state=self.states), self.x
            )

    def column(self, state: str) -> int:
        if state in self.counters:
            raise InputError(
                f"{state} only counts, and settles at no value. Choose from: {', '.join(self.states)}."
            )
        return self.states.index(grid.choose(state, self.states, "a state"))

    def draw(self, state: str, ax: Axes | None, curves: pd.DataFrame) -> Axes:
        column, ax = self.column(state), self.frame(state, ax)
        _draw_branches(ax, self.branches, column)
        _draw_envelopes(ax, self.known, self.x, state)
        self.annotate(ax, curves)
        return ax

    def frame(self, state: str, ax: Axes | None) -> Axes:
        ax = style.given_or_new(ax)
        style.name_axes(ax, self.ds, self.x)
        ax.set(ylabel=style.axis_label(self.ds, state), xlim=self.ds[self.x].values[[0, -1]])
        return ax

    def annotate(self, ax: Axes, curves: pd.DataFrame) -> None:
        """Mark what is unresolved or missing, and the bifurcation points."""
        ds, x = self.ds, self.x
        doubt.tick(ax, ds[x].values[doubt.unresolved(ds).values], "unresolved")
        if (missing := (ds["regime"] == 0).values).any():
            mark_missing(ax, ds, x, None, missing)
        draw_curves(ax, curves, x, None)


def _equilibria(ds: xr.Dataset, x: str) -> xr.Dataset:
    """At the stored points and on a coarse line; and on a fine one wherever those differ much."""

    def at(line: np.ndarray) -> xr.Dataset:
        found = equilibria(ds[["regime"]].reindex({x: line}, method="nearest"))
        return found.assign_coords(equilibrium=np.arange(found.sizes["equilibrium"]))

    ends = grid.position(ds, x, ds[x].values[[0, -1]])
    fine = grid.value_at(ds, x, np.linspace(ends[0], ends[1], FINE_POINTS)[1:-1])
    coarse = np.union1d(ds[x].values, fine[COARSER - 1 :: COARSER])
    found = at(coarse)
    values = found["value"].values
    steps = np.abs(np.diff(np.nan_to_num(values / _scale(values), nan=-2), axis=0)).max(axis=(1, 2))
    eventful = (steps > SMOOTH) | np.diff(found["stable"].values, axis=0).any(axis=1)
    # A branch bends most beside its fold, so the neighbouring stretches count too.
    eventful = np.convolve(eventful, np.ones(3))[1:-1] > 0
    more = np.setdiff1d(
        fine[eventful[(np.searchsorted(coarse, fine) - 1).clip(0, len(eventful) - 1)]], coarse
    )
    if not len(more):
        return found
    return xr.concat([found, at(more)], x, join="outer", fill_value={"stable": False}).sortby(x)


def _branches(ds: xr.Dataset, x: str) -> list[tuple[Branch, Look]]:
    """From the model. The store adds the rest states that are singular, and so no roots."""
    at_rest = (ds["kind"] != 0) & ((ds["kind"] & sum(MOVING)) == 0) & grid.integrated(ds)
    stored = ds["mean"].where(at_rest).transpose(x, "attractor", "state")
    branches: list[tuple[Branch, Look]] = []
    if grid.study(ds).model.forcing_period is None:
        found = _equilibria(ds, x)
        line, values = found[x].values, found["value"].sel(state=ds["state"].values)
        scale = _scale(values.values)
        unstable = ~found["stable"] & found["eigenvalues"].notnull().all("mode")
        for which, look in ((found["stable"], STABLE), (unstable, UNSTABLE)):
            branches += [(each, look) for each in join(line, values.where(which).values, scale)]
        close_folds([branch for branch, _ in branches], line, scale)
        roots = values.where(found["stable"]).sel({x: ds[x]}).values
        apart = np.abs(stored.values[:, :, None] - roots[:, None]) / scale
        stored = stored.where(~(apart < SAME_STATE).all(axis=3).any(axis=2, keepdims=True))
    return branches + [(each, STABLE) for each in join(ds[x].values, stored.values, _scale(stored.values))]


def _draw_branches(ax: Axes, branches: list[tuple[Branch, Look]], column: int) -> None:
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

"""The figure that suits a result's number of axes."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecosweep.messages.errors import InputError
from ecosweep.plots import habitat, style, view
from ecosweep.plots.curves import Curves, curves_of
from ecosweep.plots.diagrams import Line, diagram
from ecosweep.plots.drawing import plot
from ecosweep.plots.orbits import Point
from ecosweep.plots.phase import phase_plane
from ecosweep.plots.regions import region_map
from ecosweep.plots.series import time_series
from ecosweep.queries import grid
from ecosweep.running.stages import stage

#: More panels than this are too small to read.
MOST_PANELS = 6


@plot
def overview(
    ds: xr.Dataset, *, ax: Axes | None = None, at: view.Where = None, curves: Curves = True
) -> Figure | Axes:
    """A phase plane and time series for a point, diagrams for one axis, and region maps for more.

    Returns the Figure. Given `ax`, it draws only the first of those there, and returns that.
    """
    ds = grid.result(ds)
    if grid.is_habitat(ds):
        if ax is not None:
            raise InputError("a habitat's overview has several panels; draw one with ecosweep.habitat.plots")
        return habitat.overview(ds, at=at)
    ds = view.narrowed(ds, at)
    axes = grid.axes(ds)
    if ax is not None:
        if not axes:
            return (phase_plane if len(Point(ds, None).settling) > 1 else time_series)(ds, ax=ax)
        return (diagram if len(axes) == 1 and not grid.is_table(ds) else region_map)(ds, ax=ax, curves=curves)
    if not axes:
        return _point(ds)
    if len(axes) == 1 and not grid.is_table(ds):
        return _line(ds, curves)
    if len(axes) > 2:
        return _slices(ds, curves)
    figure, ax = plt.subplots(figsize=(9, 4.8), layout="constrained")
    region_map(ds, ax=ax, curves=curves)
    return figure


def _point(ds: xr.Dataset) -> Figure:
    planar = len(Point(ds, None).settling) > 1
    figure, axes = plt.subplots(
        1 + planar, figsize=(8, 4 + 3.5 * planar), layout="constrained", squeeze=False
    )
    if planar:
        phase_plane(ds, ax=axes[0, 0])
    time_series(ds, ax=axes[-1, 0])
    return figure


def _line(ds: xr.Dataset, curves: Curves) -> Figure:
    line = Line(ds)
    states = line.states[:MOST_PANELS]
    heights = [1] + [7] * len(states)
    figure, axes = plt.subplots(
        len(heights),
        figsize=(9, 1.5 + 2.2 * len(states)),
        height_ratios=heights,
        sharex=True,
        layout="constrained",
    )
    curves = curves_of(ds, curves)
    region_map(ds, ax=axes[0], curves=curves, legend=False)
    for ax, state in zip(axes[1:], states, strict=True):
        line.draw(state, ax, curves).set_title("")
    for ax in axes:
        ax.label_outer()
    style.shared_legend(figure, axes)
    return figure


def _slices(ds: xr.Dataset, curves: Curves) -> Figure:
    """A map of the first two axes at several values of the third, and at the middle of any others."""
    third, *others = grid.axes(ds)[2:]
    ds = ds.isel({axis: ds.sizes[axis] // 2 for axis in others})
    shown = np.linspace(0, ds.sizes[third] - 1, min(ds.sizes[third], MOST_PANELS)).round().astype(int)
    columns = 2 if len(shown) in (2, 4) else 3
    rows = -(-len(shown) // columns)
    figure = plt.figure(figsize=(3.2 * columns + 3.8, 3.2 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(shown))]
    for i, (ax, index) in enumerate(zip(axes, shown, strict=True)):
        with stage(f"panel {i + 1} of {len(axes)}"):
            region_map(ds.isel({third: index}), ax=ax, curves=curves, legend=False)
    style.shared_legend(figure, axes)
    return figure

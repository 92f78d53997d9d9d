"""The orbit diagram: a state's local maxima along one parameter, through doubling into chaos."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.plots import doubt, style, view
from ecosweep.plots.curves import Curves, curves_of
from ecosweep.plots.diagrams import Line
from ecosweep.plots.drawing import plot
from ecosweep.plots.style import Look
from ecosweep.queries import attractors, grid
from ecosweep.queries.motion import TURN, motions
from ecosweep.running.stages import stage

#: More maxima of one attractor would only cover one another.
MOST_MAXIMA = 400
#: By kind; 0 stands for every kind of rest. The many maxima of an irregular motion are finer.
DOTS: dict[int, Look] = {
    0: {"color": style.LINES[0], "markersize": 4},
    Kind.CYCLE: {"color": style.LINES[1], "markersize": 4},
    Kind.TORUS: {"color": style.COLOURS["torus"], "markersize": 1.5, "alpha": 0.7},
    Kind.CHAOS: {"color": "0.15", "markersize": 1.5, "alpha": 0.5},
}


@plot
def orbit_diagram(
    ds: xr.Dataset,
    state: str | None = None,
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    curves: Curves = False,
    legend: bool = True,
) -> Axes:
    """The local maxima of a state (by default the first) on every attractor, against one parameter.

    Of a map, it has all the values that the state takes.
    """
    line = Line(view.narrowed(ds, at))
    ds, state = line.ds, state or line.states[0]
    attractors.require_whole(ds, "an orbit diagram")
    line.column(state)  # a refusal comes first
    column = list(ds["state"].values).index(state)
    stored = list(attractors.listed(ds, grid.used(ds)))
    # A state that stands still has no maxima, only its value.
    heights = {each: each.mean[[column]] for each in stored if each.minimum[column] == each.maximum[column]}
    lost, discrete = [], grid.study(ds).model.discrete
    with stage("following the attractors"):
        for each, motion in motions([each for each in stored if each not in heights]):
            if motion is None:
                lost.append(each.values[line.x])
            else:
                heights[each] = (motion.iterates if discrete else motion.maxima)(column)[-MOST_MAXIMA:]

    ax = line.frame(state, ax)
    is_angle = grid.study(ds).model.states[state].kind == "angle"
    for kind, look in DOTS.items():
        if alike := [each for each in heights if each.kind * each.moves == kind]:
            across = np.repeat(
                [each.values[line.x] for each in alike], [len(heights[each]) for each in alike]
            )
            up = np.concatenate([heights[each] for each in alike])
            up = up - TURN * np.round(up / TURN) * is_angle
            label = vocabulary.label(kind) if kind else "at rest"
            ax.plot(across, up, ".", markeredgewidth=0, rasterized=True, label=label, **look)
    doubt.tick(ax, np.array(lost), "no orbit found on an attractor", "x")
    line.annotate(ax, curves_of(ds, curves))
    if not discrete:
        ax.set_ylabel(f"maxima of {ax.get_ylabel()}")
    if legend and ax.get_legend_handles_labels()[0]:
        for handle in ax.legend(**style.BESIDE).get_lines():
            if handle.get_marker() == ".":
                handle.set(markersize=8, alpha=1)
    return ax

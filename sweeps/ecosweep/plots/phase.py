"""The phase plane."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.plots import style, view
from ecosweep.plots.diagrams import MOVING
from ecosweep.plots.drawing import plot
from ecosweep.plots.lettering import entry
from ecosweep.plots.orbits import Point, Starts, listed
from ecosweep.plots.style import Look
from ecosweep.queries import grid

Limits = tuple[float, float] | None

#: Nullclines are contours on this many points a side: smooth at a figure's size.
MESH = 400
#: The room left round the box and the attractors, as a share of the picture.
MARGIN = 0.03
#: About this many trajectories are drawn unasked.
ORBITS = 4
ORBIT: Look = {"color": "0.55", "linewidth": 0.7}
ITERATES: Look = {"color": "0.6", "linestyle": "", "marker": "o", "ms": 2.5, "markeredgewidth": 0}
SEPARATRICES: dict[bool, Look] = {
    True: {"label": "saddle's unstable manifold", "color": style.LINES[3], "linewidth": 1.2, "zorder": 2.4},
    False: {"label": "saddle's stable manifold", "color": style.LINES[2], "linestyle": "--", "zorder": 2.6},
}


@plot
def phase_plane(
    ds: xr.Dataset,
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    x: str | None = None,
    y: str | None = None,
    xlim: Limits = None,
    ylim: Limits = None,
    starts: Starts | None = None,
    t: float | None = None,
    legend: bool = True,
) -> Axes:
    """Attractors, equilibria and trajectories at a point; for two states, nullclines and separatrices too.

    More states are projected on `x` and `y`. Trajectories run from `starts`, by default a few of the study's
    for each fate, to time `t`, by default until they arrive.
    """
    point = Point(ds, at)
    pair = state_pair(point, x, y)
    given = {
        i: checked(each, point.states[i])
        for i, each in zip(pair, (xlim, ylim), strict=True)
        if each is not None
    }
    for state, (low, high) in given.items():
        point.view[state] = min(point.size[state], high - low)
    each = max(1, ORBITS // max(len(point.attractors), 1))
    chosen = point.chosen_starts(each) if starts is None else listed(starts)
    orbits = [point.orbit(start, t) for start in chosen]
    found, limits = point.equilibria, _limits(point, orbits)
    for state, ends in given.items():
        limits[state] = ends
    ax = style.given_or_new(ax)
    ax.set(xlim=limits[pair[0]], ylim=limits[pair[1]], autoscale_on=False)
    name_states(ax, point, pair)
    labels: set[str] = set()

    def draw(values: np.ndarray, label: str, **look: Any) -> None:
        shown = point.wrapped(values) if look.get("linestyle") == "" else point.broken(values)
        ax.plot(*shown[:, pair].T, label="_" if label in labels else entry(label), **look)
        labels.add(label)

    if len(point.states) == 2 and found is not None:
        _draw_nullclines(point, limits, pair, draw)
        for value, eigenvalues in zip(found["value"].values, found["eigenvalues"].values, strict=True):
            if eigenvalues.real.min() < 0 < eigenvalues.real.max():
                for branch in point.separatrices(value, limits):
                    draw(branch.values, **SEPARATRICES[bool(branch["time"][-1] > 0)])
    for orbit in orbits:
        if point.model.discrete:
            draw(orbit.values, "iterates", **ITERATES)
            continue
        draw(orbit.values, "trajectory", **ORBIT)
        _arrow(ax, point.broken(orbit.values)[:, pair], limits[pair])
    for slot, attractor in enumerate(point.attractors):
        if attractor["kind"] not in MOVING:
            draw(attractor["minimum"][None], "stable equilibrium", **_dot("black"))
        elif (path := point.on_attractor(slot)) is not None:
            cycle = attractor["kind"] == Kind.CYCLE
            look: Look = {"linewidth": 1.8 if cycle else 0.5}
            if point.model.discrete:
                look = {**ITERATES, "marker": "s" if cycle else "o", "ms": 4.5 if cycle else 1.2}
            draw(path.values, vocabulary.label(attractor["kind"]), **{**look, "color": "black", "zorder": 3})
        else:
            words = vocabulary.label(attractor["kind"])
            warnings.warn(f"the {words} is not drawn: no orbit to it was found", stacklevel=2)
    if found is not None:
        growth = found["eigenvalues"].values.real
        unstable = ~found["stable"].values & np.isfinite(growth).all(axis=1)
        saddle = unstable & (growth.min(axis=1) < 0) & (growth.max(axis=1) > 0)
        for which, label, marker in (
            (saddle, "saddle", "D"),
            (unstable & ~saddle, "unstable equilibrium", "o"),
        ):
            if which.any():
                draw(found["value"].values[which], label, **_dot("white", marker))
    if legend and labels:
        ax.legend(**style.BESIDE)
    return ax


def state_pair(point: Point, x: str | None, y: str | None) -> list[int]:
    """The indices of the states across and up."""
    if len(point.states) < 2:
        raise InputError("a plane needs two states, and this model has one; draw a time series or a diagram")
    if x is not None and x == y:
        raise InputError("x and y must be two different states")
    rest = iter(name for name in dict.fromkeys(point.settling + point.states) if name not in (x, y))
    return [point.states.index(grid.choose(name or next(rest), point.states, "a state")) for name in (x, y)]


def checked(limits: Iterable[float], state: str) -> tuple[float, float]:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"the limits of {state} must be two numbers, the smaller first, not {limits!r}")
    return low, high


def name_states(ax: Axes, point: Point, pair: list[int]) -> None:
    ax.set(
        xlabel=style.axis_label(point.ds, point.states[pair[0]]),
        ylabel=style.axis_label(point.ds, point.states[pair[1]]),
    )
    ax.set_title(point.title, fontsize="medium")


def _limits(point: Point, orbits: list[xr.DataArray]) -> np.ndarray:
    """The box, the attractors, and the orbits as far as they leave those a fair share of the picture."""
    passed = np.vstack([point.reach.T, *(orbit.values for orbit in orbits)])
    room = np.where(point.counts, np.inf, point.size)
    passed = passed.clip(point.reach[:, 0] - room, point.reach[:, 1] + room)
    limits = np.stack([np.where(point.is_population, 0, passed.min(axis=0)), passed.max(axis=0)], axis=1)
    limits += np.array([-MARGIN, MARGIN]) * np.maximum(point.size, np.ptp(limits, axis=1))[:, None]
    turn = point.box.mean(axis=1, keepdims=True) + np.array([-np.pi, np.pi])
    return np.where(point.is_angle[:, None], turn, limits)


def _dot(fill: str, marker: str = "o") -> Look:
    size = 4.2 if marker == "D" else 5.2
    return {"marker": marker, "ms": size, "linestyle": "", "color": "black", "mfc": fill, "zorder": 5}


def _draw_nullclines(point: Point, limits: np.ndarray, pair: list[int], draw: Callable[..., None]) -> None:
    """Of a population's rate per head, so that its trivial nullcline, the axis, is left out."""
    low = np.where(point.is_population, np.maximum(limits[:, 0], 1e-6 * limits[:, 1]), limits[:, 0])
    high = np.minimum(limits[:, 1], (1 - 1e-6) * point.ceiling)
    mesh = np.meshgrid(*np.linspace(low, high, MESH).T)
    rates = point.rates(mesh) / np.where(point.is_population[:, None, None], mesh, 1)
    for state in pair:
        for line in contour_generator(mesh[0], mesh[1], np.ma.masked_invalid(rates[state])).lines(0.0):
            draw(
                np.asarray(line),
                f"{style.named(point.ds, point.states[state])} nullcline",
                color=style.LINES[state],
                linewidth=0.9,
            )


def _arrow(ax: Axes, path: np.ndarray, limits: np.ndarray) -> None:
    """An arrowhead a little way along the visible part of an orbit."""
    scaled = (path - limits[:, 0]) / np.ptp(limits, axis=1)
    visible = ((scaled > 0) & (scaled < 1)).all(axis=1)
    lengths = np.where(visible[1:] & visible[:-1], np.linalg.norm(np.diff(scaled, axis=0), axis=1), 0)
    if lengths.sum() > MARGIN:
        i = np.searchsorted(lengths.cumsum(), min(0.15, lengths.sum() / 2))
        head = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 9, **ORBIT}
        ax.annotate("", tuple(path[i + 1]), tuple(path[i]), arrowprops=head, zorder=2).set_in_layout(False)

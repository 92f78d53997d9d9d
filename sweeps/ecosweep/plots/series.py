"""Time series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.messages.errors import InputError
from ecosweep.plots import clock, style, view
from ecosweep.plots.drawing import plot
from ecosweep.plots.lettering import entry
from ecosweep.plots.orbits import Point, Starts, listed
from ecosweep.queries import grid

DASHES = ("-", "--", ":", "-.")
#: States whose sizes differ by more than this factor cannot share a linear axis.
LOG_SPAN = 30
TURNS = 2
#: The turns shown at the end of a long series. Irregular motion needs more to be seen for what it is.
LAST_TURNS, LAST_IRREGULAR = 6, 12
#: With more starts than this, only the first state is drawn unasked.
MOST_DASHED = 2


@plot
def time_series(
    ds: xr.Dataset,
    states: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    starts: Starts | None = None,
    t: float | None = None,
    log: bool | None = None,
    legend: bool = True,
) -> Axes:
    """States against time: a colour for each state and a dash for each start, or a colour for each start.

    By default there is one of the study's starts for each fate, and `t` is long enough for all to arrive.
    If that takes more turns than can be told apart, the middle of the time axis is compressed.
    """
    point = Point(ds, at)
    chosen = point.chosen_starts(1) if starts is None else listed(starts)
    default = point.settling[: 1 if len(chosen) > MOST_DASHED else None]
    names = [states] if isinstance(states, str) else list(states or default)
    columns = [point.states.index(grid.choose(name, point.states, "a state")) for name in names]
    if not chosen:
        raise InputError("a time series needs at least one start")
    whole_way = [point.orbit(start, most_ink=np.inf) for start in chosen] if t is None else []
    end = max(_long_enough(point, orbit) for orbit in whole_way) if t is None else t
    orbits = [point.orbit(start, end) for start in chosen]
    sizes = point.size[columns]
    if log is None:
        log = bool(point.is_population[columns].all() and sizes.max() > LOG_SPAN * sizes.min())

    ax = style.given_or_new(ax, (8, 3.8))
    for i, orbit in enumerate(orbits):
        # A map has no values between its steps.
        dots: dict[str, Any] = {"marker": ".", "linewidth": 0.6} if point.model.discrete else {}
        *values, time = point.broken(np.c_[orbit.values, orbit["time"]]).T
        origin = f"from ({', '.join(f'{value:.2g}' for value in orbit.values[0])})"
        if len(columns) == 1 and len(chosen) > 1:
            ax.plot(time, values[columns[0]], color=style.LINES[i % len(style.LINES)], label=origin, **dots)
            continue
        dash = DASHES[i % len(DASHES)]
        for column in columns:
            label = "_" if i else entry(style.axis_label(point.ds, point.states[column]))
            ax.plot(
                time,
                values[column],
                color=style.LINES[column % len(style.LINES)],
                ls=dash,
                label=label,
                **dots,
            )
        if len(chosen) > 1:
            ax.plot([], [], color="0.3", linestyle=dash, label=origin)
    together = "fraction" if (point.ceiling[columns] == 1).all() else "density"
    together = together if point.is_population[columns].all() else "state"
    up = style.axis_label(point.ds, names[0]) if len(names) == 1 else together
    ax.set(xlabel="time", ylabel=up, yscale="log" if log else "linear")
    ax.margins(x=0)
    title = point.title
    if t is None:
        slots = [point.arrival(orbit) for orbit in whole_way]
        curves = [
            (orbit["time"].values, point.wrapped(orbit.values)[:, column], _last_turns(point, slot))
            for orbit, slot in zip(orbits, slots, strict=True)
            for column in columns
        ]
        end = max(float(orbit["time"][-1]) for orbit in orbits)
        if inner := clock.breaks(curves, end):
            clock.compress(ax, inner, end)
        unsettled = any(
            slot is None and point.arrival(o) is None for o, slot in zip(orbits, slots, strict=True)
        )
        if unsettled and (point.outcome >= 0).all() and not point.unresolved:
            title = "; ".join(filter(None, [title, "not yet settled at the end"]))
    if log:
        # A lost population falls for ever; six orders below the smallest box show that it does.
        ax.set_ylim(max(ax.get_ylim()[0], 1e-6 * sizes.min()), 2 * np.max(ax.dataLim.y1))
    ax.set_title(title, fontsize="medium")
    if legend:
        ax.legend(**style.BESIDE)
    return ax


def _last_turns(point: Point, slot: int | None) -> int:
    kind = Kind.CYCLE if slot is None else point.attractors[slot]["kind"]
    return LAST_TURNS if kind == Kind.CYCLE else LAST_IRREGULAR if kind in (Kind.TORUS, Kind.CHAOS) else 0


def _long_enough(point: Point, orbit: xr.DataArray) -> float:
    """The time to arrive, and then to show a few turns of a moving attractor."""
    arrived, slot = float(orbit["time"][-1]), point.arrival(orbit)
    if slot is not None and point.attractors[slot]["kind"] in (Kind.TORUS, Kind.CHAOS):
        return (1 + TURNS) * arrived
    return arrived + (0 if slot is None else TURNS * np.nan_to_num(point.attractors[slot]["period"]))

"""Time series."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ecokernels.codes import Kind
from ecosweep.messages.errors import InputError
from ecosweep.plots import style, view
from ecosweep.plots.orbits import Point, Starts, listed
from ecosweep.queries import grid

DASHES = ("-", "--", ":", "-.")
#: States whose sizes differ by more than this factor cannot share a linear axis.
LOG_SPAN = 30
TURNS = 2
#: With more starts than this, only the first state is drawn unasked.
MOST_DASHED = 2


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
    """
    point = Point(ds, at)
    chosen = point.chosen_starts(1) if starts is None else listed(starts)
    default = point.states[: 1 if len(chosen) > MOST_DASHED else None]
    names = [states] if isinstance(states, str) else list(states or default)
    columns = [point.states.index(grid.choose(name, point.states, "a state")) for name in names]
    if not chosen:
        raise InputError("a time series needs at least one start")
    if t is None:
        t = max(_long_enough(point, point.orbit(start)) for start in chosen)
    sizes = point.size[columns]
    if log is None:
        log = bool(point.is_population[columns].all() and sizes.max() > LOG_SPAN * sizes.min())

    ax = style.given_or_new(ax, (8, 3.8))
    for i, start in enumerate(chosen):
        orbit = point.orbit(start, t)
        *values, time = point.broken(np.c_[orbit.values, orbit["time"]]).T
        origin = f"from ({', '.join(f'{value:.2g}' for value in orbit.values[0])})"
        if len(columns) == 1 and len(chosen) > 1:
            ax.plot(time, values[columns[0]], color=style.LINES[i % len(style.LINES)], label=origin)
            continue
        dash = DASHES[i % len(DASHES)]
        for column in columns:
            label = "_" if i else style.symbol(point.states[column])
            ax.plot(time, values[column], color=style.LINES[column % len(style.LINES)], ls=dash, label=label)
        if len(chosen) > 1:
            ax.plot([], [], color="0.3", linestyle=dash, label=origin)
    up = (
        style.symbol(names[0])
        if len(names) == 1
        else "density"
        if point.is_population[columns].all()
        else "state"
    )
    ax.set(xlabel="time", ylabel=up, yscale="log" if log else "linear")
    ax.margins(x=0)
    if log:
        # A lost population falls for ever; six orders below the smallest box show that it does.
        ax.set_ylim(max(ax.get_ylim()[0], 1e-6 * sizes.min()), 2 * np.max(ax.dataLim.y1))
    ax.set_title(style.fixed_values(point.ds), fontsize="medium")
    if legend:
        ax.legend(**style.BESIDE)
    return ax


def _long_enough(point: Point, orbit: xr.DataArray) -> float:
    """The time to arrive, and then to show a few turns of a moving attractor."""
    arrived, slot = float(orbit["time"][-1]), point.arrival(orbit)
    if slot is not None and point.attractors[slot]["kind"] in (Kind.TORUS, Kind.CHAOS):
        return (1 + TURNS) * arrived
    return arrived + (0 if slot is None else TURNS * np.nan_to_num(point.attractors[slot]["period"]))

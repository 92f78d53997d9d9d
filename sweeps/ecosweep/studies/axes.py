"""The axes of a sweep."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecosweep.language.scope import column, constant
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Table

# Listed values whose ratios agree this well, as np.geomspace's do even in float32, are on a log scale.
_EVEN_RATIOS = 1e-4


class Axis(NamedTuple):
    values: np.ndarray
    scale: str
    #: The range or the values, in the form that is stored.
    stored: dict[str, Any] | np.ndarray


def read_axis(value: object, key: Key) -> Axis:
    axis = _range(value, key) if isinstance(value, Mapping) else _listed(value, key)
    ordered = np.sort(axis.values)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise key.error(f"has the value {repeated[0]:g} more than once. The values of an axis must differ.")
    return axis


def _range(value: Table, key: Key) -> Axis:
    table = key.table(value, ("from", "to", "points", "scale"))
    low, high = (constant(key.required(table, end, "1.5"), key / end) for end in ("from", "to"))
    points = (key / "points").whole(key.required(table, "points", "64"), 1, limits.AXIS_POINTS)
    scale = (key / "scale").choice(table.get("scale", "linear"), ("linear", "log"))
    if low > high or (low == high and points > 1):
        raise key.error(f'runs from {low:g} to {high:g}. Make "from" smaller than "to".')
    if points == 1 and low != high:
        raise (key / "points").error(
            f"is 1, which cannot span a range. Use 2 or more, or the list [{low:g}]."
        )
    if scale == "log" and low <= 0:
        raise key.error(
            f'starts at {low:g}, but a log scale needs positive ends. Raise "from", or drop the scale.'
        )
    if not np.isfinite(high - low):
        raise key.error("is wider than the largest number, 1.8e308. Narrow it.")
    values = np.geomspace(low, high, points) if scale == "log" else np.linspace(low, high, points)
    values.flags.writeable = False
    return Axis(values, scale, {"from": low, "to": high, "points": points, "scale": scale})


def _listed(value: object, key: Key) -> Axis:
    values = column(value, key, "a list of values or a range such as { from = 1, to = 2, points = 64 }")
    key.within(len(values), limits.AXIS_POINTS, "values", "Use fewer.")
    geometric = False
    if len(values) > 2 and values.min() > 0:
        steps = np.diff(np.log(values))
        # Over a narrow range the two scales cannot be told apart.
        geometric = np.ptp(steps) < _EVEN_RATIOS * abs(steps[0]) and values.max() / 2 > values.min()
    return Axis(values, "log" if geometric else "linear", values)

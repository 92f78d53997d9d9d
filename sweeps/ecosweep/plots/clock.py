"""A time axis that keeps both ends of a long transient readable."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

#: More turns than this across one picture run together.
MOST_TURNS = 30
#: The turns shown at the start.
FIRST_TURNS = 5
#: A peak that rises by less than this share of its curve's range is not seen as a turn.
VISIBLE = 0.002
#: A curve that is halfway within this share of the time looks like a jump. It gets so many times as long.
SUDDEN, OPENING = 0.002, 10
#: Ticks keep this share of their piece clear at its inner ends, or their labels would touch.
CLEAR = 0.12


def breaks(curves: Sequence[tuple[np.ndarray, np.ndarray, int]], end: float) -> list[float]:
    """The times between which to compress, from each curve's times, values, and turns to show at its end.

    There are none if all can be seen, and one if no curve goes on turning.
    """
    first, last, crowded = end / 3, [], False
    for time, values, turns in curves:
        peaks = time[_peaks(values)]
        if len(peaks) <= FIRST_TURNS:
            continue
        crowded |= bool(end > MOST_TURNS * np.median(np.diff(peaks)))
        first = min(first, peaks[FIRST_TURNS])
        if turns:
            last.append(max(peaks[max(len(peaks) - 1 - turns, 0)], 2 * end / 3))
    if crowded:
        return [first, *sorted(last)[:1]]
    halfway = min(_halfway(time, values) for time, values, _ in curves)
    return [OPENING * halfway] if 0 < halfway < SUDDEN * end else []


def _halfway(time: np.ndarray, values: np.ndarray) -> float:
    """When a curve has made half of all its moves."""
    moved = np.abs(np.diff(values, prepend=values[0])).cumsum()
    visible = moved[-1] > VISIBLE * np.abs(values).max()
    return float(time[np.searchsorted(moved, moved[-1] / 2)]) if visible else np.inf


def _peaks(values: np.ndarray) -> np.ndarray:
    from scipy.signal import find_peaks

    # The window bounds the cost, which is otherwise quadratic for a damped oscillation.
    return find_peaks(values, prominence=VISIBLE * np.ptp(values), wlen=2001)[0]


def compress(ax: Axes, inner: list[float], end: float) -> None:
    """Give each piece of time an equal width, and shade the one after the first break."""
    times = np.array([0, *inner, end])
    places = np.linspace(0, 1, len(times))
    ax.set_xscale(
        "function", functions=(lambda t: _along(t, times, places), lambda p: _along(p, places, times))
    )
    ticks: list[float] = []
    for low, high in pairwise(times):
        room = CLEAR * (high - low)
        round_ = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(low, high))
        ticks += list(round_[(round_ >= low + room * (low > 0)) & (round_ <= high - room * (high < end))])
    ax.set_xticks(ticks, [f"{tick:,.10g}" for tick in ticks])
    ax.axvspan(times[1], times[2], color="0.94", linewidth=0, zorder=0)
    ax.vlines(inner, 0, 1, "0.2", ":", linewidth=0.9, zorder=2.3, transform=ax.get_xaxis_transform())
    ax.set(xlim=(0, end), xlabel=f"time (its scale changes at the dotted line{'s' * (len(inner) > 1)})")


def _along(x: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Piecewise linear, and beyond the ends too."""
    piece = np.clip(np.searchsorted(old, x) - 1, 0, len(old) - 2)
    return new[piece] + (x - old[piece]) * (np.diff(new) / np.diff(old))[piece]

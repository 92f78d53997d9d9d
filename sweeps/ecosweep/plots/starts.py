"""Basins of attraction: a dense grid of starts, classified as the sweep's own were."""

from collections import Counter

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from ecokernels.codes import Kind, Outcome
from ecosweep import engine
from ecosweep.messages.errors import InputError
from ecosweep.plots import style, view
from ecosweep.plots.cells import legend_entry
from ecosweep.plots.drawing import plot
from ecosweep.plots.orbits import Point
from ecosweep.plots.phase import Limits, checked, name_states, state_pair
from ecosweep.running.stages import stage

MOST_RESOLUTION = 1024


@plot
def basins(
    ds: xr.Dataset,
    *,
    ax: Axes | None = None,
    at: view.Where = None,
    x: str | None = None,
    y: str | None = None,
    xlim: Limits = None,
    ylim: Limits = None,
    resolution: int = 128,
    legend: bool = True,
) -> Axes:
    """Colour `resolution` squared starts by the attractor that they reach.

    They cover the study's box, or `xlim` and `ylim`. Any further state starts at the middle of its range.
    """
    point = Point(ds, at)
    pair = state_pair(point, x, y)
    if not isinstance(resolution, int | np.integer) or not 2 <= resolution <= MOST_RESOLUTION:
        raise InputError(f"resolution must be a whole number from 2 to {MOST_RESOLUTION}, not {resolution!r}")
    edges = []
    for state, given in zip(pair, (xlim, ylim), strict=True):
        low, high = point.box[state] if given is None else checked(given, point.states[state])
        if not low < high or (point.is_population[state] and low < 0) or high > point.ceiling[state]:
            name = point.states[state]
            raise InputError(
                f"starts cannot be spread over {name} from {low:g} to {high:g}; give other limits"
            )
        edges.append(np.linspace(low, high, resolution + 1))
    starts = np.tile(point.box.mean(axis=1), (resolution**2, 1))
    starts[:, pair] = np.stack(np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges)), -1).reshape(
        -1, 2
    )
    listed = [dict(zip(point.states, start, strict=True)) for start in starts.tolist()]
    study = point.study.replace(starts={"list": listed})
    with stage(f"classifying {len(listed):,} starts"):
        found = {name: values[0] for name, values in engine.classify(study, point.batch).items()}

    known = (found["outcome"] >= 0) | np.isin(found["outcome"], [Outcome.DIVERGENT, Outcome.NO_SLOT])
    outcome = np.where(known, found["outcome"], Outcome.UNDECIDED)
    fates, index, counts = np.unique(outcome, return_inverse=True, return_counts=True)
    looks = _looks(point, found)
    ax = style.given_or_new(ax)
    name_states(ax, point, pair)
    colours = ListedColormap([looks[fate][0] for fate in fates])
    cells = index.reshape(resolution, resolution)
    ax.pcolormesh(*edges, cells, cmap=colours, vmin=-0.5, vmax=len(fates) - 0.5, rasterized=True)
    for fate, count in zip(fates, counts, strict=True):
        colour, words = looks[fate]
        legend_entry(ax, f"{words}: {100 * count / outcome.size:.3g}%", colour)
    if legend:
        ax.legend(**style.BESIDE)
    return ax


def _looks(point: Point, found: dict[str, np.ndarray]) -> dict[int, tuple[str, str]]:
    """Each outcome's colour and words. Attractors of one kind are told apart by a state's maximum."""
    looks: dict[int, tuple[str, str]] = {
        Outcome.DIVERGENT: (style.colour(Kind.DIVERGENT), "divergent"),
        Outcome.UNDECIDED: (style.colour(Kind.UNRESOLVED), "unresolved"),
        Outcome.NO_SLOT: ("white", "further attractors"),
    }
    seen: Counter[int] = Counter()
    for slot in np.flatnonzero(found["kind"]):
        kind = int(found["kind"][slot])
        alike = found["kind"] == kind
        words = style.words(kind)
        if alike.sum() > 1:
            state = int(np.argmax(np.nan_to_num(np.ptp(found["maximum"][alike], axis=0)) / point.size))
            low, high = (found[end][slot, state] for end in ("minimum", "maximum"))
            words += f", period {found['period'][slot]:.4g}" if kind == Kind.CYCLE else ""
            words += (
                f", {style.named(point.ds, point.states[state])} {'=' if low == high else 'up to'} {high:.3g}"
            )
        extra = sum(seen.values()) - len(seen)
        looks[int(slot)] = (
            style.LINES[extra % (len(style.LINES) - 1)] if seen[kind] else style.colour(kind),
            words,
        )
        seen[kind] += 1
    return looks

"""Which pairs to follow: half at random, and half beside borders, where a classifier errs first."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ecosweep import engine
from ecosweep.queries import grid

#: The starts of one point that are searched for neighbours with another outcome.
MOST_STARTS = 1024


def at_points(ds: xr.Dataset, points: np.ndarray) -> xr.Dataset:
    """These flat points, in memory, along the dimension `sampled point`."""
    axes = grid.axes(ds)
    if not axes:
        return ds.compute().expand_dims({"sampled point": len(points)})
    places = np.unravel_index(points, [ds.sizes[axis] for axis in axes])
    chosen = {axis: xr.Variable("sampled point", place) for axis, place in zip(axes, places, strict=True)}
    return ds.isel(chosen).compute().transpose("sampled point", ...)


def parameters(ds: xr.Dataset, point: xr.Dataset) -> dict[str, float]:
    """At one point of `ds`."""
    return grid.study(ds).parameters | {name: float(point[name]) for name in grid.swept(ds)}


def starts(ds: xr.Dataset, values: dict[str, float]) -> np.ndarray:
    """Those that `ds` has kept, shaped (starts, states)."""
    return engine.starts(grid.study(ds), values)[0][ds["start"].values]


def _regime_borders(ds: xr.Dataset, labels: np.ndarray) -> np.ndarray:
    beside = np.zeros(labels.shape, bool)
    for axis in range(0 if grid.is_table(ds) else labels.ndim):
        along, marked = np.moveaxis(labels, axis, 0), np.moveaxis(beside, axis, 0)
        change = (along[1:] != along[:-1]) & (along[1:] > 0) & (along[:-1] > 0)
        marked[1:] |= change
        marked[:-1] |= change
    return beside.ravel()


def _basin_borders(ds: xr.Dataset, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The pairs at these points that are the nearest start to one with another outcome."""
    found, count = [np.empty(0, int)], ds.sizes["start"]
    loaded = at_points(ds[["regime", "outcome"]], points) if len(points) else ds
    for i, point in enumerate(points):
        here, some = loaded.isel({"sampled point": i}), random.permutation(count)[:MOST_STARTS]
        outcome = here["outcome"].values[some]
        if (outcome != outcome[0]).any():
            x = starts(ds, parameters(ds, here))[some]
            x = x / np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1.0)
            distance = sum(np.square(column[:, None] - column) for column in x.T)
            nearest = np.where(outcome[:, None] != outcome, distance, np.inf).argmin(axis=1)
            found.append(point * count + some[np.unique(nearest)])
    return np.concatenate(found)


def sample(ds: xr.Dataset, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The flat points, ascending, and the starts of `size` distinct pairs; all, if there are no more."""
    random, count = np.random.default_rng(seed), ds.sizes["start"]
    regime, attractors = (ds[name].transpose(*grid.axes(ds)).values for name in ("regime", "n_attractors"))
    known = grid.integrated(ds).transpose(*grid.axes(ds)).values.ravel()

    def some(among: np.ndarray, most: int) -> np.ndarray:
        return random.choice(among, min(most, len(among)), replace=False)

    def pairs(where: np.ndarray, most: int) -> np.ndarray:
        points = np.flatnonzero(where & known)
        drawn = random.choice(len(points) * count, min(most, len(points) * count), replace=False)
        return points[drawn // count] * count + drawn % count

    several = ((attractors > 1) | (regime & (regime - 1) > 0)).ravel()
    basins = some(_basin_borders(ds, some(np.flatnonzero(several & known), size // 2), random), size // 2)
    regimes = pairs(_regime_borders(ds, regime + (attractors.astype(np.int32) << 16)), size // 2)

    def distinct(*parts: np.ndarray) -> np.ndarray:
        joined = np.concatenate(parts)
        return joined[np.sort(np.unique(joined, return_index=True)[1])]

    borders = distinct(basins[: size // 4], regimes, basins)[: size // 2]
    return np.divmod(np.sort(distinct(borders, pairs(known, size))[:size]), count)

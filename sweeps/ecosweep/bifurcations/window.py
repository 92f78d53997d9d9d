"""The swept range as a unit interval or square, so that every tolerance is a share of the window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecosweep.language.expressions import Expr, call, name, number
from ecosweep.messages.errors import InputError
from ecosweep.queries import grid
from ecosweep.registry import study_of

if TYPE_CHECKING:
    import xarray as xr

    from ecosweep.studies.study import Study

#: An attractor's kind and its survivors must fit in one integer.
MOST_STATES = 54


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    log: bool

    def share(self, value: np.ndarray) -> np.ndarray:
        if self.log:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value(self, share: np.ndarray) -> np.ndarray:
        if self.log:
            return self.low ** (1 - share) * self.high**share
        return self.low * (1 - share) + self.high * share

    def expression(self) -> Expr:
        """The parameter, with its name standing for its share."""
        if self.log:
            exponent = call("*", number(np.log(self.high / self.low)), name(self.name))
            return call("*", number(self.low), call("exp", exponent))
        return call("+", number(self.low), call("*", number(self.high - self.low), name(self.name)))


@dataclass(frozen=True)
class Window:
    study: Study
    axes: tuple[Axis, ...]
    fixed: dict[str, float]

    def values(self, shares: np.ndarray) -> dict[str, float | np.ndarray]:
        """Every parameter, at points given as rows of shares."""
        return self.fixed | {axis.name: axis.value(shares[:, i]) for i, axis in enumerate(self.axes)}


def window_of(ds: xr.Dataset) -> Window:
    """The range that is left of a result, after any `sel` or `isel`."""
    dims = grid.axes(ds)
    study = study_of(ds)
    if study.points is not None:
        raise InputError("curves need a grid, and this study is a table of points. Give it a [sweep].")
    if len(study.model.states) > MOST_STATES:
        raise InputError(f"curves are found for up to {MOST_STATES} states, and this model has more.")
    if not (set(dims) <= set(study.axes) and all(ds.sizes[axis] for axis in dims)):
        raise InputError("curves need a grid, and this selection is empty or a list of scattered points.")
    free = [axis for axis in dims if len(np.unique(ds[axis].values)) > 1]
    if not free:
        raise InputError("curves need an axis with at least two values, and this result has none.")
    if len(free) > 2:
        raise InputError(
            f"curves need one or two axes, and this result has {', '.join(free)}. Fix the others first, "
            f"as in ds.isel({free[-1]}=0), or {free[-1]}={float(ds[free[-1]][0]):g} on the command line."
        )
    whole = {"state": len(study.model.states), "attractor": study.attractors}
    if any(key not in ds for key in ("kind", "survives", "mean", "n_attractors")) or any(
        ds.sizes.get(dim) != size for dim, size in whole.items()
    ):
        raise InputError(
            "curves need every variable, state and attractor of a result. Select on its axes only."
        )
    fixed = grid.parameters(ds.isel(dict.fromkeys(dims, 0)))
    axes = [Axis(axis, float(ds[axis].min()), float(ds[axis].max()), grid.is_log(ds, axis)) for axis in free]
    return Window(study, tuple(axes), {key: float(value) for key, value in fixed.items() if key not in free})

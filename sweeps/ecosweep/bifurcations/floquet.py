"""The defining systems of cycles and of their bifurcations, by single shooting.

A point z lists a place on the cycle, the shares of the window, and the logarithm of the period as a share
of the first one's. The place is where a state peaks. Under forcing it is phase 0, and the period is fixed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecosweep.bifurcations.systems import Linearised
from ecosweep.bifurcations.window import Window
from ecosweep.dynamics.steady_states import eigenvalues
from ecosweep.queries.flow import Flow
from ecosweep.queries.motion import TURN

#: The step of the finite differences: about the root of the shots' error.
STEP = 1e-6
#: Where the cycle's own equations have a smaller singular value, branches of cycles cross, or it has no size.
REGULAR = 5e-3
#: A forced cycle that comes back this near in half its period is the shorter cycle, taken twice.
DOUBLED = 1e-3

#: Each vanishes at its bifurcation. They take rows of multipliers, and are smooth where those collide.
TESTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "period-doubling": lambda mu: (1 + mu).prod(axis=1).real,
    "fold-of-cycles": lambda mu: (1 - mu).prod(axis=1).real,
    "torus": lambda mu: (1 - _pairs(mu)).prod(axis=1).real,
}


class Shots(NamedTuple):
    #: How far each orbit is from closing, and its start from the peak.
    miss: np.ndarray
    #: Without the direction along the orbit, whose multiplier is 0 here.
    monodromy: np.ndarray
    #: That direction.
    along: np.ndarray


@dataclass
class Budget:
    """The solver's steps so far. Past the limit every system is undefined, which ends any search."""

    spent: float = 0
    limit: float = np.inf


@dataclass(frozen=True, eq=False)
class Family:
    """A cycle, and those that it turns into across the window."""

    flow: Flow
    window: Window
    budget: Budget
    survives: np.ndarray
    #: The first one's period; under forcing, in periods of the forcing.
    period: float
    #: The state that peaks.
    peak: int

    @property
    def k(self) -> int:
        return len(self.window.axes)

    @property
    def present(self) -> np.ndarray:
        return ~self.flow.held(self.survives)

    @property
    def shares(self) -> slice:
        return slice(m := int(self.present.sum()), m + self.k)

    def difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """a - b, the short way round each angle."""
        difference, angles = a - b, np.flatnonzero(self.flow.angle[self.present])
        difference[..., angles] -= TURN * np.round(difference[..., angles] / TURN)
        return difference

    def periods(self, z: np.ndarray) -> np.ndarray:
        if self.flow.forced:
            return (
                self.period * self.flow.setting(self.window.values(z[:, self.shares]), self.survives).period
            )
        return self.period * np.exp(z[:, -1])

    def shoot(self, z: np.ndarray) -> Shots:
        flow, present, m = self.flow, self.present, self.shares.start
        if self.budget.spent > self.budget.limit or not np.isfinite(z).all():
            return Shots(
                *(np.full((len(z), *shape), np.nan) for shape in ([z.shape[1] - self.k], [m, m], [m]))
            )
        values = self.window.values(z[:, self.shares])
        size = flow.size(values)
        y = flow.coordinates(size, size, ~present)
        y[:, present] = z[:, :m]
        end, monodromy, rate, steps = flow.shot(self.periods(z), y, flow.setting(values, self.survives))
        self.budget.spent += steps.sum()
        miss, monodromy = self.difference(end[:, present], z[:, :m]), monodromy[:, present][:, :, present]
        along = rate[:, present] / np.linalg.norm(rate, axis=1, keepdims=True)
        if flow.forced:
            return Shots(miss, monodromy, along)
        across = np.eye(m) - along[:, :, None] * along[:, None]
        return Shots(np.c_[miss, rate[:, self.peak] * self.period / TURN], across @ monodromy, along)

    def multipliers(self, z: np.ndarray) -> np.ndarray:
        """By falling size."""
        found = eigenvalues(self.shoot(z).monodromy)
        return np.take_along_axis(found, np.argsort(-np.abs(found), axis=1), axis=1)


class Cycle:
    """A closed orbit, and one more equation in z and the multipliers."""

    def __init__(self, face: Family, test: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        self.face, self._test = face, test

    def _linearised(self, z: np.ndarray) -> Linearised:
        n = z.shape[1]
        beside = (z[:, None] + STEP * np.eye(n + 1, n, -1)).reshape(-1, n)
        miss, monodromy, _ = self.face.shoot(beside)
        found = np.column_stack([miss, self._test(beside, eigenvalues(monodromy))]).reshape(len(z), n + 1, -1)
        return found[:, 0], (found[:, 1:] - found[:, :1]).mT / STEP

    def __call__(self, z: np.ndarray) -> Linearised:
        residual, jacobian = self._linearised(z)
        length = np.abs(jacobian).max(axis=2)
        return residual / length, jacobian / length[..., None]

    def margin(self, z: np.ndarray) -> np.ndarray:
        return np.ones(len(z))


class Bifurcation(Cycle):
    def __init__(self, face: Family, type: str) -> None:
        super().__init__(face, lambda z, mu: TESTS[type](mu))
        self.type = type

    def margin(self, z: np.ndarray) -> np.ndarray:
        shots, own = self.face.shoot(z), np.nan_to_num(self._linearised(z)[1][:, :-1])
        margins = [np.linalg.svd(own, compute_uv=False)[:, -1] - REGULAR]
        if not self.face.flow.forced:
            # Where the peak becomes a trough, as through a Bautin point, the curve would retrace itself.
            margins.append(-(own[:, -1, : self.face.shares.start] * shots.along).sum(axis=1))
        elif self.type == "fold-of-cycles" and self.face.period % 2 == 0:
            # A doubled cycle's multiplier is 1 too where it meets its parent.
            half = replace(self.face, period=self.face.period / 2).shoot(z)
            margins.append(np.abs(half.miss).max(axis=1) - DOUBLED)
        if self.type == "torus":
            # Two real multipliers may also have the product 1. Their sum is then beyond 2.
            mu = eigenvalues(shots.monodromy)
            i, j = np.triu_indices(mu.shape[1], 1)
            pair = np.abs(_pairs(mu) - 1).argmin(axis=1)
            margins.append(2 - np.abs((mu[:, i] + mu[:, j])[np.arange(len(z)), pair]))
        return np.min(margins, axis=0)


def _pairs(mu: np.ndarray) -> np.ndarray:
    i, j = np.triu_indices(mu.shape[1], 1)
    return mu[:, i] * mu[:, j]

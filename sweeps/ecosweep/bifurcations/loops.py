"""An orbit that leaves a saddle and returns to it, as a boundary-value problem.

The orbit is cut off near the saddle, where it must lie in the unstable and the stable eigenspace (Beyn's
projection conditions). Between nodes it is a Radau IIA collocation polynomial, which is L-stable, so the
slow crawl away from a weak saddle takes a few intervals. Each interval's duration is an unknown, and each
node moves at right angles to the orbit. The mesh therefore follows the shape, whatever the timing does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import expm, null_space
from scipy.sparse.linalg import splu

from ecosweep.bifurcations.field import Face

#: The orbit is cut off at this share of its size from the saddle. The error goes with the square.
GAP = 1e-3
#: The third-order error estimate allowed in an interval. The method's own order is five.
DEFECT = 1e-4
#: The most that the orbit may turn in an interval, in radians, so that neighbouring sections do not cross.
BEND = 0.4
#: An orbit that needs more intervals is turning into a chain of several loops.
MAX_INTERVALS = 800

_NODES = np.array([0, (4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1])
#: From the values at the nodes to the cubic's coefficients, and to its slopes at the nodes.
_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))
_SLOPES = (np.arange(1, 4) * _NODES[:, None] ** np.arange(3)) @ _CUBIC[1:]
_RADAU = np.linalg.inv(_SLOPES[1:, 1:])


class Breakdown(ArithmeticError):
    """No loop can be solved for here: the saddle is lost, or the equations are singular."""


def unstable_mode(jacobian: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """A saddle's one unstable eigenvalue, its eigenvector, and the projector onto it."""
    if not np.isfinite(jacobian).all():
        raise Breakdown
    values, vectors = np.linalg.eig(jacobian)
    if (values.real > 0).sum() != 1:
        raise Breakdown
    mode = values.real.argmax()
    rate, right = values[mode].real, vectors[:, mode].real
    left = np.linalg.svd(jacobian - rate * np.eye(len(right)))[0][:, -1]
    return rate, right, np.outer(right, left) / (left @ right)


@dataclass(frozen=True)
class Loop:
    face: Face
    #: The first node; for each interval its three stages and the log of its duration; then the saddle's z.
    #: The orbit is relative to the saddle.
    unknowns: np.ndarray
    #: What the angles gain in one loop.
    winding: np.ndarray

    @classmethod
    def through(
        cls, face: Face, z: np.ndarray, orbit: Callable[[np.ndarray], np.ndarray], times: np.ndarray
    ) -> Loop:
        """The loop that interpolates an orbit, with nodes at the given times."""
        durations = np.diff(times)
        stages = orbit((times[:-1, None] + durations[:, None] * _NODES[1:]).ravel())
        intervals = np.column_stack([stages.reshape(len(durations), -1), np.log(durations)])
        winding = stages[-1] - face.difference(stages[-1], np.zeros(face.m))
        return cls(face, np.concatenate([orbit(times[:1])[0], intervals.ravel(), z]), winding)

    def moved(self, change: np.ndarray) -> Loop:
        return Loop(self.face, self.unknowns + change, self.winding)

    @property
    def z(self) -> np.ndarray:
        return self.unknowns[-self.face.m - self.face.k :]

    @cached_property
    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the unknowns are: the values, by (interval, node, state), and the durations."""
        m = self.face.m
        starts = np.arange(m, len(self.unknowns) - len(self.z), 3 * m + 1)
        stages = (starts[:, None] + np.arange(3 * m)).reshape(-1, 3, m)
        first = np.vstack([np.arange(m), stages[:-1, 2]])
        return np.concatenate([first[:, None], stages], axis=1), starts + 3 * m

    @cached_property
    def values(self) -> np.ndarray:
        return self.unknowns[self.layout[0]]

    @cached_property
    def durations(self) -> np.ndarray:
        return np.exp(self.unknowns[self.layout[1]])

    @cached_property
    def extent(self) -> np.ndarray:
        return np.ptp(self.values, axis=(0, 1))

    def _field(self, values: np.ndarray) -> list[np.ndarray]:
        points = np.tile(self.z, (values.size // self.face.m, 1))
        points[:, : self.face.m] += values.reshape(len(points), -1)
        return self.face.first(points)

    def solve(self, row: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step, and in two parameters the curve's tangent; `row` times these is 0 and 1."""
        m, size = self.face.m, len(self.unknowns)
        (index, timing), y, h = self.layout, self.values, self.durations[:, None, None]
        saddle = np.arange(size - len(self.z), size)
        blocks: list[tuple[np.ndarray, ...]] = []
        residual = np.zeros(size)

        def put(rows: np.ndarray, columns: np.ndarray, entries: np.ndarray | float) -> None:
            blocks.append(np.broadcast_arrays(rows, columns, entries))

        # Each stage's equation has the number of its own unknown, and each section that of its duration.
        f, df = (part.reshape(len(y), 3, *part.shape[1:]) for part in self._field(y[:, 1:]))
        stages, rise = index[:, 1:], h * (_RADAU @ f)
        residual[stages] = y[:, 1:] - y[:, :1] - rise
        coupling = -h[..., None, None] * np.einsum("il,jlaz->jialz", _RADAU, df)
        put(stages, stages, 1.0)
        put(stages, index[:, :1], -1.0)
        put(stages[..., None, None], stages[:, None, None], coupling[..., :m])
        put(stages[..., None], saddle, coupling.sum(axis=3))
        put(stages, timing[:, None, None], -rise)
        put(timing[:, None], index[:, 3], _unit(_SLOPES[3] @ y))

        (rest,), (slope,), (curvature,) = self.face.second(self.z[None])
        rate, right, projector = unstable_mode(slope[:, :m])
        speed = np.abs(slope).max(axis=1)
        residual[saddle[:m]] = rest / speed
        put(saddle[:m, None], saddle, slope / speed[:, None])

        # The projector turns with the saddle: dP = -(P dJ S + S dJ P), where S is the reduced resolvent.
        resolvent = np.linalg.inv(slope[:, :m] - rate * (np.eye(m) - projector)) - projector / rate
        change = curvature[:, :m].transpose(2, 0, 1)
        turning = -(projector @ change @ resolvent + resolvent @ change @ projector)
        across, first, last = null_space(right[None]).T, y[0, 0], y[-1, 3] - self.winding
        residual[1:m] = across @ first
        put(np.arange(m)[:, None], index[0, 0], np.vstack([right, across]))
        put(np.arange(1, m)[:, None], saddle, -across @ (turning @ projector @ first).T)
        residual[saddle[m]] = right @ projector @ last
        put(saddle[m], index[-1, 3], right @ projector)
        put(saddle[m], saddle, turning @ last @ right)

        targets = np.column_stack([-residual, np.zeros(size)])
        if row is not None:
            put(saddle[-1], np.flatnonzero(row), row[row != 0])
            targets[-1, 1] = 1
        rows, columns, entries = (np.concatenate([block[i].ravel() for block in blocks]) for i in range(3))
        if not (np.isfinite(entries).all() and np.isfinite(residual).all()):
            raise Breakdown
        try:
            step, tangent = splu(sparse.csc_array((entries, (rows, columns)), (size, size))).solve(targets).T
        except RuntimeError as error:
            raise Breakdown from error
        return step, tangent

    @property
    def gap(self) -> float:
        """How near the saddle the orbit should end. Beyond one unit the field is far from linear."""
        return GAP * min(1.0, self.extent.max())

    @property
    def closed(self) -> bool:
        return bool(
            np.linalg.norm([self.values[0, 0], self.values[-1, 3] - self.winding], axis=1).max()
            < 3 * self.gap
        )

    def remeshed(self) -> Loop:
        """The same orbit with its error spread evenly, and with its ends moved towards `gap`."""
        y, h = self._with_ends()
        m = self.face.m
        f, df = self._field(y[:, 0])
        slopes = _SLOPES @ y
        # As in Hairer and Wanner's RADAU5, the defect is damped in the stiff directions.
        damping = np.eye(m) - _RADAU[0, 0] * h[:, None, None] * df[:, :, :m]
        defect = np.linalg.solve(damping, _RADAU[0, 0] * (h[:, None] * f - slopes[:, 0])[..., None])
        size = np.linalg.norm(self.face.difference(y[:, 2], np.zeros(m)), axis=1).clip(self.gap, 1)
        error = np.linalg.norm(defect[..., 0], axis=1) / (DEFECT * size)
        bend = np.arccos((_unit(slopes[:, 0]) * _unit(slopes[:, 3])).sum(axis=1).clip(-1, 1))
        # No interval grows by more than half or splits in more than four, so that the mesh changes gently.
        pieces = np.r_[0, np.maximum(error**0.25, bend / BEND).clip(0.7, 4).cumsum()]
        if not pieces[-1] < MAX_INTERVALS:
            raise Breakdown
        old, cubics = np.r_[0, h.cumsum()], _CUBIC @ y

        def orbit(times: np.ndarray) -> np.ndarray:
            j = (np.searchsorted(old, times) - 1).clip(0, len(h) - 1)
            return np.einsum("tp,tpa->ta", ((times - old[j]) / h[j])[:, None] ** np.arange(4), cubics[j])

        times = np.interp(np.linspace(0, pieces[-1], int(pieces[-1]) + 2), pieces, old)
        return Loop.through(self.face, self.z, orbit, times)

    def _with_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The intervals, less those too near the saddle, plus some from the linear flow if an end is far."""
        y, h = self.values, self.durations
        keep = np.linalg.norm(self.face.difference(y, np.zeros(self.face.m)), axis=2).max(axis=1) > self.gap
        span = slice(keep.argmax(), len(keep) - keep[::-1].argmax())
        values, durations = list(y[span]), list(h[span])
        jacobian = self.face.first(self.z[None])[1][0, :, : self.face.m]
        rate, _, projector = unstable_mode(jacobian)
        if np.linalg.norm(values[0][0]) > 2 * self.gap:
            values.insert(0, np.exp(_NODES - 1)[:, None] * values[0][0])
            durations.insert(0, 1 / rate)
        stable = jacobian - rate * projector
        end = values[-1][3] - self.winding
        if (radius := np.linalg.norm(end)) > 2 * self.gap:
            while np.linalg.norm(end) > radius / 2 and len(values) < MAX_INTERVALS:
                durations.append(np.linalg.norm(end) / np.linalg.norm(stable @ end) / 2)
                flow = expm(stable * (durations[-1] * _NODES)[:, None, None]) @ end
                values.append(flow + self.winding)
                end = flow[3] - projector @ flow[3]
        return np.array(values), np.array(durations)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

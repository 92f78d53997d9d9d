"""An orbit that leaves a saddle and returns to it, as a boundary-value problem.

The orbit is cut off near the saddle, where it must lie in the unstable and the stable eigenspace (Beyn's
projection conditions). Between nodes it is a Radau IIA collocation polynomial, which is L-stable, so the
slow crawl away from a weak saddle takes a few intervals. Each interval's duration is an unknown, chosen to
minimise the squares of the nodes' slides along the orbit and of the durations' own changes. The mesh thus
follows the shape, whatever the timing does, and a sharp corner takes its nodes with it.

Angles and lengths are taken in a frame in which the loop is round: near a Bogdanov-Takens point it is a
needle in the model's own coordinates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import splu

from ecosweep.bifurcations.field import Face

#: The orbit is cut off this far from the saddle, in its frame. The error goes with the square.
GAP = 1e-3
#: The third-order error estimate allowed in an interval. The method's own order is five.
DEFECT = 1e-5
#: The most that the orbit may turn in an interval, in radians.
BEND = 0.4
#: A node that slides this far along the orbit, in its frame, costs as much as a duration that changes e-fold.
SLIDE = 2.0
#: An orbit that needs more intervals is turning into a chain of several loops.
MAX_INTERVALS = 600
#: An unstable eigenvalue below this share of the largest is spoilt by rounding.
WEAK = 1e-9

_NODES = np.array([0, (4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1])
#: From the values at the nodes to the cubic's coefficients, and to its slopes at the nodes.
_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))
_SLOPES = (np.arange(1, 4) * _NODES[:, None] ** np.arange(3)) @ _CUBIC[1:]
_RADAU = np.linalg.inv(_SLOPES[1:, 1:])


class Breakdown(np.linalg.LinAlgError):
    """No loop can be solved for here: the saddle is lost, or the equations are singular."""


def unstable_mode(jacobian: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """A saddle's one unstable eigenvalue, with its right and left eigenvectors, whose product is one."""
    values, vectors = np.linalg.eig(jacobian)
    if (values.real > 0).sum() != 1 or values.real.max() < WEAK * np.abs(values).max():
        raise Breakdown
    mode = values.real.argmax()
    rate, right = values[mode].real, vectors[:, mode].real
    left = np.linalg.svd(jacobian - rate * np.eye(len(right)))[0][:, -1]
    return rate, right, left / (left @ right)


@dataclass(frozen=True)
class Loop:
    face: Face
    #: The first node; for each interval its three stages and the log of its duration; then the saddle's z.
    unknowns: np.ndarray
    #: A point y of the orbit stands for the states `saddle + frame @ y`.
    frame: np.ndarray
    #: Where the orbit ends. That is the origin, unless an angle goes round.
    home: np.ndarray

    @classmethod
    def through(
        cls, face: Face, z: np.ndarray, orbit: Callable[[np.ndarray], np.ndarray], times: np.ndarray
    ) -> Loop:
        """The loop that interpolates an orbit, given relative to the saddle, with nodes at these times."""
        durations = np.diff(times)
        path = orbit(np.r_[times[0], (times[:-1, None] + durations[:, None] * _NODES[1:]).ravel()])
        axes = np.linalg.svd(path - path.mean(axis=0), full_matrices=False)[2].T
        widths = np.ptp(path @ axes, axis=0)
        # A loop may be flat in all directions but two. Beyond one unit, the field is far from linear.
        widths = np.minimum(np.maximum(widths, widths[1]), 1)
        y = path @ axes / widths
        winding = path[-1] - face.difference(path[-1], np.zeros(face.m))
        intervals = np.column_stack([y[1:].reshape(len(durations), -1), np.log(durations)])
        return cls(face, np.concatenate([y[0], intervals.ravel(), z]), axes * widths, winding @ axes / widths)

    def moved(self, change: np.ndarray) -> Loop:
        return replace(self, unknowns=self.unknowns + change)

    @property
    def z(self) -> np.ndarray:
        return self.unknowns[-self.face.m - self.face.k :]

    @property
    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the unknowns are: the values, by (interval, node, state), and the durations."""
        return _layout(self.face.m, len(self.unknowns) - len(self.z))

    @cached_property
    def values(self) -> np.ndarray:
        return self.unknowns[self.layout[0]]

    @cached_property
    def durations(self) -> np.ndarray:
        return np.exp(self.unknowns[self.layout[1]])

    @cached_property
    def extent(self) -> np.ndarray:
        """In each of the face's own coordinates."""
        return np.ptp(self.values @ self.frame.T, axis=(0, 1))

    @property
    def trusted(self) -> bool:
        """Both ends are at the saddle, and the mesh is fine: a coarse one has solutions that no orbit has."""
        closed = self._radius(self.values[[0, -1], [0, 3]]).max() < 3 * GAP
        return bool(closed and self._roughness(self.values, self.durations).max() < 2)

    def _radius(self, y: np.ndarray) -> np.ndarray:
        return np.minimum(np.linalg.norm(y, axis=-1), np.linalg.norm(y - self.home, axis=-1))

    def _field(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the frame, at rows of y and then at the saddle: the rates, and their derivatives by y and z."""
        m, inverse = self.face.m, np.linalg.inv(self.frame)
        points = np.tile(self.z, (len(y) + 1, 1))
        points[:-1, :m] += y @ self.frame.T
        f, df = self.face.first(points)
        by_z = inverse @ df
        return f @ inverse.T, by_z[..., :m] @ self.frame, by_z

    def solve(self, row: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step, and in two parameters the curve's tangent; `row` times these is 0 and 1."""
        m, size = self.face.m, len(self.unknowns)
        (index, timing), y, h = self.layout, self.values, self.durations[:, None, None]
        saddle, stages = np.arange(size - len(self.z), size), index[:, 1:]
        field = self._field(y[:, 1:].reshape(-1, m))
        f, by_y, by_z = (part[:-1].reshape(len(y), 3, *part.shape[1:]) for part in field)
        rest, jacobian, slope = (part[-1] for part in field)
        rate, right, left = unstable_mode(jacobian)
        across, speed = np.linalg.svd(right[None])[2][1:], np.abs(slope).max(axis=1)

        # Each stage's equation has the number of its own unknown, and each node's slide that of a duration.
        rise, targets = h * (_RADAU @ f), np.zeros((size, 2))
        targets[stages, 0] = y[:, :1] + rise - y[:, 1:]
        targets[1:m, 0] = -across @ y[0, 0]
        targets[saddle[:m], 0] = -rest / speed
        targets[saddle[m], 0] = _unit(left) @ (self.home - y[-1, 3])
        coupling = (-h * _RADAU)[:, :, None, :, None] * by_y.transpose(0, 2, 1, 3)[:, None]
        slide = SLIDE * self._radius(y[:, 3]).clip(GAP, 1)
        first, last = y[0, 0], y[-1, 3] - self.home
        turning = self._turning(jacobian, rate, np.outer(right, left))
        blocks: list[tuple[np.ndarray, ...]] = [
            (stages[..., None, None], stages[:, None, None], coupling + np.eye(3 * m).reshape(3, m, 3, m)),
            (stages, index[:, :1], np.full(stages.shape, -1.0)),
            (stages, timing[:, None, None], -rise),
            (stages[..., None], saddle, -h[..., None] * np.einsum("il,jlaz->jiaz", _RADAU, by_z)),
            (timing[:, None], index[:, 3], _SLOPES[3] @ y / slide[:, None] ** 2),
            (timing[:-1], timing[:-1], np.ones(len(y) - 1)),
            (timing[:-1], timing[1:], -self.durations[:-1] / self.durations[1:]),
            (np.arange(m)[:, None], index[0, 0], np.vstack([right, across])),
            (np.arange(1, m)[:, None], saddle, -across @ (turning @ right).T * (left @ first)),
            (saddle[:m, None], saddle, slope / speed[:, None]),
            (saddle[m], index[-1, 3], _unit(left)),
            (saddle[m], saddle, turning @ last @ _unit(left)),
        ]
        if row is not None:
            blocks.append((saddle[-1], np.flatnonzero(row), row[row != 0]))
            targets[-1, 1] = 1
        step, tangent = _solve_sparse(blocks, targets).T
        return step, tangent

    def _turning(self, jacobian: np.ndarray, rate: float, projector: np.ndarray) -> np.ndarray:
        """The unstable projector's derivatives by z: -(P dJ S + S dJ P), with the reduced resolvent S."""
        m = self.face.m
        curvature = self.face.second(self.z[None])[2][0, :, :m].transpose(2, 0, 1)
        change = np.linalg.inv(self.frame) @ curvature @ self.frame
        resolvent = np.linalg.inv(jacobian - rate * (np.eye(m) - projector)) - projector / rate
        return -(projector @ change @ resolvent + resolvent @ change @ projector)

    def _roughness(self, y: np.ndarray, h: np.ndarray) -> np.ndarray:
        """The number of pieces that each interval should be cut into."""
        f, by_y, _ = self._field(y[:, 0])
        slopes = _SLOPES @ y
        # As in Hairer and Wanner's RADAU5, the defect is damped in the stiff directions.
        damping = np.eye(self.face.m) - _RADAU[0, 0] * h[:, None, None] * by_y[:-1]
        defect = np.linalg.solve(damping, _RADAU[0, 0] * (h[:, None] * f[:-1] - slopes[:, 0])[..., None])
        error = np.linalg.norm(defect[..., 0], axis=1) / (DEFECT * self._radius(y[:, 2]).clip(GAP, 1))
        bend = np.arccos((_unit(slopes[:, 0]) * _unit(slopes[:, 3])).sum(axis=1).clip(-1, 1))
        return np.maximum(error**0.25, bend / BEND)

    def remeshed(self) -> Loop:
        """The same orbit in a fresh frame, with its error spread evenly and its ends moved towards GAP."""
        y, h = self._with_ends()
        # No interval grows by more than half or splits in more than four, so that the mesh changes gently.
        pieces = np.r_[0, self._roughness(y, h).clip(0.7, 4).cumsum()]
        if not 4 < pieces[-1] < MAX_INTERVALS:
            raise Breakdown
        old, cubics = np.r_[0, h.cumsum()], _CUBIC @ y @ self.frame.T

        def orbit(times: np.ndarray) -> np.ndarray:
            j = (np.searchsorted(old, times) - 1).clip(0, len(h) - 1)
            return np.einsum("tp,tpa->ta", ((times - old[j]) / h[j])[:, None] ** np.arange(4), cubics[j])

        times = np.interp(np.linspace(0, pieces[-1], int(pieces[-1]) + 2), pieces, old)
        return Loop.through(self.face, self.z, orbit, times)

    def _with_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The intervals, less those too near the saddle, plus some from the linear flow if an end is far."""
        keep = self._radius(self.values).max(axis=1) > GAP
        span = slice(keep.argmax(), len(keep) - keep[::-1].argmax())
        values, durations = list(self.values[span]), list(self.durations[span])
        jacobian = self._field(np.empty((0, self.face.m)))[1][0]
        rate, right, left = unstable_mode(jacobian)
        if np.linalg.norm(values[0][0]) > 2 * GAP:
            values.insert(0, np.exp(_NODES - 1)[:, None] * values[0][0])
            durations.insert(0, 1 / rate)
        stable = jacobian - rate * np.outer(right, left)
        end = values[-1][3] - self.home
        if (radius := np.linalg.norm(end)) > 2 * GAP:
            while np.linalg.norm(end) > radius / 3 and len(values) < MAX_INTERVALS:
                durations.append(np.linalg.norm(end) / np.linalg.norm(stable @ end) / 2)
                flow = expm(stable * (durations[-1] * _NODES)[:, None, None]) @ end
                values.append(flow + self.home)
                end = flow[3] - right * (left @ flow[3])
        return np.array(values), np.array(durations)


@lru_cache(maxsize=64)
def _layout(m: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.arange(m, size, 3 * m + 1)
    stages = (starts[:, None] + np.arange(3 * m)).reshape(-1, 3, m)
    first = np.vstack([np.arange(m), stages[:-1, 2]])
    return np.concatenate([first[:, None], stages], axis=1), starts + 3 * m


def _solve_sparse(blocks: list[tuple[np.ndarray, ...]], targets: np.ndarray) -> np.ndarray:
    """Each block is (rows, columns, entries), with the first two broadcast to the shape of the third."""
    entries = np.concatenate([block[2].ravel() for block in blocks])
    if not (np.isfinite(entries).all() and np.isfinite(targets).all()):
        raise Breakdown
    rows, columns = (
        np.concatenate([(block[i] + np.zeros(block[2].shape, int)).ravel() for block in blocks])
        for i in range(2)
    )
    try:
        return splu(sparse.csc_array((entries, (rows, columns)), (len(targets),) * 2)).solve(targets)
    except RuntimeError as error:
        raise Breakdown from error


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

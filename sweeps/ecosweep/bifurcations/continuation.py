"""Newton's method on batches of points, and pseudo-arclength continuation of a defining system."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ecosweep.bifurcations.systems import Linearised
from ecosweep.dynamics.steady_states import CONVERGED, NOISE

#: The longest Newton step, about a factor of three in a density or the whole window.
TRUST = 1.0
#: How far outside the window a point may lie and still count as on its edge.
EDGE = 1e-9
#: A tenth of the promised distance between a polyline and its curve, as a share of the window.
SAG = 1e-6
#: The same for the states, which only serve to tell one curve from another.
STATE_SAG = 1e-3
#: The longest chord, as a share of the window: a midpoint cannot reveal an S-bend in a long one.
CHORD = 0.01
#: The longest step in the window, and the most that the tangent may turn in one, in radians.
STRIDE, TURN = 0.1, 0.3
#: A curve that needs shorter steps has met a singularity or a kink in the rates.
SHORTEST = 1e-8
#: A guard against curves that wind for ever. Ordinary ones take under a hundred steps.
MAX_STEPS = 1500

Test = Callable[[np.ndarray], np.ndarray]


class Space(Protocol):
    """Where the points z lie: `shares` picks the k parameters among their coordinates."""

    @property
    def k(self) -> int: ...
    @property
    def shares(self) -> slice: ...
    def difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray: ...


class System(Protocol):
    """A defining system, of equilibria or of cycles."""

    @property
    def face(self) -> Space: ...
    def __call__(self, z: np.ndarray) -> Linearised: ...
    def margin(self, z: np.ndarray) -> np.ndarray: ...


def newton(
    system: System, z: np.ndarray, normal: np.ndarray | None = None, iterations: int = 8
) -> tuple[np.ndarray, np.ndarray]:
    """Solutions near the rows of z, and the length of each last step: under CONVERGED for a solution.

    Each row moves at right angles to its `normal`, or without one by the shortest way.
    """
    z, last = z.copy(), np.full(len(z), np.inf)
    active = np.arange(len(z))
    rank = z.shape[1] - (system.face.k - 1 if normal is None else 0)
    for _ in range(iterations):
        if not active.size:
            break
        residual, jacobian = system(z[active])
        if normal is not None:
            residual = np.column_stack([residual, np.zeros(len(active))])
            jacobian = np.concatenate([jacobian, normal[active, None]], axis=1)
        finite = np.isfinite(residual).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
        last[active[~finite]] = np.inf
        active, residual = active[finite], residual[finite]
        u, s, vt = np.linalg.svd(jacobian[finite], full_matrices=False)
        step = np.einsum("brz,br->bz", vt[:, :rank], (np.einsum("ber,be->br", u, residual) / s)[:, :rank])
        length = np.abs(step).max(axis=1)
        z[active] -= step * np.minimum(1, TRUST / length)[:, None]
        length = np.maximum(length, np.abs(residual).max(axis=1) / z.shape[1])
        last[active] = np.where((0.7 * last[active] < length) & (length < NOISE), CONVERGED, length)
        # What has strayed a whole window away will not come back.
        near = np.abs(z[active, system.face.shares] - 0.5).max(axis=1) < 1.5
        active = active[(last[active] > CONVERGED) & near]
    return z, last


def inside(shares: np.ndarray) -> np.ndarray:
    return np.abs(shares - 0.5).max(axis=-1) <= 0.5 + EDGE


def follow(system: System, seed: np.ndarray, coarseness: float = 1, shortest: float = SHORTEST) -> np.ndarray:
    """The whole curve through a solution, as far as the window goes, as a dense polyline.

    `coarseness` lengthens its chords, and their sag by its square. It ends at steps under `shortest`.
    """
    tangent = tangent_at(system, seed)
    forward, closed = _trace(system, seed, tangent, shortest)
    backward = [seed] if closed else _trace(system, seed, -tangent, shortest)[0]
    return _densify(system, np.array(backward[:0:-1] + forward), coarseness, shortest)


def locate(system: System, a: np.ndarray, b: np.ndarray, test: Test) -> np.ndarray | None:
    """The point between two neighbours on a curve at which a test changes sign."""
    from scipy.optimize import brentq

    normal = ((b - a) / np.linalg.norm(b - a))[None]

    def point(share: float) -> np.ndarray:
        return newton(system, (a + share * (b - a))[None], normal)[0]

    try:
        return point(brentq(lambda share: test(point(share))[0], 0, 1, xtol=CONVERGED, disp=False))[0]
    except ValueError:  # The sign change was rounding error, or the test is undefined in between.
        return None


def tangent_at(system: System, z: np.ndarray) -> np.ndarray:
    jacobian = system(z[None])[1][0]
    return np.linalg.svd(jacobian)[2][-1] if np.isfinite(jacobian).all() else np.full_like(z, np.nan)


def _trace(
    system: System, seed: np.ndarray, tangent: np.ndarray, shortest: float
) -> tuple[list[np.ndarray], bool]:
    """Points in one direction, and whether they came back to the seed."""
    shares = system.face.shares
    points, step = [seed], STRIDE / 4
    for _ in range(MAX_STEPS):
        z = points[-1]
        # Steps may grow with the distance covered, since a face lies at infinity in logarithms.
        reach = np.maximum(TRUST, np.abs(z - seed) / 2)
        step = min(step, STRIDE / np.linalg.norm(tangent[shares]), 1 / np.abs(tangent / reach).max())
        if step < shortest:
            break
        guess = z + step * tangent
        (new,), (last,) = newton(system, guess[None], tangent[None])
        if not (last <= CONVERGED and np.linalg.norm(new - guess) < TURN * step):
            step /= 3
            continue
        heading = tangent_at(system, new)
        turn = np.arccos(np.minimum(1, abs(heading @ tangent)))
        leaves = not inside(new[shares])
        landed = _land(system, z, new) if leaves else new
        if not turn < TURN or landed is None:
            step /= 2
            continue
        if np.linalg.norm(landed - z) < CONVERGED:
            break
        if not system.margin(landed[None])[0] > 0:
            end = locate(system, z, landed, system.margin)
            return points + ([] if end is None else [end]), False
        home = system.face.difference(seed, z)
        along = home @ (landed - z) / np.linalg.norm(landed - z) ** 2
        if len(points) > 3 and 0 < along <= 1:
            (there,), _ = newton(system, (z + (home @ tangent) * tangent)[None], tangent[None])
            if np.linalg.norm(there - z - home) < SAG:
                return [*points, z + home], True
        points.append(landed)
        # The states run on while the parameters stand still: the curve has reached a face, or infinity.
        if leaves or (step > TRUST / 2 and np.linalg.norm((new - z)[shares]) < CONVERGED):
            break
        tangent = heading * np.sign(heading @ tangent)
        step *= np.clip(0.6 * TURN / turn, 0.5, 2)
    return points, False


def _land(system: System, within: np.ndarray, beyond: np.ndarray) -> np.ndarray | None:
    """Where the curve between two points leaves the window."""
    shares = system.face.shares
    a, b = within[shares], beyond[shares]
    part = np.where(np.abs(b - 0.5) > 0.5 + EDGE, (np.clip(b, 0, 1) - a) / (b - a), np.inf)
    guess = within + part.min() * (beyond - within)
    if part.min() * np.linalg.norm(b - a) < EDGE:
        return within
    (z,), (last,) = newton(system, guess[None], np.eye(len(guess))[[shares.start + part.argmin()]])
    near = np.linalg.norm(z - guess) < np.linalg.norm(beyond - within)
    return z if last <= CONVERGED and near and inside(z[shares]) else None


def _densify(system: System, z: np.ndarray, coarseness: float, shortest: float) -> np.ndarray:
    """Halve every chord that sags, all at once, until none does."""
    shares = system.face.shares
    rough = np.arange(len(z) - 1)
    while rough.size:
        chord = z[rough + 1] - z[rough]
        length = np.linalg.norm(chord, axis=1)
        centre = z[rough] + chord / 2
        middle, last = newton(system, centre, chord / length[:, None])
        offset, flat = middle - centre, chord[:, shares]
        sag = _sag(flat, offset[:, shares])
        miss = np.linalg.norm(offset, axis=1)
        # Halving a chord quarters its sag.
        excess = np.max([sag / SAG, miss / STATE_SAG, (np.linalg.norm(flat, axis=1) / CHORD) ** 2], axis=0)
        halve, again = excess > coarseness**2, excess > 4 * coarseness**2
        halve &= (last <= CONVERGED) & (miss < TURN * length) & (length > shortest)
        z = np.insert(z, rough[halve] + 1, middle[halve], axis=0)
        first = (rough[halve] + np.arange(halve.sum()))[again[halve]]
        rough = np.sort(np.concatenate([first, first + 1]))
    return z


def _sag(chord: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """How far from each chord the parabola through its ends and its middle goes. At a cusp it overshoots."""
    t = np.linspace(-0.45, 0.45, 11)[:, None, None]
    arc = t * chord + (1 - 4 * t**2) * offset
    along = np.nan_to_num((arc * chord).sum(axis=2) / (chord**2).sum(axis=1)).clip(-0.5, 0.5)
    return np.linalg.norm(arc - along[..., None] * chord, axis=2).max(axis=0)

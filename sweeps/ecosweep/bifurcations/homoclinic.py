"""Homoclinic curves. The evidence is the orbit itself: a curve gets this name only where a loop is solved for.

A saddle's unstable manifold that comes back near it is the first guess. Only saddles with one unstable
direction are tried, since only their loops can end a stable cycle.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from ecosweep.bifurcations.continuation import CHORD, MAX_STEPS, SAG, STRIDE, inside
from ecosweep.bifurcations.curve import Curve, distance
from ecosweep.bifurcations.field import Face, Field
from ecosweep.bifurcations.loops import GAP, Breakdown, Loop, unstable_mode

#: A manifold has come back when it is within this share of its greatest distance from the saddle.
RETURNED = 0.6
#: The tolerance and the steps of the first guess, which Newton's method will correct anyway.
SHOT, SHOT_STEPS = 1e-6, 3000
#: A Newton step this short, relative to the loop, is the last. It leaves an error of about its square.
SOLVED = 1e-4
#: The cubic term allowed in one step, as a share of the window. Hermite interpolation is off by far less.
CUBIC = 3e-5
#: Two loops this close in the window are one.
SAME = 1e-4
#: A curve that moves less than this in several steps has reached a limit, such as a heteroclinic cycle.
STILL = 1e-6
#: A shrinking loop this near a Bogdanov-Takens point is joined to it by a straight line.
ARRIVED = 2e-3
#: Relative to a loop's own size, a step this short means that the continuation is stuck.
SHORTEST = 1e-5


class HomoclinicCurves:
    """All that has been found so far. `search` adds to it."""

    def __init__(self, field: Field):
        self.field = field
        self.curves: list[Curve] = []

    def search(self, shares: np.ndarray, takens: np.ndarray, survivors: int | None = None) -> None:
        """Look for loops from the saddles at some points. Curves may end at the Bogdanov-Takens points."""
        for face, saddles in self.field.equilibria(shares):
            if face.m < 2 or survivors not in (None, face.survivors):
                continue
            for guess in (guess for z in saddles for guess in _guesses(face, z)):
                loop = _close(guess)
                if loop is None or not inside(loop.z[face.shares]):
                    continue
                point = loop.z[None, face.shares]
                if any(c.cycle == face.survivors and distance(point, c.points) < SAME for c in self.curves):
                    continue
                z = _follow(loop, takens) if face.k == 2 else loop.z[None]
                self.curves.append(
                    Curve("homoclinic", z[:, face.shares], (), face.survivors, _attracts(face, z))
                )


def _attracts(face: Face, z: np.ndarray) -> np.ndarray:
    """Whether the cycle beside a loop is stable. It spends nearly all its time at the saddle."""
    growth = face.eigenvalues(z).real
    return (np.sort(growth[:, : face.m])[:, -2:].sum(axis=1) < 0) & (growth[:, face.m :] < 0).all(axis=1)


def _guesses(face: Face, z: np.ndarray) -> Iterator[Loop]:
    """Each branch of the unstable manifold that returns, up to where it starts to leave again."""
    jacobian = face.first(z[None])[1][0, :, : face.m]
    try:
        rate, right, projector = unstable_mode(jacobian)
    except Breakdown:
        return
    # Far longer than any one loop takes, even with slow contraction.
    horizon = 200 / np.abs(np.linalg.eigvals(jacobian).real).clip(rate * GAP).min()
    origin, padding = np.zeros(face.m), np.zeros(face.k)
    for start in (GAP * right / 10, -GAP * right / 10):
        solver = LSODA(
            lambda _, y: face.rates((z + np.concatenate([y, padding]))[None])[0][0],
            0.0, start, horizon, rtol=SHOT, atol=SHOT * GAP,
        )  # fmt: skip
        times, path, radii, widest = [0.0], [start], [0.0], 0.0
        with warnings.catch_warnings(action="ignore"):
            while solver.status == "running" and len(times) < SHOT_STEPS:
                solver.step()
                radius = float(np.linalg.norm(face.difference(solver.y, origin)))
                passed = radii[-1] < min(radius, RETURNED * widest)
                if passed or not (np.isfinite(radius) and solver.t > times[-1]):
                    break
                times.append(solver.t)
                path.append(solver.y)
                radii.append(radius)
                widest = max(widest, radius)
        if not radii[-1] < RETURNED * widest:
            continue
        offset = face.difference(np.array(path), origin)
        leaving = offset @ projector.T
        ratio = np.linalg.norm(leaving, axis=1) / np.linalg.norm(offset - leaving, axis=1)
        # End where the orbit is best aligned with the stable eigenspace, or else where it last is well so.
        near = np.arange(np.flatnonzero(np.array(radii) >= RETURNED * widest)[-1], len(times))
        end = near[ratio[near] <= max(0.3, ratio[near].min())][-1]
        nodes = np.unique(np.r_[times[:end:3], times[end]])
        if len(nodes) > 3:
            yield Loop.through(face, z, CubicSpline(times, path), nodes)


def _correct(loop: Loop, row: np.ndarray | None, iterations: int) -> tuple[Loop, np.ndarray, int]:
    """A solution, the tangent and the steps taken. Without a row, the parameters move as little as they can."""
    k = loop.face.k
    free = row is None and k == 2
    if free:
        row = np.r_[np.zeros(len(loop.unknowns) - 2), np.cos(1), np.sin(1)]
    for iteration in range(1, iterations + 1):
        step, tangent = loop.solve(row)
        if free:
            step -= tangent * (step[-2:] @ tangent[-2:]) / (tangent[-2:] @ tangent[-2:])
        index, timing = loop.layout
        length = max(
            np.abs(step[index]).max() / loop.extent.max() * 2,
            np.abs(step[timing]).max(),
            np.abs(step[-len(loop.z) : -k]).max(),
            np.abs(step[-k:]).max() / STRIDE,
        )
        loop = loop.moved(step / max(1, length))
        if length < SOLVED:
            return loop, tangent, iteration
    raise Breakdown


def _close(loop: Loop) -> Loop | None:
    """Solve with the ends where they are, and draw them in to the saddle by stages."""
    with suppress(Breakdown, np.linalg.LinAlgError):
        for _ in range(24):
            loop = _correct(loop, None, 20)[0]
            if loop.closed:
                return _correct(loop.remeshed(), None, 20)[0]
            loop = loop.remeshed()
    return None


def _outline(loop: Loop) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns that measure progress on any mesh, with weights: each state's extremes, then z.

    The parameters alone would not do, since a loop can grow tenfold while they barely move.
    """
    m, size = loop.face.m, len(loop.unknowns)
    values, index = loop.values.reshape(-1, m), loop.layout[0].reshape(-1, m)
    extremes = index[[values.argmin(axis=0), values.argmax(axis=0)], np.arange(m)].ravel()
    weights = 0.2 / loop.extent.clip(loop.extent.max() / 100)
    return np.r_[extremes, size - len(loop.z) : size], np.r_[weights, weights, [0.2] * m, 1, 1]


def _follow(loop: Loop, takens: np.ndarray) -> np.ndarray:
    """The saddle's z along the whole curve."""
    index, weights = _outline(loop)
    heading = _correct(loop, None, 20)[1][index] * weights
    forward, closed = _trace(loop, heading, takens)
    backward = forward[:1] if closed else _trace(loop, -heading, takens)[0]
    return np.vstack([backward[:0:-1], forward])


def _trace(loop: Loop, heading: np.ndarray, takens: np.ndarray) -> tuple[np.ndarray, bool]:
    """Pseudo-arclength continuation in one direction, and whether it came back to its start."""
    face, seed = loop.face, loop
    path, visited, step = [loop.z[None]], [loop.z[face.shares]], STRIDE / 10
    with suppress(Breakdown, np.linalg.LinAlgError):
        for _ in range(MAX_STEPS // 4):
            before = loop.extent.max()
            loop, heading, step, piece = _advance(loop.remeshed(), heading, step)
            here = piece[-1, face.shares]
            if not (within := inside(piece[:, face.shares])).all():
                return np.vstack(
                    [*path, _clipped(face, np.vstack([path[-1][-1], piece]), within.argmin())]
                ), False
            back = distance(visited[0][None], np.vstack([visited[-1], piece[:, face.shares]]))[0] < 10 * SAG
            if back and np.ptp(visited, axis=0).max() > CHORD and np.allclose(loop.extent, seed.extent, 0.3):
                last = np.linalg.norm(piece[:, face.shares] - visited[0], axis=1).argmin()
                return np.vstack([*path, piece[:last], seed.z]), True
            path.append(piece)
            visited.append(here)
            apart = np.linalg.norm(takens - here, axis=1)
            if apart.min(initial=1) < ARRIVED and loop.extent.max() < before:
                return np.vstack([*path, np.r_[loop.z[: face.m], takens[apart.argmin()]]]), False
            if len(visited) > 12 and np.ptp(visited[-12:], axis=0).max() < STILL:
                break
    return np.vstack(path), False


def _advance(loop: Loop, heading: np.ndarray, step: float) -> tuple[Loop, np.ndarray, float, np.ndarray]:
    """One step: the new loop, heading and step length, and the saddle's z along the way."""
    face, n = loop.face, len(loop.z)
    index, weights = _outline(loop)
    row = np.zeros(len(loop.unknowns))
    np.add.at(row, index, weights * heading / np.linalg.norm(heading))
    correction, tangent = loop.solve(row)
    start = loop.moved(correction)
    step = min(step, STRIDE / np.linalg.norm(tangent[index] * weights))
    while step > SHORTEST:
        try:
            new, slope, iterations = _correct(start.moved(step * tangent), row, 7)
        except (Breakdown, np.linalg.LinAlgError):
            step /= 3
            continue
        cubic = np.linalg.norm((new.z - start.z - step * (tangent + slope)[-n:] / 2)[face.shares]) / CUBIC
        if cubic > 1:
            step /= 2
            continue
        spline = CubicHermiteSpline([0, step], [start.z, new.z], [tangent[-n:], slope[-n:]])
        bow = step * np.linalg.norm((slope - tangent)[-2:]) / 8 + cubic * CUBIC
        count = max(np.sqrt(bow / SAG), np.linalg.norm((new.z - start.z)[face.shares]) / CHORD)
        piece = spline(np.linspace(0, step, int(count) + 2)[1:])
        growth = min(2 if iterations < 4 else 1.3 if iterations < 6 else 0.7, 0.8 / np.cbrt(cubic))
        return new, slope[index] * weights, step * growth, piece
    raise Breakdown


def _clipped(face: Face, z: np.ndarray, last: int) -> np.ndarray:
    """The points after the first, up to the edge of the window, which is crossed just after `last`."""
    chord = z[last + 1] - z[last]
    a, b = z[last, face.shares], z[last + 1, face.shares]
    part = np.where(np.abs(b - 0.5) > 0.5, (np.clip(b, 0, 1) - a) / (b - a), np.inf).min()
    return np.vstack([z[1 : last + 1], z[last] + max(part, 0) * chord])

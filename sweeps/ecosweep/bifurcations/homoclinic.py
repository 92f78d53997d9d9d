"""Homoclinic curves. The evidence is the orbit itself: the name is given only where a loop is solved for.

Only saddles with one unstable direction are tried, since only their loops can end a stable cycle.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ecosweep.bifurcations.continuation import CHORD, MAX_STEPS, SAG, STRIDE, inside
from ecosweep.bifurcations.curve import Curve, distance
from ecosweep.bifurcations.field import Face, Field
from ecosweep.bifurcations.loops import Breakdown, Loop
from ecosweep.bifurcations.manifolds import guesses

#: A Newton step this short, relative to the loop, is the last. It leaves an error of about its square.
SOLVED = 1e-3
#: The cubic term allowed in one step, as a share of the window. Hermite interpolation is off by far less.
CUBIC = 5e-5
#: Two loops this close in the window are one.
SAME = 1e-4
#: A curve that moves less than this in several steps has reached a limit, such as a heteroclinic cycle.
STILL = 1e-6
#: A shrinking loop this near a Bogdanov-Takens point is joined to it by a straight line.
ARRIVED = 2e-3
#: A loop that changes by its own size has made as much progress as one that moves this far in the window.
SHAPE = 0.2
#: Relative to a loop's own size, a step this short means that the continuation is stuck.
SHORTEST = 1e-5


class HomoclinicCurves:
    """All that has been found so far. `search` adds to it."""

    def __init__(self, field: Field, takens: np.ndarray):
        """`takens` holds the Bogdanov-Takens points, at which curves may end."""
        self.field, self.takens = field, takens
        self.curves: list[Curve] = []

    def at_takens(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[:, None] - self.takens, axis=2).min(axis=1, initial=1) < SAME

    def search(self, shares: np.ndarray, survivors: int) -> bool:
        """Look for loops from the saddles with these survivors at some points. True if any is new."""
        count = len(self.curves)
        for face, saddles in self.field.equilibria(shares):
            if face.m < 2 or survivors != face.survivors:
                continue
            for guess in (guess for z in saddles for guess in guesses(face, z)):
                loop = _close(guess)
                if loop is None or not inside(point := loop.z[None, face.shares]):
                    continue
                if any(c.cycle == survivors and distance(point, c.points) < SAME for c in self.curves):
                    continue
                z = _follow(loop, self.takens) if face.k == 2 else loop.z[None]
                self.curves.append(Curve("homoclinic", z[:, face.shares], (), survivors, _attracts(face, z)))
        return len(self.curves) > count


def _attracts(face: Face, z: np.ndarray) -> np.ndarray:
    """Whether the cycle beside a loop is stable. It spends nearly all its time at the saddle."""
    growth = face.eigenvalues(z).real
    return (np.sort(growth[:, : face.m])[:, -2:].sum(axis=1) < 0) & (growth[:, face.m :] < 0).all(axis=1)


def _correct(loop: Loop, row: np.ndarray | None, iterations: int) -> tuple[Loop, np.ndarray, int]:
    """A solution, the tangent and the steps taken. Without a row, the parameters move least."""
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
            np.abs(step[index]).max() / np.ptp(loop.values) * 2,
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
    with suppress(np.linalg.LinAlgError):
        for _ in range(16):
            loop = _correct(loop, None, 20)[0]
            if loop.trusted:
                return _correct(loop.remeshed(), None, 20)[0]
            loop = loop.remeshed()
    return None


def _outline(loop: Loop) -> np.ndarray:
    """The measures of progress on any mesh, as rows over the unknowns: each state's extremes, then z.

    The parameters alone would not do, since a loop can grow tenfold while they barely move.
    """
    m, n = loop.face.m, len(loop.z)
    states, index = loop.values.reshape(-1, m) @ loop.frame.T, loop.layout[0].reshape(-1, m)
    rows = np.zeros((2 * m + n, len(loop.unknowns)))
    shares = loop.frame / loop.extent.clip(loop.extent.max() / 100)[:, None]
    nodes = np.r_[states.argmin(axis=0), states.argmax(axis=0)]
    np.put_along_axis(rows[: 2 * m], index[nodes], SHAPE * np.vstack([shares, shares]), axis=1)
    rows[2 * m :, -n:] = np.diag([SHAPE] * m + [1, 1])
    return rows


def _follow(loop: Loop, takens: np.ndarray) -> np.ndarray:
    """The saddle's z along the whole curve."""
    heading = _outline(loop) @ _correct(loop, None, 20)[1]
    forward, closed = _trace(loop, heading, takens)
    backward = forward[:1] if closed else _trace(loop, -heading, takens)[0]
    return np.vstack([backward[:0:-1], forward])


def _trace(loop: Loop, heading: np.ndarray, takens: np.ndarray) -> tuple[np.ndarray, bool]:
    """Pseudo-arclength continuation in one direction, and whether it came back to its start."""
    face, seed = loop.face, loop
    path, visited, step = [loop.z[None]], [loop.z[face.shares]], STRIDE / 10
    with suppress(np.linalg.LinAlgError):
        for _ in range(MAX_STEPS // 4):
            before = loop.extent.max()
            loop, heading, step, piece = _advance(loop.remeshed(), heading, step)
            here = piece[-1, face.shares]
            if not (within := inside(piece[:, face.shares])).all():
                return np.vstack(
                    [*path, _clipped(face, np.vstack([path[-1][-1], piece]), int(within.argmin()))]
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
    outline = _outline(loop)
    row = heading @ outline / np.linalg.norm(heading)
    correction, tangent = loop.solve(row)
    start = loop.moved(correction)
    step = min(step, STRIDE / np.linalg.norm(outline @ tangent))
    while step > SHORTEST:
        try:
            new, slope, iterations = _correct(start.moved(step * tangent), row, 7)
        except np.linalg.LinAlgError:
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
        return new, outline @ slope, step * growth, piece
    raise Breakdown


def _clipped(face: Face, z: np.ndarray, last: int) -> np.ndarray:
    """The points after the first, up to the edge of the window, which is crossed just after `last`."""
    chord = z[last + 1] - z[last]
    a, b = z[last, face.shares], z[last + 1, face.shares]
    part = np.where(np.abs(b - 0.5) > 0.5, (np.clip(b, 0, 1) - a) / (b - a), np.inf).min()
    return np.vstack([z[1 : last + 1], z[last] + max(part, 0) * chord])

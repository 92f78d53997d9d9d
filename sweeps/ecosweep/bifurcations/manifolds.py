"""First guesses at a saddle's loops, from the branches of its invariant manifolds."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from ecosweep.bifurcations.field import Face
from ecosweep.bifurcations.loops import GAP, Loop, unstable_mode

#: A branch has come back when it is within this share of its greatest distance from the saddle.
RETURNED = 0.6
#: The tolerance and the steps of a guess, which Newton's method will correct anyway.
SHOT, SHOT_STEPS = 1e-5, 2000
#: A branch this far from the saddle has left for good: a density is exp(-FAR) of the saddle's.
FAR = 100.0
#: Two branches are joined where they miss by less than this share of the shorter one's length.
MISS = 0.25
#: Points on each branch among which that place is looked for.
SAMPLES = 200


class Branch(NamedTuple):
    """Relative to the saddle. `times` rise from zero, even if the branch runs backwards."""

    times: np.ndarray
    path: np.ndarray


def guesses(face: Face, z: np.ndarray) -> Iterator[Loop]:
    """Orbits that nearly close, if z is a saddle with one unstable direction."""
    jacobian = face.first(z[None])[1][0, :, : face.m]
    try:
        rate, right, left = unstable_mode(jacobian)
    except np.linalg.LinAlgError:
        return
    # Far longer than any one loop takes, even with slow contraction.
    horizon = 200 / np.abs(np.linalg.eigvals(jacobian).real).clip(rate * GAP).min()
    leaving = _branches(face, z, right, horizon)
    if face.m == 2:
        # A loop may follow a repelling slow manifold, which only an orbit that runs backwards can trace.
        arriving = _branches(face, z, left[::-1] * [1, -1], -horizon)
        orbits = [_joined(face, *pair) for pair in product(leaving, arriving)]
    else:
        orbits = [_returning(face, branch, right, left) for branch in leaving]
    for times, path in filter(None, orbits):
        nodes = np.unique(np.r_[times[::3], times[-1]])
        if len(nodes) > 4 and (np.diff(times) > 0).all():
            yield Loop.through(face, z, CubicSpline(times, path), nodes)


def _branches(face: Face, z: np.ndarray, direction: np.ndarray, horizon: float) -> list[Branch]:
    start = GAP / 10 * direction / np.linalg.norm(direction)
    return [branch for side in (start, -start) if len((branch := _shoot(face, z, side, horizon)).times) > 4]


def _shoot(face: Face, z: np.ndarray, start: np.ndarray, horizon: float) -> Branch:
    """Until the orbit has come back and starts to leave again, or has twice turned away further off."""
    origin, padding = np.zeros(face.m), np.zeros(face.k)

    def rates(_: float, y: np.ndarray) -> np.ndarray:
        return face.rates((z + np.concatenate([y, padding]))[None])[0][0]

    solver = LSODA(rates, 0.0, start, horizon, rtol=SHOT, atol=SHOT * GAP)
    times, path, radii, widest, passes = [0.0], [start], [0.0, 0.0], 0.0, 0
    with warnings.catch_warnings(action="ignore"):
        while solver.status == "running" and len(times) < SHOT_STEPS and passes < 2:
            solver.step()
            radius = float(np.linalg.norm(face.difference(solver.y, origin)))
            if radii[-1] < min(radius, RETURNED * widest) or not (radius < FAR and abs(solver.t) > times[-1]):
                break
            passes += radii[-1] < min(radii[-2], radius)
            times.append(abs(solver.t))
            path.append(solver.y)
            radii.append(radius)
            widest = max(widest, radius)
    return Branch(np.array(times), np.array(path))


def _returning(face: Face, branch: Branch, right: np.ndarray, left: np.ndarray) -> Branch | None:
    """The branch up to where it is best aligned with the stable eigenspace, or else last is well so."""
    offset = face.difference(branch.path, np.zeros(face.m))
    radii, unstable = np.linalg.norm(offset, axis=1), np.outer(offset @ left, right)
    if not radii[-1] < RETURNED * radii.max():
        return None
    ratio = np.linalg.norm(unstable, axis=1) / np.linalg.norm(offset - unstable, axis=1)
    near = np.arange(np.flatnonzero(radii >= RETURNED * radii.max())[-1], len(radii))
    end = near[ratio[near] <= max(0.3, ratio[near].min())][-1] + 1
    return Branch(branch.times[:end], branch.path[:end])


def _joined(face: Face, leaving: Branch, arriving: Branch) -> Branch | None:
    """One branch and then the other, changing over where they run side by side."""
    (s, a, to_a), (t, b, to_b) = _evenly(leaving), _evenly(arriving)
    miss = np.linalg.norm(face.difference(a[:, None], b), axis=2) / np.minimum.outer(to_a, to_b)
    miss[np.gradient(a, axis=0) @ np.gradient(b, axis=0).T >= 0] = np.inf
    i, j = np.unravel_index(miss.argmin(), miss.shape)
    if not miss[i, j] < MISS:
        return None
    out, back = leaving.times < s[i], arriving.times < t[j]
    winding = a[i] - b[j] - face.difference(a[i], b[j])
    return Branch(
        np.r_[leaving.times[out], s[i] + t[j] - arriving.times[back][::-1]],
        np.vstack([leaving.path[out], arriving.path[back][::-1] + winding]),
    )


def _evenly(branch: Branch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, points and lengths along a branch. They spread out with distance, as a branch may run far."""
    lengths = np.r_[0, np.linalg.norm(np.diff(branch.path, axis=0), axis=1).cumsum()]
    wanted = np.expm1(np.linspace(0, np.log1p(lengths[-1]), SAMPLES + 1)[1:])
    points = np.column_stack([np.interp(wanted, lengths, column) for column in branch.path.T])
    return np.interp(wanted, lengths, branch.times), points, wanted

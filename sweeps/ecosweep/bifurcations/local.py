"""Local bifurcations: Newton's method from every equilibrium of a sample, then continuation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecosweep.bifurcations import normal_forms
from ecosweep.bifurcations.continuation import (
    CONVERGED,
    SAG,
    STATE_SAG,
    Test,
    follow,
    inside,
    locate,
    newton,
    tangent_at,
)
from ecosweep.bifurcations.curve import Curve, distance
from ecosweep.bifurcations.field import Face, Field
from ecosweep.bifurcations.systems import Crossing, Fold, Hopf, Invasion, System, Undamped

#: Newton steps from a sample point: enough to cross the window, and to close in on a double root.
ITERATIONS = 24
#: With its rows scaled to one, a defining system with a smaller singular value has no isolated solution.
REGULAR = 1e-11
#: A step off a solution, long against rounding error and short against curvature.
NUDGE = 1e-5
#: A fold's equations this nearly solved, and this nearly degenerate, suggest a crossing of branches.
SUSPECT = 1e-2
#: Solutions this close to a curve are on it: several times what its polyline may be off.
SAME = 10 * SAG
#: The same towards the end of a stiff model's curve, where rounding error keeps its polyline rough.
ROUGH = 1e-3
#: Beyond this many faces, as in a community of six species or more, only those matter that resist all
#: invaders but one. The others hold thousands of curves between equilibria that no orbit approaches.
MANY_FACES = 32


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve or a point, with the equilibrium along it."""

    type: str
    system: System
    z: np.ndarray


class LocalCurves:
    """All that has been found so far. `search` adds to it."""

    def __init__(self, field: Field):
        self.field = field
        self.branches: list[Branch] = []
        self._reported: dict[Branch, list[Curve]] = {}
        self._crowded = False

    @property
    def curves(self) -> list[Curve]:
        return [found[0] for found in self._reported.values()]

    @property
    def special(self) -> list[Curve]:
        return [point for found in self._reported.values() for point in found[1:]]

    def search(self, shares: np.ndarray, rests: tuple[np.ndarray, np.ndarray]) -> None:
        """Start from the equilibria at these points, and from the map's rest states, however remote."""
        found = list(self.field.equilibria(shares, rests))
        self._crowded |= len(found) > MANY_FACES
        for face, z in found:
            if self._crowded:
                z = z[_invaders(face, z) <= 1]
            for type, system, seeds in _solutions(face, z) if len(z) else ():
                self._follow(type, system, seeds)

    def _follow(self, type: str, system: System, seeds: np.ndarray) -> None:
        face = system.face
        for known in self.branches:
            if _alike(known.system, system):
                seeds = seeds[~_on(known, seeds)]
        while len(seeds):
            # The seed nearest the middle of the window is the least likely to be degenerate.
            seed = np.abs(seeds[:, face.shares] - 0.5).max(axis=1).argmin()
            branch = Branch(type, system, follow(system, seeds[seed]) if face.k == 2 else seeds[[seed]])
            seeds = seeds[~_on(branch, seeds)]
            self._add(branch)

    def _add(self, branch: Branch) -> None:
        face = branch.system.face
        z = branch.z[:, : face.m + face.k]
        self.branches.append(branch)
        if face.k == 2 and np.ptp(z[:, face.shares], axis=0).max() < SAME:
            return
        if self._crowded and _invaders(face, z).min() > 0:
            return
        # A curve that runs to a face has no end in logarithms, so a seed far along it may start it again.
        for known in [each for each in self._reported if _alike(each.system, branch.system)]:
            if _covers(known, branch):
                return
            if _covers(branch, known):
                del self._reported[known]
        type, rests, stable_cycle = branch.type, [face.survivors], None
        if isinstance(branch.system, Invasion):
            rests.append(face.survivors | sum(1 << int(face.absent[i]) for i in branch.system.group))
        elif isinstance(branch.system, Crossing):
            quadratic = normal_forms.quadratic(face, z, *normal_forms.null_vectors(face, z))
            if np.median(np.abs(quadratic)) < normal_forms.VANISHING:
                # A pitchfork has no type of its own, and is a border only where an attractor takes part.
                type = "border"
                if not _otherwise_stable(face, z, 1).any():
                    return
        elif isinstance(branch.system, Hopf):
            stable_cycle = (normal_forms.lyapunov(face, z) < 0) & _otherwise_stable(face, z, 2)
        self._reported[branch] = [Curve(type, z[:, face.shares], tuple(rests), face.survivors, stable_cycle)]
        for name, point in _special_points(branch) if face.k == 2 else ():
            if point is not None and inside(point[face.shares]):
                self._reported[branch].append(Curve(name, point[None, face.shares]))
                if name == "bogdanov-takens":  # A Hopf curve starts here, however short.
                    hopf = Hopf(face)
                    beside = point + np.array([[SUSPECT], [-SUSPECT]]) * tangent_at(hopf, point)
                    self._follow("hopf", hopf, _genuine(hopf, *newton(hopf, beside)))


def _solutions(face: Face, z: np.ndarray) -> Iterator[tuple[str, System, np.ndarray]]:
    for group in face.invaders(z) if face.absent else ():
        invasion = Invasion(face, group)
        yield "transcritical", invasion, _genuine(invasion, *newton(invasion, z, iterations=ITERATIONS))
    if face.m >= 1:
        fold, crossing = Fold(face), Crossing(face)
        ends, last = newton(fold, z, iterations=ITERATIONS)
        # Newton's method may also land on a crossing exactly, where the fold's equations are 0/0.
        tried = np.isfinite(ends).all(axis=1) & ((last < SUSPECT) | np.isinf(last))
        ends, last = ends[tried], last[tried]
        unfolding = normal_forms.unfolding(face, ends)
        folds = unfolding > normal_forms.VANISHING
        yield "fold", fold, _genuine(fold, ends[folds], last[folds])
        ends = ends[unfolding < SUSPECT]
        guesses = np.hstack([ends, normal_forms.null_vectors(face, ends)[0]])
        yield "transcritical", crossing, _genuine(crossing, *newton(crossing, guesses, iterations=ITERATIONS))
    if face.m >= 2:
        hopf = Hopf(face)
        if face.m > 2:
            ends, last = newton(Undamped(face), z, iterations=ITERATIONS)
            z = ends[last < SUSPECT]
        yield "hopf", hopf, _genuine(hopf, *newton(hopf, z, iterations=ITERATIONS))


def _genuine(system: System, z: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The solutions that are isolated. A conserved quantity or a centre solves the equations everywhere."""
    z = z[(last <= CONVERGED) & inside(z[:, system.face.shares])]
    if not len(z):
        return z
    rank = z.shape[1] - (system.face.k - 1)
    _, s, vt = np.linalg.svd(np.nan_to_num(system(z)[1]))
    back, last = newton(system, z + NUDGE * vt[:, rank - 1], iterations=4)
    returned = (last <= CONVERGED) & (np.abs(back - z).max(axis=1) < NUDGE / 4)
    return z[(s[:, rank - 1] > REGULAR) & returned & (system.margin(z) > 0)]


def _alike(a: System, b: System) -> bool:
    return type(a) is type(b) and vars(a) == vars(b)


def _on(branch: Branch, z: np.ndarray) -> np.ndarray:
    face = branch.system.face

    def embedded(z: np.ndarray) -> np.ndarray:
        angles = z[:, face.angles]
        states = np.hstack([np.delete(z[:, : face.m], face.angles, axis=1), np.cos(angles), np.sin(angles)])
        return np.hstack([states * (SAG / STATE_SAG), z[:, face.shares]])

    return distance(embedded(z), embedded(branch.z)) < SAME


def _covers(a: Branch, b: Branch) -> bool:
    """Whether b only retraces a, by length in the window."""
    shares = a.system.face.shares
    own, chords = (np.linalg.norm(np.diff(each.z[:, shares], axis=0), axis=1) for each in (a, b))
    beside = chords @ (distance(b.z[1:, shares], a.z[:, shares]) < ROUGH)
    return bool(own.sum() >= chords.sum() and beside > 0.75 * chords.sum() and _on(a, b.z).any())


def _invaders(face: Face, z: np.ndarray) -> np.ndarray:
    """How many absent populations grow. One that is at its threshold does not count."""
    values = face.eigenvalues(z)
    noise = normal_forms.VANISHING * np.abs(values).max(axis=1, keepdims=True)
    return (values[:, face.m :].real > noise).sum(axis=1)


def _otherwise_stable(face: Face, z: np.ndarray, critical: int) -> np.ndarray:
    growth = face.eigenvalues(z).real
    others = np.take_along_axis(growth, np.abs(growth).argsort(axis=1)[:, critical:], axis=1)
    return others.max(axis=1, initial=-1) < 0


def _special_points(branch: Branch) -> Iterator[tuple[str, np.ndarray | None]]:
    system, z, face = branch.system, branch.z, branch.system.face

    # Where a curve runs into a face the parameters stand still, and every test is rounding error.
    shares = z[:, face.shares]
    first, last = (np.abs(shares - shares[end]).max(axis=1) < SAME for end in (0, -1))
    tails = np.minimum.accumulate(first) | np.minimum.accumulate(last[::-1])[::-1]
    tails[[0, -1]] = tails[[1, -2]]

    def zeros(values: np.ndarray, test: Test) -> Iterator[np.ndarray]:
        """Where a test changes sign by passing through zero, not through a pole."""
        known = np.flatnonzero(np.nan_to_num(values) * ~tails)
        for i, j in pairwise(known):
            if j - i <= 2 and np.sign(values[i]) != np.sign(values[j]):
                point = locate(system, z[i], z[j], test)
                if point is not None and abs(test(point[None])[0]) < SUSPECT * np.abs(values[[i, j]]).max():
                    yield point

    if isinstance(system, Hopf):
        for point in zeros(normal_forms.lyapunov(face, z), lambda z: normal_forms.lyapunov(face, z)):
            yield "bautin", point
    if not isinstance(system, Fold):
        return
    for point in zeros(normal_forms.second_zero(face, z), lambda z: normal_forms.second_zero(face, z)):
        yield "bogdanov-takens", point

    left, right = normal_forms.null_vectors(face, z)
    left[1:] *= np.cumprod(np.sign((left[1:] * left[:-1]).sum(axis=1)))[:, None]

    def cusp(point: np.ndarray) -> np.ndarray:
        w, v = normal_forms.null_vectors(face, point)
        nearest = left[np.linalg.norm(z - point, axis=1).argmin()]
        return normal_forms.quadratic(face, point, w * np.sign(w @ nearest), v)

    for point in zeros(normal_forms.quadratic(face, z, left, right), cusp):
        # Mirror-image folds also meet in this way, on a pitchfork.
        if normal_forms.unfolding(face, point[None])[0] > NUDGE:
            yield "cusp", point

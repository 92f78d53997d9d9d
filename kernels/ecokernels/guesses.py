"""Where the search for equilibria begins: the same for every point, but for the centre of its box."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.lattice import spread
from ecokernels.layout import FEW_STATES
from ecokernels.system import Array, System

# With more populations than this, a list of equilibria has only the largest faces and the smallest.
ALL_FACES_UP_TO = 8
# With more than this, the faces (two to their number) are not searched for attractors. Orbits set off from so
# many communities instead, each of a random part of the species.
FEW_SPECIES, COMMUNITIES = 6, 192
# Two guesses in three span the first logarithms, the others the second. Newton's method goes on from there by
# a factor of five or ten a step.
GUESSED_LOGS, WIDE_LOGS = (-4.0, 0.5), (-10.0, 2.0)


def faces(system: System) -> Iterator[Array]:
    """Columns that mark the absent populations."""
    populations = np.flatnonzero(system.are("population"))
    m = len(populations)
    for absent in range(m + 1) if m <= ALL_FACES_UP_TO else (0, 1, m - 1, m):
        for chosen in combinations(populations, absent):
            yield np.isin(np.arange(system.size), chosen)[:, None]


def _on_face(system: System, lost: Array, count: int) -> Array:
    free, unit, usual = ~lost[:, 0], np.zeros((system.size, count)), count - count // 3
    unit[free] = np.hstack([spread(free.sum(), usual), (spread(free.sum(), count // 3) + 0.55) % 1])
    wide = np.arange(count) >= usual
    logs = np.where(wide, np.interp(unit, (0, 1), WIDE_LOGS), np.interp(np.sqrt(unit), (0, 1), GUESSED_LOGS))
    offsets = np.where(system.are("angle"), 2 * np.pi, np.where(wide, 6.0, 2.0)) * (unit - 0.5)
    return np.where(lost, tol.ABSENT, np.where(system.are("population"), logs, offsets))


def _count(system: System, free: int) -> int:
    if free == system.size:
        return 12 if system.are("population").all() and free == 2 else min(12 * free, 48)
    return min(6 * free, 12) if system.size <= FEW_STATES and free else min(free + 1, 3)


def guesses(system: System, effort: int) -> Array:
    """Columns of logarithms, and of offsets from the centre. `effort` multiplies their number."""
    if system.forced or not effort:
        return np.zeros((system.size, 0))
    counts = (
        (lost, _count(system, int((~lost).sum())) * (1 if lost.all() else effort)) for lost in faces(system)
    )
    return np.hstack([_on_face(system, lost, count) for lost, count in counts])


def communities(system: System) -> Array:
    """The same, for a web's probes and then its scouts. Any other system has none."""
    if system.forced or system.are("population").sum() <= FEW_SPECIES:
        return np.zeros((system.size, 0))
    random = np.random.default_rng(0)
    rare = system.are("population") & (random.random((system.size, COMMUNITIES)) < random.random(COMMUNITIES))
    return np.where(rare, tol.BYSTANDER, _on_face(system, np.zeros((system.size, 1), bool), COMMUNITIES))

"""Orbits that find the attractors whose basins the starts miss. Most leave an unstable equilibrium."""

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.groups import pairs, rank_within_point
from ecokernels.lattice import spread
from ecokernels.orbits import Batch
from ecokernels.rests import Rests
from ecokernels.spectra import norm
from ecokernels.system import Array, System

# Logarithms of the ratios in which the populations of a singular face are tried.
SINGULAR_RATIOS = (-30.0, -6.0, -2.0, 0.3, 2.0, 6.0, 30.0)


def _room(system: System, rests: Rests) -> Array:
    """Each equilibrium's distance from the next one of the same point."""
    room = np.full(len(rests.point), np.inf)
    for one, other in pairs(rests.point):
        distance = norm(system.difference(rests.x[:, one], rests.x[:, other]))
        for side in (one, other):
            room[side] = np.minimum(room[side], distance)
    return room


def launch(system: System, rests: Rests) -> tuple[Array, Array]:
    """The index of the equilibrium that each probe leaves, and where it starts."""
    n, lost, noise = system.size, rests.lost, rests.noise()
    rates, modes = spectra.real_modes(np.where(lost[:, None] | lost, 0.0, rests.jacobian))
    offset = np.minimum(tol.PROBE_OFFSET, tol.PROBE_SHARE * _room(system, rests))
    # A symmetric model would hold a symmetric probe on the stable manifold of a saddle.
    skew = 1e-3 * np.sin(np.arange(1, n + 1) ** 2)[:, None]
    base = np.where(lost, tol.BYSTANDER + skew, rests.x + offset * skew)
    # On an edge, an orbit ends at an equilibrium, which has probes of its own.
    survivors = (~lost).sum(axis=0)
    beyond_a_line = int(n > 1 and not system.are("angle").any())

    launches = []
    growing = rates.real > noise
    # In the plane, all orbits that leave a source go round it alike, unless a saddle's own probes part them.
    source = (growing.sum(axis=0) == 2) & (survivors == 2)
    for k in range(n):
        leaves = growing[k] & (survivors > beyond_a_line) & (rates[k].imag >= 0)
        leaves &= ~(source & growing[:k].any(axis=0))
        step = offset * modes[:, k] / norm(modes[:, k])
        launches += [(leaves, base + step), (leaves & (rates[k].imag == 0) & ~source, base - step)]
        invades = rests.regular & lost[k] & (rests.f[k] > noise) & (survivors + 1 > beyond_a_line)
        launches.append((invades, np.where(np.arange(n)[:, None] == k, tol.INVADER, base)))
    if not rests.regular.all():
        place = (np.cumsum(lost, axis=0) - 1) / np.maximum(lost.sum(axis=0) - 1, 1) - 0.5
        launches += [
            (~rests.regular, np.where(lost, tol.SINGULAR_DEPTH + ratio * place, base))
            for ratio in SINGULAR_RATIOS
        ]

    origin = np.concatenate([np.flatnonzero(chosen) for chosen, _ in launches])
    x = np.concatenate([start[:, chosen] for chosen, start in launches], axis=1)
    directions = growing.sum(axis=0) + (lost & (rests.f > noise)).sum(axis=0)
    kept = rank_within_point(rests.point[origin], directions[origin]) < tol.MOST_PROBES
    return origin[kept], x[:, kept]


def scatter(batch: Batch) -> tuple[Array, Array]:
    """Probes for a forced model, which has no equilibria to leave: the point of each, and where it starts.

    Cycles of several periods are resonances of a large amplitude, whose basins the box may barely touch. So
    these start at all phases of the forcing, in a box that is wider and, for populations, far deeper.
    """
    system, box, n = batch.system, np.sort(batch.given.box, axis=-1), batch.system.size - 1
    shares = spread(n + 1, tol.FORCED_PROBES)[:, None]
    low, high = (
        np.maximum(box[..., :1], np.where(system.are("population")[:n, None], tol.INVADER, -np.inf)),
        box[..., 1:],
    )
    low, high = (
        np.where(np.isfinite(high), np.minimum(low, high), tol.INVADER),
        np.where(np.isfinite(high), high, 0.0),
    )
    width = np.where(system.are("angle")[:n, None], 0.0, high - low)
    below = np.where(system.are("population")[:n, None], tol.PROBE_DEPTH * width, width / 4)
    above = np.where(system.are("population")[:n, None], np.minimum(width / 4, 0.2), width / 4)
    x = low - below + (high - low + below + above) * shares[:n]
    x = np.concatenate([x, np.broadcast_to(2 * np.pi * (shares[n:] - 0.5), (1, *x.shape[1:]))]).reshape(
        n + 1, -1
    )
    point = np.repeat(np.arange(batch.points), tol.FORCED_PROBES)
    inside = batch.within_fences(point, x)
    return point[inside], x[:, inside]

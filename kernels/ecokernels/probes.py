"""Orbits that find the attractors whose basins the starts miss. Most leave an unstable equilibrium."""

import numpy as np

from ecokernels import spectra
from ecokernels import tolerances as tol
from ecokernels.batch import Batch
from ecokernels.blocks import Block, flat
from ecokernels.equilibria import Rests, placed
from ecokernels.lattice import spread
from ecokernels.library import xp
from ecokernels.records import Mark
from ecokernels.rests import among
from ecokernels.spectra import norm
from ecokernels.system import Column

# Logarithms of the ratios in which the populations of a singular face are tried.
SINGULAR_RATIOS = np.array([-30.0, -6.0, -2.0, 0.3, 2.0, 6.0, 30.0])


def _room(block: Block, rests: Rests) -> Column:
    """Each equilibrium's distance from the next one of the same point."""
    x, valid = block.by_place((rests.x, rests.valid))
    distance = norm(block.batch.system.difference(x[:, :, None], x[:, None]))
    return flat(xp.where(valid & ~np.eye(len(valid), dtype=bool)[..., None], distance, np.inf).min(axis=1))


def _ways_out(batch: Batch, rests: Rests, room: Column) -> tuple[Column, Column, Column]:
    """Which ways each equilibrium is left, where those probes start, and its unstable directions' count."""
    system, lost, field = batch.system, rests.seen.lost, rests.seen.end
    n = system.size
    rates, modes = batch.spectra.real_modes(among(~lost, field.jacobian), rests.valid)
    offset = xp.minimum(tol.PROBE_OFFSET, tol.PROBE_SHARE * room)
    # A symmetric model would hold a symmetric probe on the stable manifold of a saddle.
    skew = 1e-3 * np.sin(np.arange(1, n + 1) ** 2)[:, None]
    base = xp.where(lost, tol.BYSTANDER + skew, rests.x + offset * skew)[:, None]
    # On an edge, an orbit ends at an equilibrium, which has probes of its own.
    survivors, beyond_a_line = (~lost).sum(axis=0), int(n > 1 and not system.are("angle").any())

    growing, invading = rates.real > rests.noise, lost & (field.f > rests.noise)
    # In the plane, all orbits that leave a source go round it alike, unless a saddle's own probes part them.
    source = (growing.sum(axis=0) == 2) & (survivors == 2)
    later = np.arange(n)[:, None] > growing.argmax(axis=0)
    leaves = growing & (survivors > beyond_a_line) & (rates.imag >= 0) & ~(source & later)
    step = offset * modes / norm(modes)
    place = (np.tri(n)[..., None] * lost).sum(axis=1) - 1
    place = place / xp.maximum(lost.sum(axis=0) - 1, 1) - 0.5
    ways = [
        (leaves, base + step),
        (leaves & (rates.imag == 0) & ~source, base - step),
        (
            rests.seen.regular & invading & (survivors + 1 > beyond_a_line),
            xp.where(spectra.identity(n) > 0, tol.INVADER, base),
        ),
        (
            xp.tile(~rests.seen.regular, (len(SINGULAR_RATIOS), 1)),
            xp.where(lost[:, None], tol.SINGULAR_DEPTH + SINGULAR_RATIOS[:, None] * place[:, None], base),
        ),
    ]
    taken, x = (xp.concatenate(part, axis=-2) for part in zip(*ways, strict=True))
    return taken & rests.valid, x, growing.sum(axis=0) + invading.sum(axis=0)


def _sow(block: Block, due: Column, x: Column, mark: Column, place: int | None = None) -> None:
    """Shaped (seeds, points). Their place is that of the probes, unless it is given."""
    place = place or block.plan.starts
    block.write("seeds", x.swapaxes(1, 2), place)
    block.write("marks", xp.where(due & block.within_fences(x), mark, int(Mark.NONE)).T, place)


def launch(block: Block, rests: Rests) -> None:
    taken, x, directions = _ways_out(block.batch, rests, _room(block, rests))
    taken, directions = block.by_place((taken, directions))
    # Where there are too many, the equilibria with the fewest unstable directions go first.
    rank = directions * len(directions) + np.arange(len(directions))[:, None]
    before = xp.where(rank < rank[:, None], taken.sum(axis=0), 0).sum(axis=1)
    place = xp.where(taken, before + xp.cumsum(taken, axis=0) - 1, tol.MOST_PROBES)
    ways = np.arange(taken.size, dtype=np.int32).reshape(taken.shape)
    chosen = xp.full((tol.MOST_PROBES, block.plan.block), -1, np.int32)
    chosen = xp.assign(chosen, (place, np.arange(block.plan.block)), ways)
    # An inner equilibrium's probes decide whether there is a cycle round it, and are never screened.
    on_face = rests.seen.lost.any(axis=0)[chosen % len(rests.valid)]
    _sow(block, chosen >= 0, flat(x)[:, chosen], xp.where(on_face, int(Mark.OPTIONAL), int(Mark.DUE)))


def assemble(block: Block) -> None:
    """Seeds for a web. Its outrider goes ahead from the middle of the box, while the others wait."""
    plan, x = block.plan, placed(block, block.batch.inputs["communities"])
    _sow(block, xp.tile(block.valid, (tol.MOST_PROBES, 1)), x[:, : tol.MOST_PROBES], int(Mark.OPTIONAL))
    middle = xp.where(xp.isfinite(block.given.middle), block.given.middle, tol.INVADER)
    x = xp.concatenate([middle[:, None], x[:, tol.MOST_PROBES :]], axis=1)
    marks = np.array([Mark.DUE] + [Mark.CLEARED] * plan.scouts)[:, None]
    _sow(block, xp.tile(block.valid, (len(marks), 1)), x, marks, plan.outrider)


def scatter(block: Block) -> None:
    """Probes for a forced model, which has no equilibria to leave.

    Cycles of several periods are resonances of a large amplitude, whose basins the box may barely touch. So
    these start at all phases of the forcing, in a box that is wider and, for populations, far deeper.
    """
    system, given = block.batch.system, block.given
    populations, high = system.are("population"), xp.maximum(given.low, given.high)
    low = xp.maximum(xp.minimum(given.low, given.high), xp.where(populations, tol.INVADER, -np.inf))
    low = xp.where(xp.isfinite(high), xp.minimum(low, high), tol.INVADER)
    high = xp.where(xp.isfinite(high), high, 0.0)
    width = xp.where(system.are("angle"), 0.0, high - low)
    low -= xp.where(populations, tol.PROBE_DEPTH * width, width / 4)
    high += xp.where(populations, xp.minimum(width / 4, 0.2), width / 4)
    low, high = xp.where(system.are("phase"), -np.pi, low), xp.where(system.are("phase"), np.pi, high)
    # Not the first, the centre: a symmetric model would hold it on a saddle, or in an unstable synchrony.
    shares = spread(system.size, tol.MOST_PROBES + 1)[:, 1:]
    x = low[:, None] + (high - low)[:, None] * shares[..., None]
    _sow(block, xp.tile(block.valid, (tol.MOST_PROBES, 1)), x, int(Mark.DUE))

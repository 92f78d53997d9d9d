"""The attractors found so far at each point, each once, in a linked list."""

from collections.abc import Callable

import numpy as np

from ecokernels import tolerances as tol
from ecokernels.batch import Batch, Space
from ecokernels.lanes.jobs import Trap
from ecokernels.layout import Queue, Register
from ecokernels.library import xp
from ecokernels.records import Attractor, Motion
from ecokernels.spectra import norm, product
from ecokernels.system import Column, Tree
from ecokernels.tables import choose, spans

NOBODY = np.iinfo(np.int32).max


def attractor(motion: Column, lost: Column, **known: Column) -> Attractor:
    """With NaN for what is not known."""
    places = spans(Attractor, len(lost))._asdict()
    unknown = {name: xp.full((*span.shape, lost.shape[1]), np.nan) for name, span in places.items()}
    return Attractor(
        **unknown | {"next": -1, "ordinal": 0, "laps": 1, "motion": motion, "lost": lost} | known
    )


def same(system: Space, a: Attractor, b: Attractor) -> Column:
    """Compares only what does not depend on where along them the two were met."""
    angle = system.are("angle")
    # An angle that goes all the way round has no extent or mean to compare, only a winding.
    rotating = angle & (a.high - a.low > 2 * np.pi - tol.SAME_CYCLE)
    ignored = a.lost | system.are("phase") | rotating
    shift = xp.where(angle, a.mean - b.mean - system.difference(a.mean, b.mean), 0.0)
    low, high, mean = b.low + shift, b.high + shift, b.mean + shift
    apart = xp.where(ignored, 0.0, xp.maximum(abs(a.low - low), abs(a.high - high)))
    a_low, a_high, b_low, b_high = system.values(xp.stack([a.low, a.high, low, high]))
    width = xp.maximum(a_high, b_high) - xp.minimum(a_low, b_low)
    mean_apart = xp.where(
        ignored | (width < tol.SAME_ROOT), 0.0, abs(a.mean - mean) / (width + tol.SAME_CYCLE**2)
    )

    # How deep a cycle dips, and how long it lasts, is ill-conditioned near a saddle; its shape is not.
    span = xp.maximum(a.size, xp.where(ignored, 0.0, a.high - a.low))
    longer = xp.log(a.period / b.period)
    # A section where a doubled cycle's loops all but meet shows only a part of its period.
    doubled = abs(longer - np.log(2) * xp.round(longer / np.log(2))) < tol.DOUBLED_PERIOD
    in_step = (abs(longer) < tol.SAME_PERIOD) | (doubled & (mean_apart < tol.SAME_CYCLE))
    cycle = (apart / span < tol.SAME_CYCLE) & in_step
    overlap = xp.minimum(a_high, b_high) - xp.maximum(a_low, b_low)
    overlapping = ignored | (overlap > xp.minimum(a_high - a_low, b_high - b_low) / 2 - tol.SAME_ROOT)
    moving = xp.where(a.motion == Motion.CYCLE, cycle, overlapping) & (mean_apart < tol.SAME_MEAN)
    alike = xp.where(a.motion == Motion.REST, apart < tol.SAME_ROOT, moving)
    return (alike & (a.motion == b.motion) & (a.lost == b.lost) & ~(abs(a.winding - b.winding) > 0)).all(
        axis=0
    )


def walk(
    batch: Batch, point: Column, valid: Column, visit: Callable[[Column, Attractor, Tree], Tree], carry: Tree
) -> Tree:
    """Update `carry` for each attractor of each point in turn, given its row."""

    def step(state: tuple[Column, Tree]) -> tuple[Column, Tree]:
        row, carry = state
        known = batch.found.read(row)
        return xp.where(row >= 0, known.next, -1), choose(row >= 0, visit(row, known, carry), carry)

    first = xp.where(valid, batch.tallies.get("first", point), -1)
    return batch.loop(lambda state: (state[0] >= 0).any(), step, (first, carry))[1]


def nowhere(like: Column) -> Column:
    return xp.full(like.shape, -1, np.int32)


def trap(rest: Attractor, row: Column) -> Trap:
    """No orbit is ever in that of row -1, or of another motion."""
    return Trap(rest.x, rest.lost, xp.where((row >= 0) & (rest.motion == Motion.REST), rest.matrix, np.nan))


def radii(system: Space, trap: Trap, x: Column) -> Column:
    """The distance from a trap's centre, where 1 is its surface."""
    return norm(product(trap.form, xp.where(trap.lost, xp.exp(x), system.difference(x, trap.centre))))


def append(batch: Batch, point: Column, new: Column, found: Attractor) -> Column:
    """Enter attractors, one for a point at most, and give their rows. The host learns if there is no room."""
    tally = batch.tallies.read(point)
    ends = batch[Register.FOUND] + xp.cumsum(new, dtype=np.int32)
    row, fits = ends - 1, new & (ends <= batch.pool.attractors)
    batch[Register.FOUND] = ends[-1]
    batch[Register.MOST] = xp.maximum(batch[Register.MOST], xp.where(new, tally.attractors + 1, 0).max())
    batch.found.write(row, fits, found._replace(next=-1, ordinal=tally.attractors))
    batch.found.put("next", tally.last, fits & (tally.last >= 0), row)
    first = xp.where(tally.first < 0, row, tally.first)
    batch.tallies.write(point, fits, tally._replace(first=first, last=row, attractors=tally.attractors + 1))
    return row


def claim(batch: Batch, claims: Column, point: Column, where: Column, rows: Column) -> Column:
    """Keep the lowest of `rows` for each point. Rows are in the order of the seeds, in any company."""
    return batch.scatter(claims[:, None], point, xp.where(where, rows, NOBODY)[:, None], how="min")[:, 0]


def no_claims(batch: Batch) -> Column:
    return xp.full(batch.pool.points, NOBODY, np.int32)


def enter(batch: Batch, due: Column) -> None:
    """Find the orbits' candidates among the attractors, or add them, and send the orbits on."""

    def match(rows: Column, valid: Column, claims: Column) -> Column:
        point, candidate = batch.orbits.get("point", rows), batch.candidates.read(rows)

        def visit(row: Column, known: Attractor, number: Column) -> Column:
            return xp.where((number < 0) & same(batch.system, candidate.attractor, known), row, number)

        number = walk(batch, point, valid, visit, nowhere(rows))
        batch.orbits.put("outcome", rows, (number >= 0) & candidate.reached, number)
        laps = xp.round(candidate.attractor.period / batch.found.get("period", number))
        batch.found.put("laps", number, (number >= 0) & (laps > 1), laps, "max")
        batch.push(rows, {Queue.ROUTE: number >= 0, Queue.SPARE: valid & (number < 0)})
        return claim(batch, claims, point, valid & (number < 0), rows)

    def one_for_each_point(_: Tree) -> Tree:
        claims = batch.fold(Queue.ENTER, match, no_claims(batch))

        def add(rows: Column, valid: Column) -> None:
            point, candidate = batch.orbits.get("point", rows), batch.candidates.read(rows)
            new = valid & (claims[point] == rows)
            number, trappable = append(batch, point, new, candidate.attractor), new & candidate.trappable
            batch.orbits.put("outcome", rows, new & candidate.reached, number)
            batch.trap_jobs.put("number", rows, trappable, number)
            batch.push(
                rows,
                {Queue.ROUTE: new, Queue.TRAP: trappable, Queue.SIZED: trappable, Queue.ENTER: valid & ~new},
            )

        batch.serve(Queue.SPARE, add)
        return ()

    batch.loop(lambda _: due & (batch[Queue.ENTER] > 0), one_for_each_point, ())

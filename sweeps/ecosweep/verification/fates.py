"""Where an orbit ends, read from a long plain integration.

Lengths are logarithms of populations, logits of frequencies, and shares of the box for other states.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecosweep.verification.field import ABSENT
from ecosweep.verification.orbit import Orbit, Stretch
from ecosweep.verification.pairs import Pair

#: The steps of the first stretch. Each later one is as long as all before it.
FIRST_STEPS = 256
#: An orbit that moves less than this in the latter half of its time, and is as near to a root, is at rest.
STILL = 1e-6
#: Finite differences cannot tell a rate this small beside the fastest from zero.
NEUTRAL = 1e-8
#: An orbit that stays on a rest state for this many e-foldings of its instability is on its stable manifold.
ON_SADDLE = 200.0
#: A population under this logarithm no longer matters to the others. It is lost if it falls steadily, and
#: would still fall if it were `LOWERED` by this much, where any inflow would tell.
FADED, LOWERED, STEADY_FALL = -18.0, 500.0, 0.8
#: The first return within this share of an orbit's size gives its period. It is a cycle if the returns over
#: the whole stretch agree within the second share.
RETURN, CLOSED = 1e-3, 3e-5
#: The second for a map, whose thousands of turns on an invariant circle come nearer than that by chance.
MAP_CLOSED = 1e-8
#: Only a stretch of this many steps is judged by its statistics: some hundreds of turns.
LONG = 2**14
#: A twin starts this far off. Chaos takes it beyond the second share of the orbit's size; a torus keeps it
#: within the third.
TWIN, PARTED, TOGETHER = 1e-7, 3e-3, 3e-4
#: A map's twins make no errors, and its chaos can lie in narrow bands. Their gap counts so many times.
EXACT = 30.0
#: Two integrations of one start have gone their own ways if they differ by this share of the orbit's size,
#: in the second share of their steps.
ASTRAY, OFTEN = 0.1, 0.02
#: The halves of a stretch must have extents this alike, as shares of its size: in chaos, and on a torus.
STEADY_CHAOS, STEADY_TORUS = 0.2, 0.01
#: Growth is taken to go on if the reach has widened by this factor in each of so many stretches, to so many
#: boxes.
WIDENING, WIDENINGS, FAR = 1.2, 4, 30.0


class Fate(NamedTuple):
    #: "rest", "cycle", "torus", "chaos", "divergent", "growing", "saddle" or "unsettled".
    motion: str
    #: The minimum, mean and maximum of each state. NaN for a state that only counts.
    extents: np.ndarray = np.empty((3, 0))
    lost: np.ndarray = np.empty(0, bool)
    period: float = np.nan
    steps: int = 0
    time: float = 0.0


def wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _apart(pair: Pair, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(pair.angles[:, None], wrapped(a - b), a - b) if pair.angles.any() else a - b


def _faded(orbit: Orbit, stretch: Stretch) -> np.ndarray:
    """-1 for a state that stays near 0 or ends there, +1 for a frequency near 1, and else 0."""
    form, late = orbit.pair.form, stretch.y[:, np.searchsorted(stretch.t, stretch.t[[0, -1]].mean()) :]
    side = 1 * (form.are("logit") & (late.min(axis=1) > -FADED))
    side -= form.are("log", "logit") & (late.max(axis=1) < FADED)
    return np.where(orbit.setting.held, np.sign(orbit.y), side)


def _leaving(orbit: Orbit, stretch: Stretch, side: np.ndarray, lap: float) -> np.ndarray:
    """Which faded states recede steadily. `lap` is a time in which the others' motion repeats."""
    y = stretch.at(stretch.t[-1] - lap * np.arange(2, -1, -1))
    early, late = np.diff(y, axis=1).T * side
    leaving = (late > 100 * STILL) & (early > 0) & (late > STEADY_FALL * early) & ~orbit.setting.held
    if leaving.any():
        some = np.linspace(0, len(stretch.t) - 1, 64).astype(int)[32:]
        t, y = stretch.t[some], stretch.y[:, some]
        # An inflow of any size is a vast per-capita rate so far down.
        deeper = orbit.velocity(y + (LOWERED * side * leaving)[:, None], t)
        usual = np.abs(orbit.velocity(y, t)).max(axis=1) + late / lap
        leaving &= (-side[:, None] * deeper).max(axis=1) < 10 * usual
        for k, at in enumerate(orbit.pair.pulses):
            lowered = y + (LOWERED * side * leaving)[:, None]
            after = orbit.pair.form.jumped(
                k, np.floor(t) if orbit.pair.form.discrete else at, lowered, orbit.setting
            )
            leaving &= (side[:, None] * (lowered - after)).max(axis=1) < LOWERED / 2
    return leaving | _absent(orbit, stretch)


def _absent(orbit: Orbit, stretch: Stretch) -> np.ndarray:
    """The states that are held on their edge, or that a jump has emptied for good."""
    late = stretch.y[:, len(stretch.t) // 2 :]
    return orbit.setting.held | (~orbit.pair.form.are("linear") & (late < ABSENT / 2).all(axis=1))


def _fate(
    orbit: Orbit, stretch: Stretch, motion: str, gone: np.ndarray, span: float, period: float = np.nan
) -> Fate:
    """With the extents of the last `span` of time."""
    pair, begin = orbit.pair, stretch.t[-1] - span
    knots = np.append(begin, stretch.t[stretch.t > begin])
    parts = 4 if motion in ("torus", "chaos") else 8
    t = knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(parts) + 0.5) / parts
    x = pair.form.states(stretch.at(t.ravel()), pair.setting.unit)
    ends = pair.form.states(np.c_[stretch.at(knots[:1]), stretch.y[:, stretch.t > begin]], pair.setting.unit)
    mean = np.average(x, axis=1, weights=np.repeat(np.diff(knots), parts)) if span else ends[:, -1]
    x = np.hstack([x, ends])
    extents = np.array([x.min(axis=1), mean, x.max(axis=1)])
    rotating = pair.angles & (extents[2] - extents[0] > 2 * np.pi - RETURN)
    extents += np.where(pair.angles, wrapped(mean) - mean, 0.0)
    extents[:, rotating] = [[-np.pi], [np.nan], [np.pi]]
    extents[:, gone] = orbit.y[gone] > 0
    counting = pair.counters & ~gone & (np.ptp(stretch.y, axis=1) > STILL)
    extents[:, counting] = np.nan
    return Fate(motion, extents, gone & (orbit.y < 0), period)


def _rest(orbit: Orbit, stretch: Stretch, side: np.ndarray) -> Fate | None:
    pair, span = orbit.pair, stretch.t[-1] - stretch.t[0]
    lap = span / 4 // pair.period * pair.period if pair.period else span / 4
    late = stretch.y[:, np.searchsorted(stretch.t, stretch.t[-1] - span / 2, "right") - 1 :]
    moving = np.ptp(late, axis=1) > STILL * np.where(pair.form.are("linear"), 1 + np.abs(orbit.y), 1)
    if not lap or (moving & (side == 0) & ~pair.counters).any():
        return None
    gone = _leaving(orbit, stretch, side, lap)
    live = ~gone & ~pair.counters
    if (moving & live).any():
        return None
    # Where the totals leave the survivors no freedom, their Jacobian is nothing but rounding.
    if live.sum() > np.count_nonzero(orbit.setting.weights[:, live].any(axis=1)) and not pair.period:
        jacobian = orbit.jacobian()[np.ix_(live, live)]
        newton = np.linalg.lstsq(jacobian, orbit.velocity(orbit.y)[live], rcond=NEUTRAL)[0]
        if (np.abs(newton) > 10 * STILL * (1 + np.abs(orbit.y[live]))).any():
            return None
        growth = np.linalg.eigvals(jacobian).real.max()
        if growth > 100 * NEUTRAL * np.abs(jacobian).max():
            return _fate(orbit, stretch, "saddle", gone, 0.0) if growth * span > ON_SADDLE else None
    return _fate(orbit, stretch, "rest", gone, 0.0)


def _sizes(pair: Pair, stretch: Stretch, live: np.ndarray) -> np.ndarray:
    """Each live state's excursion, as a column; infinite for the others, which then count for nothing."""
    size = np.minimum(np.ptp(stretch.y, axis=1), np.where(pair.angles, np.pi, np.inf))
    size = np.where(stretch.y.min(axis=1) < ABSENT / 2, 1.0, size)  # emptied from time to time
    return np.where(live, np.maximum(size, 0.1 * min(1.0, size[live].max())), np.inf)[:, None]


def _returns(pair: Pair, stretch: Stretch, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and places at which the orbit passes one section, the latest first."""
    if pair.period:
        return stretch.t[stretch.strobes[::-1]], stretch.y[:, stretch.strobes[::-1]]
    # Through the fastest of the late steps: a section at a crawl would time the period badly.
    first = len(stretch.t) * 3 // 4
    last = first + np.square(stretch.velocity[:, first:] / size).sum(axis=0).argmax()
    origin, normal = stretch.y[:, [last]], stretch.velocity[:, [last]] / size**2

    def height(y: np.ndarray) -> np.ndarray:
        return (normal * _apart(pair, y, origin)).sum(axis=0)

    above = height(stretch.y) >= 0
    steps = np.flatnonzero(~above[:-1] & above[1:])[::-1]
    low, high = np.zeros(len(steps)), np.ones(len(steps))
    under, over = height(stretch.y[:, steps]), height(stretch.y[:, steps + 1])
    for _ in range(6):
        share = low + (high - low) * np.nan_to_num(under / (under - over))
        found = height(y := stretch.between(steps, share))
        low, under = np.where(found < 0, [share, found], [low, under])
        high, over = np.where(found < 0, [high, over], [share, found])
    t = stretch.t[steps] + share * (stretch.t[steps + 1] - stretch.t[steps])
    kept = steps < last
    return t[kept], y[:, kept]


def _cycle(orbit: Orbit, stretch: Stretch, side: np.ndarray) -> Fate | None:
    pair = orbit.pair
    # A faded state that recedes is lost. One that does not has to repeat, like any other.
    for live in (~pair.counters & (side == 0), ~pair.counters & ~orbit.setting.held):
        if not live.any() or np.ptp(stretch.y[live], axis=1).max() < STILL:
            continue
        size = _sizes(pair, stretch, live)
        t, y = _returns(pair, stretch, size)
        misses = np.abs(_apart(pair, y, y[:, :1]))
        near = np.flatnonzero((misses / size).max(axis=0) < RETURN)
        if len(near) < 4 or (near[:4] != near[1] * np.arange(4)).any():
            return None
        lag, laps = near[1], (len(t) - 1) // near[1]
        whole = misses[:, : lag * max(3, laps // 2) + 1 : lag]
        if (whole / size).max() > (MAP_CLOSED if pair.form.discrete else CLOSED):
            return None
        period = (t[0] - t[2 * lag]) / 2
        gone = _leaving(orbit, stretch, side, period * max(1, laps // 4))
        if (whole[~gone & ~live & ~pair.counters] < 10 * CLOSED).all():
            return _fate(orbit, stretch, "cycle", gone, period, period)
    return None


def _irregular(orbit: Orbit, stretch: Stretch, side: np.ndarray) -> Fate | None:
    pair, span = orbit.pair, stretch.t[-1] - stretch.t[0]
    halves = np.array_split(stretch.y, 2, axis=1)
    # Under irregular motion a fall is not steady, so it has to be deep.
    gone = _absent(orbit, stretch) | (side * (halves[1].mean(axis=1) - halves[0].mean(axis=1)) > -FADED)
    live = ~gone & ~pair.counters
    if not live.any() or (side[live] != 0).any() or np.ptp(stretch.y[live], axis=1).max() < 1e3 * STILL:
        return None
    size = _sizes(pair, stretch, live)
    ends = np.array([[half.min(axis=1), half.max(axis=1)] for half in halves])
    change = (np.abs(ends[0] - ends[1]) / size[:, 0])[:, ~pair.angles].max(initial=0.0)
    if change > STEADY_CHAOS:
        return None
    nudge = TWIN * live * np.cos(np.arange(len(live)))
    twin = Orbit(pair._replace(start=stretch.y[:, 0] + nudge, setting=orbit.setting), orbit.tolerance)
    twin.t, twin.implicit = stretch.t[0], orbit.implicit
    twin.phase = stretch.t[0] % pair.period if pair.period else 0.0
    other = twin.follow(4 * len(stretch.t), until=stretch.t[-1])
    t = np.linspace(stretch.t[0], min(stretch.t[-1], other.t[-1]), 1024)
    parted = np.quantile(np.abs(_apart(pair, stretch.at(t), other.at(t)) / size).max(axis=0), 0.9)
    parted *= EXACT if pair.form.discrete else 1
    if parted > PARTED:
        return _fate(orbit, stretch, "chaos", gone, span)
    if parted < TOGETHER and change < STEADY_TORUS:
        return _fate(orbit, stretch, "torus", gone, span)
    return None


def _growing(reaches: list[np.ndarray]) -> bool:
    late = np.array(reaches[-WIDENINGS - 1 :])
    widening = (late[1:] > WIDENING * late[:-1]).all(axis=0) & (late[-1] > FAR)
    return len(late) > WIDENINGS and bool(widening.any())


def follow(pair: Pair, tolerance: float, most: int, *, after: float = 0.0, patient: bool = False) -> Fate:
    """The fate `after` a time, in `most` steps. A `patient` watch goes on past chaos, a torus or growth."""
    orbit, reaches, fate = Orbit(pair, tolerance), [], None
    unbounded = ~(pair.counters | pair.angles | pair.form.are("logit"))
    while orbit.steps < most:
        steps = max(FIRST_STEPS, min(orbit.steps, most - orbit.steps))
        stretch = orbit.follow(steps)
        fate = None
        if orbit.diverged:
            return Fate("divergent", steps=orbit.steps, time=orbit.t)
        if stretch.t[-1] > stretch.t[0] and np.isfinite(stretch.velocity).all():
            x = pair.form.states(stretch.y, pair.setting.unit)
            reaches.append((np.abs(x).max(axis=1) / pair.setting.unit)[unbounded])
            side = _faded(orbit, stretch)
            fate = _rest(orbit, stretch, side) or _cycle(orbit, stretch, side)
            if fate and orbit.t >= after:
                break
            if not fate and steps >= LONG and (not patient or orbit.steps >= most):
                fate = Fate("growing") if _growing(reaches) else _irregular(orbit, stretch, side)
                # A slow spiral passes for a torus until it has been watched to the end.
                if fate and (fate.motion != "torus" or steps >= 4 * LONG):
                    break
        if orbit.stuck:
            break
    return (fate or Fate("unsettled"))._replace(steps=orbit.steps, time=orbit.t)


def sensitive(pair: Pair, fate: Fate, tolerances: tuple[float, float]) -> bool:
    """Whether the way to this fate depends on the tolerance, as after a chaotic transient."""
    a, b = (Orbit(pair, tolerance).follow(8 * fate.steps, until=fate.time) for tolerance in tolerances)
    t = b.t[b.t <= min(a.t[-1], fate.time)]
    x, other = (pair.form.states(stretch.at(t), pair.setting.unit) for stretch in (a, b))
    size = np.where(pair.angles, np.pi, np.ptp(x, axis=1) + STILL * pair.setting.unit)
    parted = (np.abs(_apart(pair, x, other)) > ASTRAY * size[:, None])[~pair.counters].any(axis=0)
    return bool(parted.mean() > OFTEN)

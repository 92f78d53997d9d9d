"""A model at one parameter point: its trajectories, by diffrax."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from ecosweep.dynamics.jumping import Jumps, check_times
from ecosweep.dynamics.steady_states import TRACE, sizes
from ecosweep.language.algebra import ONE, negate
from ecosweep.language.equations import Equations, changed
from ecosweep.language.expressions import Expr, Values, evaluate
from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.messages.keys import by_name
from ecosweep.structure.placing import never_replenished
from ecosweep.structure.restoring import restored_log_rates, restoring_rate
from ecosweep.structure.seasons import seasons
from ecosweep.structure.survey import Survey

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: Error per step, relative to a population's density or to another state's box. Tight enough that a cycle
#: keeps its phase for hundreds of turns, and that the solver's own steps plot as a smooth curve.
TOLERANCE = 1e-10
#: Steps, and requested times, per call of the compiled solver. Fixed sizes mean one compilation a model.
LEG = 4096
#: Legs before giving up: eight million steps, a minute or so.
MAX_LEGS = 2048
#: Step times fastest decay rate. Tsit5 is stable up to 3.5, so above this stability is what sets the step.
STIFF = 2.0
#: An implicit solver takes seconds to compile, which only pays if this many explicit legs lie ahead.
STIFF_LEGS = 50
#: A leg that advances by less than this share of the time gone is stuck at a singularity.
STUCK = 1e-9


def trajectory(survey: Survey, start: Mapping[str, float] | ArrayLike, t: ArrayLike) -> xr.DataArray:
    """The orbit through `start`, over (time, state).

    `t` is an end time, which gives the solver's own steps from time 0, or an array of times, the first
    of which is that of `start`. Time may run backwards. An orbit that blows up or leaves the domain of
    the rates ends there; requested times beyond that hold NaN. Angles are not wrapped.
    A map has whole times. At a pulse's time the steps have both values, and a requested time the later one.
    """
    model, values = survey.model, dict(survey.values)
    first, times = _start(model, start, values), _times(t)
    check_times(model, times)
    survey = dataclasses.replace(survey, start_list=first[None])
    # Only a total whose errors may grow needs holding.
    fragile = [
        total for total in survey.declared + survey.simplices if not total.always and survey.lie_on(total)[0]
    ]
    whole = survey.extended(fragile, counters=True)
    box = {id: each.starts for id, each in whole.states.items()}
    state = np.ravel(list(survey.with_rests(values, survey.starts(values, None)).values()))
    size = sizes(box, values)[0]
    population = np.array([each.is_population for each in whole.states.values()])

    # A population at zero has no logarithm. It is held there, unless something replenishes it.
    empty = population & (state == 0)
    held = never_replenished(survey.extended([], counters=True), box, values, empty[:, None])[:, 0]
    logged = population & (held | ~empty | model.discrete)
    plain = {id: whole.states[id]._replace(kind="real") for id in np.array(list(box))[population & ~logged]}
    pull = restoring_rate(whole) if times[-1] >= times[0] else negate(restoring_rate(whole))
    whole = changed(whole, states=whole.states | plain)
    rates = tuple(restored_log_rates(whole, pull))
    phases = seasons(model, survey.box, values).landmarks[:, 0]
    period = float(evaluate([model.forcing_period or ONE], values)[0])

    unit = np.where(logged, 1.0, size)
    with np.errstate(all="ignore"):
        y = np.where(logged, np.log(np.where(held, TRACE * size, state)), state / unit)
        field = _Field(rates, tuple(box), (values, unit, held), phases, period)
        if model.discrete:
            times, path = Jumps(whole, pull, values, unit, held).iterated(y, times, np.ndim(t) == 0)
        elif model.pulses:
            jumps = Jumps(whole, pull, values, unit, held)
            times, path = jumps.pulsed(partial(_integrate, field), y, times, np.ndim(t) == 0)
        else:
            times, path = _integrate(field, y, times, np.ndim(t) == 0)
        path = np.where(logged, np.exp(path) * ~held, path * unit)[:, : len(first)]
    path[0] = first
    return xr.DataArray(
        path,
        dims=("time", "state"),
        coords={"time": times, "state": np.array(list(model.states), object)},
        name="trajectory",
    )


def _start(model: Equations, start: Mapping[str, float] | ArrayLike, values: Values) -> np.ndarray:
    wanted = f"start needs one finite number for each of {', '.join(model.states)}"
    if isinstance(start := by_name(start), Mapping):
        initial = {key: evaluate([s.initial], values)[0] for key, s in model.states.items() if s.initial}
        if {*initial, *start} != set(model.states):
            raise InputError(f"{wanted}, but has {', '.join(map(str, start)) or 'none'}.")
        start = {key: float(value) for key, value in initial.items()} | dict(start)
    try:
        numbers = [start[key] for key in model.states] if isinstance(start, Mapping) else start
        state = np.atleast_1d(np.array(numbers, float))
    except (TypeError, ValueError):
        state = np.empty(0)
    if state.shape != (len(model.states),) or not np.isfinite(state).all():
        raise InputError(f"{wanted}, but is {start!r}.")
    for (key, each), value in zip(model.states.items(), state, strict=True):
        if each.kind == "fraction" and not 0 <= value <= 1:
            raise InputError(f"start has {key} = {value:g}, but {key} is a fraction. Keep it from 0 to 1.")
        if each.kind == "population" and value < 0:
            raise InputError(
                f'start has {key} = {value:g}, but {key} is a population. Give it kind = "real".'
            )
    return state


def _times(t: ArrayLike) -> np.ndarray:
    try:
        times = np.array([0.0, t] if np.ndim(t) == 0 else t, float)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim == 1 and times.size and np.isfinite(times).all():
        steps = np.diff(times)
        if (steps >= 0).all() or (steps <= 0).all():
            return times
    raise InputError("t must be a finite end time, or an array of finite times in rising or falling order.")


#: The parameters, each state's unit, and which states are held.
_Args = tuple[dict[str, float], np.ndarray, np.ndarray]


class _Field(NamedTuple):
    rates: tuple[Expr, ...]
    states: tuple[str, ...]
    args: _Args
    #: The shares of the forcing's period at which a step must end.
    landmarks: np.ndarray
    period: float

    def stops(self, now: float, direction: float) -> np.ndarray:
        """The times of more landmarks than one leg can pass."""
        if not (count := len(self.landmarks)):
            return np.zeros(0)
        number = count * np.floor(now / self.period) + direction * np.arange(-count, LEG + count)
        return (number // count + self.landmarks[(number % count).astype(int)]) * self.period


def _integrate(field: _Field, y: np.ndarray, times: np.ndarray, steps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Leg by leg, by Tsit5 until the orbit proves stiff. Returns every step, or the requested times."""
    import jax

    from ecosweep import backends

    now, end, direction = times[0], times[-1], np.sign(times[-1] - times[0])
    done = int((times == now).sum())
    clock, path = [times[:1]], [np.tile(y, (1 if steps else done, 1))]
    implicit = False
    for _ in range(MAX_LEGS):
        if now == end:
            break
        wanted = times[np.minimum(done + np.arange(LEG), len(times) - 1)]
        with jax.enable_x64(True), jax.default_device(backends.for_small_work()):
            leg = _solver(field.rates, field.states, implicit)(
                y, np.float64(now), wanted, field.stops(now, direction), field.args
            )
            ts, ys, at_wanted, jacobian = (np.asarray(part) for part in leg)
        taken = np.isfinite(ts) & np.isfinite(ys).all(axis=1)
        if not taken.any():
            break
        ts, ys = ts[taken], ys[taken]
        reached = min(int(((ts[-1] - wanted) * direction >= 0).sum()), len(times) - done)
        moved = np.diff(ts, prepend=now) != 0
        clock.append(ts[moved])
        path.append(ys[moved] if steps else at_wanted[:reached])
        advance, now, y, done = abs(ts[-1] - now), ts[-1], ys[-1], done + reached
        if now == wanted[-1]:
            continue
        if advance <= STUCK * abs(now - times[0]):
            break
        if not implicit and abs(end - now) > STIFF_LEGS * advance and np.isfinite(jacobian).all():
            decay = np.max(-direction * np.linalg.eigvals(jacobian).real)
            implicit = bool(decay * np.median(np.abs(np.diff(ts[-32:]))) > STIFF)
    else:
        raise EcosweepError(f"The orbit reached only t = {now:g} in {MAX_LEGS * LEG:,} steps. Ask for less.")
    if steps:
        return np.concatenate(clock), np.concatenate(path)
    return times, np.concatenate([*path, np.full((len(times) - done, len(y)), np.nan)])


@lru_cache(maxsize=16)
def _solver(rates: Sequence[Expr], states: Sequence[str], implicit: bool) -> Callable[..., Any]:
    import diffrax
    import jax
    import jax.numpy as jnp

    def field(t: Any, y: Any, args: _Args) -> jax.Array:
        values, unit, held = args
        found = evaluate(rates, {**values, **dict(zip(states, y * unit, strict=True)), "t": t}, jnp)
        return jnp.where(held, 0.0, jnp.stack([jnp.asarray(rate, float) for rate in found]) / unit)

    def leg(
        y: jax.Array, now: jax.Array, wanted: jax.Array, stops: jax.Array, args: _Args
    ) -> tuple[jax.Array, ...]:
        # A relative tolerance on a logarithm would loosen with the unit of density, so it is kept small.
        control: Any = diffrax.PIDController(rtol=TOLERANCE / 100, atol=TOLERANCE)
        if implicit:  # Its interpolation is far less accurate than its steps.
            stops = jnp.concatenate([stops, wanted])
        if len(stops):
            control = diffrax.ClipStepSizeController(control, step_ts=stops)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Kvaerno5() if implicit else diffrax.Tsit5(),
            now,
            wanted[-1],
            None,
            y,
            args,
            saveat=diffrax.SaveAt(
                subs=[diffrax.SubSaveAt(steps=True), diffrax.SubSaveAt(ts=wanted), diffrax.SubSaveAt(t1=True)]
            ),
            stepsize_controller=control,
            adjoint=diffrax.ForwardMode(),
            max_steps=LEG,
            throw=False,
        )
        ts: Any = solution.ts
        ys: Any = solution.ys
        return ts[0], ys[0], ys[1], jax.jacfwd(field, 1)(ts[2][0], ys[2][0], args)

    return jax.jit(leg)

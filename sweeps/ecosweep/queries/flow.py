"""A model's flow at many parameter points side by side, by diffrax. It follows orbits, and judges none.

`Model.trajectory` takes one orbit a call, which is far too slow for a map or for Newton's method.
Populations are logarithms, angles are themselves, and other states are shares of their box.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecosweep.dynamics.steady_states import TRACE, sizes
from ecosweep.language.expressions import Expr, Values, evaluate
from ecosweep.structure.jumps import log_jump
from ecosweep.structure.restoring import restored_log_rates, restoring_rate
from ecosweep.structure.seasons import seasons
from ecosweep.studies.study import Study, survey_of

#: Orbits in one call, and the steps of each. Fixed sizes mean one compilation a model.
LANES, LEG = 8, 1024
#: Error per step: of an orbit that is measured, and of one that Newton's method closes.
TOLERANCE, CLOSING = 1e-8, 1e-9
#: A cycle that takes more steps is stiff, or crawls past a saddle, and one shot cannot close it anyway.
MOST_STEPS = 2048
#: Steps in a period of the forcing, at the least.
FEWEST_STEPS = 16
#: A jump takes this share of the period, so that time always goes on.
INSTANT = 1e-8


class Setting(NamedTuple):
    """What an orbit's rates depend on. Each array has a row for every orbit."""

    parameters: np.ndarray
    unit: np.ndarray
    #: The states that stay as they are: lost populations, and those that only count.
    held: np.ndarray
    #: The forcing's period; infinite if there is none.
    period: np.ndarray
    #: The shares of that period at which a step must end, lest it pass over a short season.
    landmarks: np.ndarray


class Flow:
    def __init__(self, study: Study) -> None:
        survey = survey_of(study)
        self.study, self.model = study, survey.isolated
        states = self.model.states.values()
        self.population = np.array([state.is_population for state in states])
        self.angle = np.array([state.kind == "angle" for state in states])
        self.counter = np.isin(list(self.model.states), survey.counters)
        self.forced = self.model.forcing_period is not None
        pull = restoring_rate(self.model)
        rates = restored_log_rates(self.model, pull)
        self._form = tuple(rates), tuple(self.model.states), tuple(self.model.parameters)
        self._pulses = tuple((each.at, tuple(log_jump(self.model, each, pull))) for each in self.model.pulses)
        self._marks = len(seasons(study.model, study.box, survey.values).landmarks)

    def size(self, values: Values) -> np.ndarray:
        """Each state's, by (point, state)."""
        return sizes(self.study.box, values)

    def held(self, survives: np.ndarray) -> np.ndarray:
        return (self.population & ~survives.astype(bool)) | self.counter

    def setting(self, values: Values, survives: np.ndarray) -> Setting:
        size = self.size(values)
        count = len(size)
        rows = [np.broadcast_to(values[name], count) for name in self.model.parameters]
        period = evaluate([self.model.forcing_period], values)[0] if self.model.forcing_period else np.inf
        marks = np.zeros((count, self._marks))
        if self._marks:
            found = seasons(self.study.model, self.study.box, values).landmarks.T[:, : self._marks]
            marks[:, : found.shape[1]] = np.nan_to_num(found)
        return Setting(
            np.array(rows, float).reshape(-1, count).T,
            np.where(self.population | self.angle, 1.0, size),
            np.broadcast_to(self.held(survives), size.shape),
            np.broadcast_to(np.asarray(period, float), count),
            marks,
        )

    def coordinates(self, states: np.ndarray, size: np.ndarray, held: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(held | ~(states > 0), TRACE * size, states))
        return np.select([self.population, held, self.angle], [logs, 0.0, states], states / size)

    def states(self, y: np.ndarray, size: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The inverse, with 0 for what is held."""
        with np.errstate(over="ignore"):
            return np.select([held, self.population, self.angle], [0.0, np.exp(y), y], y * size)

    def _solvers(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        if self._pulses:
            return _jumping_solvers(*self._form, self._pulses, self.model.discrete)
        return _solvers(*self._form)

    def leg(self, t: np.ndarray, y: np.ndarray, setting: Setting) -> list[np.ndarray]:
        """Each orbit's next steps: their times, places and rates. Those not taken are infinite."""
        return _in_lanes(self._solvers()[0], t, y, setting)

    def shot(self, span: np.ndarray, y: np.ndarray, setting: Setting) -> list[np.ndarray]:
        """From time 0 to `span`: the ends, their derivatives by the starts, the first rates, the steps."""
        return _in_lanes(self._solvers()[1], span, y, setting)


def _in_lanes(solve: Callable[..., Any], t: np.ndarray, y: np.ndarray, setting: Setting) -> list[np.ndarray]:
    import jax

    from ecosweep import backends

    parts = []
    with jax.enable_x64(True), jax.default_device(backends.for_small_work()):
        for first in range(0, len(y), LANES):
            rows = np.minimum(first + np.arange(LANES), len(y) - 1)
            parts.append(solve(t[rows], y[rows], Setting(*(each[rows] for each in setting))))
    return [
        np.concatenate([np.asarray(each) for each in part])[: len(y)] for part in zip(*parts, strict=True)
    ]


def _evaluated(roots: Sequence[Expr], names: Sequence[str], t: Any, y: Any, setting: Setting) -> Any:
    """`names` are the parameters and then the states."""
    import jax.numpy as jnp

    values = dict(zip(names, [*setting.parameters, *(y * setting.unit)], strict=True))
    return jnp.stack([jnp.asarray(each, float) for each in evaluate(roots, {**values, "t": t}, jnp)])


@lru_cache(maxsize=16)
def _jumping_solvers(
    rates: Sequence[Expr],
    states: Sequence[str],
    parameters: Sequence[str],
    pulses: Sequence[tuple[Expr, Sequence[Expr]]],
    discrete: bool,
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The same for pulses and maps. `diffeqsolve` cannot jump, so its steps are taken one by one."""
    import diffrax
    import jax
    import jax.numpy as jnp

    names, solver = [*parameters, *states], diffrax.Tsit5(scan_kind="lax")

    def field(t: Any, y: Any, setting: Setting) -> jax.Array:
        return jnp.where(setting.held, 0.0, _evaluated(rates, names, t, y, setting) / setting.unit)

    def flowed(t: Any, y: Any, h: Any, setting: Setting, tolerance: float) -> tuple[Any, Any]:
        """A step's end, and its error as a share of what is allowed."""
        term = diffrax.ODETerm(field)
        state = solver.init(term, t, t + h, y, setting)
        end, error, *_ = solver.step(term, t, t + h, y, setting, state, made_jump=False)
        return end, jax.lax.stop_gradient(jnp.abs(error / (1 + jnp.abs(y) / 100)).max() / tolerance)

    def step(t: Any, y: Any, h: Any, end: Any, setting: Setting, tolerance: float) -> tuple[Any, Any, Any]:
        period = 1.0 if discrete else setting.period
        at = jax.lax.stop_gradient(_evaluated([at for at, _ in pulses], names, t, y, setting))
        shares = jnp.minimum(at / period, 1 - 2 * INSTANT)
        left = (jnp.concatenate([shares, setting.landmarks]) - t / period + INSTANT / 2) % 1 - INSTANT / 2
        due, after = left[: len(pulses)] < INSTANT / 2, y
        for k, (_, new) in enumerate(pulses):
            jumped = _evaluated(new, names, jnp.floor(t) % setting.period, after, setting) / setting.unit
            after = jnp.where(due[k] & ~setting.held, jumped, after)
        room = jnp.minimum(period * jnp.where(left < INSTANT / 2, 1.0, left).min(), end - t)
        if discrete:
            return t + jnp.where(due.any(), INSTANT, room), after, h
        length = jnp.minimum(jnp.minimum(h, period / FEWEST_STEPS), room)
        moved, error = flowed(t, y, length, setting, tolerance)
        longer = length * jnp.clip(jnp.nan_to_num(0.9 * error**-0.2), 0.2, 5)
        t_on, y_on = jnp.where(error <= 1, t + length, t), jnp.where(error <= 1, moved, y)
        h_on = jnp.where((error <= 1) & (length < h), jnp.maximum(h, longer), longer)
        jumps = due.any()
        return (
            jnp.where(jumps, t + INSTANT * period, t_on),
            jnp.where(jumps, after, y_on),
            jnp.where(jumps, h, h_on),
        )

    def leg(t: Any, y: Any, setting: Setting) -> tuple[jax.Array, ...]:
        def saved(now: Any, _: None) -> tuple[Any, Any]:
            later = step(now[0], now[1], now[2], jnp.inf, setting, TOLERANCE)
            return later, (
                jnp.where(later[0] > now[0], later[0], jnp.inf),
                later[1],
                field(*later[:2], setting),
            )

        return jax.lax.scan(saved, (t, y, setting.period), length=LEG)[1]

    def shot(span: Any, y: Any, setting: Setting) -> tuple[jax.Array, ...]:
        def going(now: Any) -> Any:
            return (now[0] < span * (1 - 1e-14)) & (now[3] < MOST_STEPS)

        def arrival(y: Any) -> tuple[Any, Any]:
            t, end, _, steps = jax.lax.while_loop(
                going,
                lambda now: (*step(now[0], now[1], now[2], span, setting, CLOSING / 10), now[3] + 1),
                (0.0, y, span, 0),
            )
            end *= jnp.where(t < span * (1 - 1e-14), jnp.nan, 1.0)
            return end, (end, steps)

        monodromy, (end, steps) = jax.jacfwd(arrival, has_aux=True)(y)
        return end, monodromy * ~setting.held, field(0.0, y, setting), steps

    return jax.jit(jax.vmap(leg)), jax.jit(jax.vmap(shot))


@lru_cache(maxsize=16)
def _solvers(
    rates: Sequence[Expr], states: Sequence[str], parameters: Sequence[str]
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    import diffrax
    import jax
    import jax.numpy as jnp

    def field(t: Any, y: Any, setting: Setting) -> jax.Array:
        found = _evaluated(rates, [*parameters, *states], t, y, setting)
        return jnp.where(setting.held, 0.0, found / setting.unit)

    def variational(t: Any, pair: Any, setting: Setting) -> tuple[jax.Array, jax.Array]:
        rate, slope = jax.linearize(lambda y: field(t, y, setting), pair[0])
        return rate, jax.vmap(slope, 1, 1)(pair[1])

    def solve(rate: Any, t0: Any, t1: Any, y: Any, setting: Setting, tolerance: float, **options: Any) -> Any:
        # A relative tolerance on a logarithm would loosen with the unit of density, so it is kept small.
        control: Any = diffrax.PIDController(
            rtol=tolerance / 100, atol=tolerance, dtmax=setting.period / FEWEST_STEPS
        )
        if len(setting.landmarks):
            turns = jnp.floor(t0 / setting.period) + np.arange(options["max_steps"] // FEWEST_STEPS + 2)
            stops = (turns[:, None] + setting.landmarks).ravel() * setting.period
            control = diffrax.ClipStepSizeController(control, step_ts=stops)
        options |= {"stepsize_controller": control, "adjoint": diffrax.ForwardMode(), "throw": False}
        return diffrax.diffeqsolve(
            diffrax.ODETerm(rate), t0=t0, t1=t1, dt0=None, y0=y, args=setting, **options
        )

    # Every lane takes as many steps, so none waits for another.
    def leg(t: Any, y: Any, setting: Setting) -> tuple[jax.Array, ...]:
        saved = diffrax.SaveAt(steps=True, fn=lambda t, y, setting: (y, field(t, y, setting)))
        solution = solve(
            field, t, jnp.inf, y, setting, TOLERANCE, solver=diffrax.Tsit5(), saveat=saved, max_steps=LEG
        )
        return solution.ts, *solution.ys

    def shot(span: Any, y: Any, setting: Setting) -> tuple[jax.Array, ...]:
        start = y, jnp.diag(jnp.where(setting.held, 0.0, 1.0))
        solution = solve(
            variational, 0.0, span, start, setting, CLOSING, solver=diffrax.Dopri8(), max_steps=MOST_STEPS
        )
        arrived = solution.result == diffrax.RESULTS.successful
        end, monodromy = (jnp.where(arrived, each[0], jnp.nan) for each in solution.ys)
        return end, monodromy, field(0.0, y, setting), solution.stats["num_steps"]

    return jax.jit(jax.vmap(leg)), jax.jit(jax.vmap(shot))

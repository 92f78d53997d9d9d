"""`diffrax.diffeqsolve` for a fixed number of steps, compiled once for each form of equations."""

from __future__ import annotations

from functools import lru_cache
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ecosweep import backends
from ecosweep.engine.cache import compiled
from ecosweep.language.expressions import walk
from ecosweep.verification.field import Form, Setting

#: Steps tried in one call, and the times in it that a step can be made to end on.
STEPS, STOPS = 1024, 256
#: A logarithm's error must not grow with its depth, so the relative tolerance only covers rounding.
RELATIVE = 1e-14
#: With pulses, a call has so many pieces. Each ends at the next pulse or season, or after so many steps.
PIECES, PIECE_STEPS = 96, 32


def _program(form: Form, implicit: bool, forced: bool, steps: int = STEPS) -> Any:
    import diffrax
    import jax.numpy as jnp

    def solve(y: Any, setting: Setting, numbers: Any, stops: Any) -> Any:
        origin, first, longest, tolerance = numbers
        control: Any = diffrax.PIDController(rtol=RELATIVE, atol=tolerance, dtmax=longest)
        solution: Any = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: form.velocity(origin + t, y, setting, jnp)),
            diffrax.Kvaerno5() if implicit else diffrax.Tsit5(),
            0.0,
            stops[-1],
            first,
            y,
            saveat=diffrax.SaveAt(steps=True),
            stepsize_controller=diffrax.ClipStepSizeController(control, step_ts=stops) if forced else control,
            adjoint=diffrax.ForwardMode(),
            max_steps=steps,
            throw=False,
        )
        return solution.ts, solution.ys

    return jax.jit(solve)


def _pulsed_program(form: Form, implicit: bool) -> Any:
    """Its stops are times in a period: first the pulses', and last the period itself."""
    import jax.numpy as jnp

    flow = _program(form, implicit, False, PIECE_STEPS)

    def solve(y: Any, setting: Setting, numbers: Any, stops: Any) -> Any:
        def piece(now: Any, _: None) -> Any:
            gone, phase, y, step = now
            stop = jnp.where(stops > phase, stops, stops[-1]).min()
            t, path = flow(
                y, setting, (phase, jnp.minimum(step, stop - phase), *numbers[2:]), (stop - phase)[None]
            )
            last = jnp.isfinite(t).sum() - 1
            arrived, y = t[last] >= stop - phase, form.on_totals(path[last], setting, jnp)
            end = jnp.where(arrived, stop, phase + t[last])
            for k in range(len(form.jumps)):
                y = jnp.where(arrived & (stop == stops[k]), form.pulsed(k, stop, y, setting, jnp), y)
            step = jnp.where(arrived, numbers[2], t[last] - t[jnp.maximum(last - 1, 0)] * (last > 0))
            jumped = arrived & (stop == stops[: len(form.jumps)]).any()
            after = (gone + t[last], jnp.where(end == stops[-1], 0.0, end), y, step)
            return after, (gone + jnp.append(t, jnp.where(jumped, t[last], jnp.inf)), jnp.vstack([path, y]))

        t, path = jax.lax.scan(piece, (0.0, numbers[0], y, numbers[1]), length=PIECES)[1]
        return t.ravel(), path.reshape(t.size, -1)

    return jax.jit(solve)


def _map_program(form: Form) -> Any:
    import jax.numpy as jnp

    def iterate(y: Any, setting: Setting, numbers: Any, stops: Any) -> Any:
        def step(y: Any, t: Any) -> Any:
            return (form.jumped(0, (numbers[0] + t) % stops[-1], y, setting, jnp),) * 2

        return jax.lax.scan(step, y, jnp.arange(float(STEPS)))

    return jax.jit(iterate)


@lru_cache(maxsize=64)
def _executable(form: Form, implicit: bool, forced: bool, constants: int, totals: int) -> Any:
    def build() -> Any:
        n = len(form.scales)
        setting = Setting(
            np.ones(constants), np.ones(n), np.ones(n, bool), np.ones((totals, n)), np.ones(totals)
        )
        if form.jumps and forced:
            program = _map_program(form) if form.discrete else _pulsed_program(form, implicit)
        else:
            program = _program(form, implicit, forced)
        lowered = program.lower(np.ones(n), setting, np.ones(4), np.ones(STOPS))
        return lowered.compile({"xla_backend_optimization_level": 1})

    roots = [*form.rates, *chain(*form.jumps)]
    order = {node: i for i, node in enumerate(walk(filter(None, roots)))}
    listing = [(node.op, node.value, node.id, [order[arg] for arg in node.args]) for node in order]
    sources = [
        Path(__file__).with_name(f"{file}.py").read_text("utf-8") for file in ("solver", "field", "wide")
    ]
    key = (
        listing,
        [root and order[root] for root in roots],
        form.scales,
        form.discrete,
        implicit,
        forced,
        totals,
    )
    device = backends.for_small_work()
    with jax.default_device(device):
        return compiled(repr((key, sources, version("diffrax"))), build, device)


def iterate(form: Form, setting: Setting, y: np.ndarray, origin: float, period: float) -> np.ndarray:
    """A map's next `STEPS` places, from the time `origin` in the period of its forcing."""
    with jax.enable_x64(True):
        run = _executable(form, False, True, len(setting.constants), len(setting.totals))
        return np.asarray(run(y, setting, np.full(4, origin), np.full(STOPS, period))[1]).T


def solve(
    form: Form,
    setting: Setting,
    y: np.ndarray,
    stops: np.ndarray,
    *,
    origin: float,
    first: float,
    longest: float,
    tolerance: float,
    implicit: bool,
    forced: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The times since `origin` and the coordinates of the steps taken towards the last of `stops`."""
    stops = np.append(stops, np.full(STOPS - len(stops), stops[-1]))
    with jax.enable_x64(True):
        run = _executable(form, implicit, forced, len(setting.constants), len(setting.totals))
        t, path = map(np.asarray, run(y, setting, np.array([origin, first, longest, tolerance]), stops))
    taken = np.isfinite(t) & np.isfinite(path).all(axis=1)
    return t[taken], path[taken].T

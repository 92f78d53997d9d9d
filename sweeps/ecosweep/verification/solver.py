"""`diffrax.diffeqsolve` for a fixed number of steps, compiled once for each form of equations."""

from __future__ import annotations

from functools import lru_cache
from importlib.metadata import version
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
# The loop as one native function. XLA otherwise dispatches each of its small operations apart.
_NATIVE = {
    "xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=1000000000000",
    "xla_backend_optimization_level": 1,
}


def _program(form: Form, implicit: bool, forced: bool) -> Any:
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
            max_steps=STEPS,
            throw=False,
        )
        return solution.ts, solution.ys

    return jax.jit(solve)


@lru_cache(maxsize=64)
def _executable(form: Form, implicit: bool, forced: bool, constants: int, totals: int) -> Any:
    def build() -> Any:
        n = len(form.scales)
        setting = Setting(
            np.ones(constants), np.ones(n), np.ones(n, bool), np.ones((totals, n)), np.ones(totals)
        )
        lowered = _program(form, implicit, forced).lower(np.ones(n), setting, np.ones(4), np.ones(STOPS))
        try:
            return lowered.compile(_NATIVE)
        except jax.errors.JaxRuntimeError:
            return lowered.compile()

    order = {node: i for i, node in enumerate(walk(form.rates))}
    listing = [(node.op, node.value, node.id, [order[arg] for arg in node.args]) for node in order]
    sources = [
        Path(__file__).with_name(f"{file}.py").read_text("utf-8") for file in ("solver", "field", "wide")
    ]
    key = (listing, [order[rate] for rate in form.rates], form.scales, implicit, forced, totals)
    device = backends.for_small_work()
    with jax.default_device(device):
        return compiled(repr((key, sources, version("diffrax"))), build, device)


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

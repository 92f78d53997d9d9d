"""The usual script: integrate every pair to a fixed time, then apply thresholds to where it ended."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from cases import TOLERANCE, Case
from ecokernels.codes import Kind
from rivals import Rival

UNTIL = 1000.0
# Well below any density that counts as present.
DENSITY_ATOL = 1e-9
LEAST_DENSITY = 1e-100
DIFFRAX_BATCHES = {"cpu": (256, 1024), "gpu": (2**14, 2**17)}
# Every pair of these thresholds is tried, and a tool is credited with the best in hindsight.
LOST_DENSITIES = 10.0 ** -np.arange(1, 10)
RESTING_RATES = 10.0 ** -np.arange(1, 7)
# Several times what any pair needs.
MAX_STEPS = 20_000
LONGEST_STEP = 20.0


def endings(y: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each pair is at rest, and how many populations it has left, for every two thresholds."""
    lost = (y < np.log(LOST_DENSITIES)[:, None, None, None]) & (rates < 0)
    return (lost | (abs(rates) < RESTING_RATES[:, None, None])).all(axis=-2), (~lost).sum(axis=-2)


def judge(case: Case, y: np.ndarray, p: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # a ratio of two vanished densities
        resting, left = endings(y, np.array(case.equations(np.exp)(y, p)))
    return np.select(
        [~resting, left == 0, left == 1, left == len(y)],
        [Kind.CYCLE, Kind.EXTINCTION, Kind.CAPACITY, Kind.COEXISTENCE],
        Kind.EQUILIBRIUM,
    ).reshape(-1, y.shape[1])


def _vmapped(case: Case, end: Callable, device: str, **options: Any) -> Iterator[Rival]:
    """`end` takes one pair's y and p to its last y."""
    import jax

    jax.config.update("jax_enable_x64", True)
    kernel = jax.jit(jax.vmap(end, in_axes=1, out_axes=1), compiler_options=options or None)

    def integrate(batch: int, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        parts = zip(*(np.hsplit(array, y.shape[1] // batch) for array in (y, p)), strict=True)
        return np.hstack(
            [np.asarray(kernel(*jax.device_put(part, jax.devices(device)[0]))) for part in parts]
        )

    for batch in DIFFRAX_BATCHES[device]:
        yield Rival(f"batches of {batch}", batch, partial(integrate, batch), partial(judge, case))


def _diffeqsolve(rates: Callable, y: Any, p: Any, atol: float) -> Any:
    import diffrax

    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, p: rates(y, p)),
        diffrax.Tsit5(),
        t0=0.0,
        t1=UNTIL,
        dt0=None,
        y0=y,
        args=p,
        stepsize_controller=diffrax.PIDController(rtol=TOLERANCE, atol=atol),
        max_steps=MAX_STEPS,
        throw=False,
    ).ys


def with_diffrax(case: Case, device: str) -> Iterator[Rival]:
    """As the equations are printed: an array of densities."""
    import jax.numpy as jnp

    def rates(y: Any, p: Any) -> Any:
        # Unguarded, a density that rounds to below 0 stalls nearly half of Blyuss's pairs.
        return jnp.stack(case.as_printed(jnp.exp, jnp.maximum(y, LEAST_DENSITY), p))

    def end(y: Any, p: Any) -> Any:
        p = jnp.where(np.isin(list(case.window), case.logged), jnp.exp(p), p)
        return jnp.log(jnp.maximum(_diffeqsolve(rates, jnp.exp(y), p, DENSITY_ATOL)[0], LEAST_DENSITY))

    return _vmapped(case, end, device)


def with_tuned_diffrax(case: Case, device: str) -> Iterator[Rival]:
    """With what ecosweep's own stepper has: logarithms, a tuple of scalars, and the widest vectors."""
    import jax.numpy as jnp

    def end(y: Any, p: Any) -> Any:
        return jnp.concatenate(_diffeqsolve(case.equations(jnp.exp), tuple(y), tuple(p), TOLERANCE))

    return _vmapped(case, end, device, **({"xla_cpu_prefer_vector_width": 512} if device == "cpu" else {}))


def with_heyoka(case: Case, device: str) -> Iterator[Rival]:
    import heyoka

    states = [heyoka.expression(name) for name in case.box]
    rates = case.equations(heyoka.exp)(states, [heyoka.par[i] for i in range(len(case.window))])

    def integrate(taylor: "heyoka.taylor_adaptive_batch_dbl", y: np.ndarray, p: np.ndarray) -> np.ndarray:
        end, batch = np.empty_like(y), taylor.batch_size
        for first in range(0, y.shape[1], batch):
            part = slice(first, first + batch)
            taylor.set_time(0.0)
            taylor.state[:], taylor.pars[:] = y[:, part], p[:, part]
            taylor.propagate_until(UNTIL, max_delta_t=LONGEST_STEP)
            # One lane that overflows stops its whole batch, which must not pass for speed.
            if (taylor.time != UNTIL).any():
                raise RuntimeError(f"heyoka stopped early: {taylor.propagate_res}")
            end[:, part] = taylor.state
        return end

    for batch in heyoka.recommended_simd_size() * np.array([1, 4, 8]):
        taylor = heyoka.taylor_adaptive_batch(
            list(zip(states, rates, strict=True)),
            np.zeros((len(states), batch)),
            tol=TOLERANCE,
            fast_math=True,
        )
        yield Rival(f"batches of {batch}", int(batch), partial(integrate, taylor), partial(judge, case))

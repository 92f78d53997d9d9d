"""Rivals beyond the plane: any equations in logarithms, integrated to a time that the caller chooses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beyond_models import Work
from cases import TOLERANCE

#: From the starts' logarithms, the swept values and the time, to the last logarithms. A pair is a column.
Integrate = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
#: The pairs of one call. They are neighbours, so that they wait little for each other.
BATCH = 64
MAX_STEPS = 10**6


def with_diffrax(work: Work) -> Integrate:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def rates(t: Any, y: Any, p: Any) -> Any:
        # After a trial step that overflows, the controller's step would be NaN for ever.
        return jnp.nan_to_num(jnp.asarray(work.log_rates(jnp, t, y, p))).clip(-1e9, 1e9)

    term = diffrax.ODETerm(rates)
    control = diffrax.PIDController(rtol=TOLERANCE, atol=TOLERANCE)

    def end(y: Any, p: Any, until: Any) -> Any:
        keys = {"stepsize_controller": control, "max_steps": MAX_STEPS, "throw": False}
        return diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, until, None, y, p, **keys).ys[0]

    kernel = jax.jit(jax.vmap(end, (1, 1, None), 1))
    return lambda y, p, until: np.asarray(kernel(y, p, until))


def with_heyoka(work: Work) -> Integrate:
    import heyoka

    states = [heyoka.expression(name) for name in work.box]
    rates = work.log_rates(heyoka, heyoka.time, states, [heyoka.par[i] for i in range(len(work.window))])
    lanes = heyoka.recommended_simd_size()
    taylor = heyoka.taylor_adaptive_batch(
        list(zip(states, rates, strict=True)), np.zeros((len(states), lanes)), tol=TOLERANCE, fast_math=True
    )

    def integrate(y: np.ndarray, p: np.ndarray, until: float) -> np.ndarray:
        end = np.empty_like(y)
        for first in range(0, y.shape[1], lanes):
            part = slice(first, first + lanes)
            taylor.set_time(0.0)
            taylor.state[:], taylor.pars[:] = y[:, part], p[:, part]
            taylor.propagate_until(until, max_delta_t=until / 50)
            # One lane that overflows stops the others, and none of them has an answer.
            end[:, part] = np.where(taylor.time == until, taylor.state, np.nan)
        return end

    return integrate


def with_numbalsoda(work: Work) -> Integrate:
    import numba
    from numbalsoda import lsoda, lsoda_sig

    n, count = len(work.box), len(work.window)
    rates = numba.njit(work.log_rates, fastmath=True, error_model="numpy")

    @numba.cfunc(lsoda_sig)
    def field(t, y, out, p):
        for i, rate in enumerate(rates(np, t, numba.carray(y, n), numba.carray(p, count))):
            out[i] = rate

    address = field.address

    @numba.njit
    def integrate(y, p, until):
        end, times = np.empty_like(y), np.array([0.0, until])
        for pair in range(y.shape[1]):
            start, values = y[:, pair].copy(), p[:, pair].copy()
            path, worked = lsoda(address, start, times, values, TOLERANCE, TOLERANCE, MAX_STEPS)
            end[:, pair] = path[-1] if worked else np.full(n, np.nan)
        return end

    return integrate


RIVALS = {"diffrax": with_diffrax, "heyoka": with_heyoka, "numbalsoda": with_numbalsoda}

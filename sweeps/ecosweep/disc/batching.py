"""Running a kernel for one parameter point over many."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from ecosweep.disc.checks import CONFORMAL_TERMS

# Matrix entries in one vmapped batch: small enough for the cache, and memory does not grow with the sweep.
BATCH_ENTRIES = 2**17

Solved = TypeVar("Solved")


def in_turn_on_cpu(solver: Callable[..., Solved]) -> Callable[..., Solved]:
    """A dense solve that, under `vmap` on a CPU, takes its matrices one after another.

    jaxlib would share the stack out to the thread pool that may be running the call, and wait. With as many
    callers as cores, that never ends.
    """
    in_turn = jax.custom_batching.sequential_vmap(solver)
    return lambda *arrays: jax.lax.platform_dependent(*arrays, cpu=in_turn, default=solver)


def in_batches(kernel: Callable[..., jax.Array], q0: np.ndarray, alpha: np.ndarray, terms: int) -> np.ndarray:
    """A vmapped kernel over all points, in batches of one size so that it compiles once."""
    size = 1 if q0.ndim == 0 else max(1, BATCH_ENTRIES // max(terms, CONFORMAL_TERMS) ** 2)
    padded = [np.pad(p.ravel(), (0, -p.size % size), "edge").reshape(-1, size) for p in (q0, alpha)]
    with jax.enable_x64(True):
        rows = np.concatenate([np.asarray(kernel(*batch)) for batch in zip(*padded, strict=True)])
    return rows[: q0.size].reshape(q0.shape + rows.shape[1:])

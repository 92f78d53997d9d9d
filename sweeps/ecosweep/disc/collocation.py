"""The scheme of Khan and Ghaleb (2003, appendix): first order in alpha, by boundary collocation.

u = u0 + alpha u1, and each part is a sum of r^n cos(n theta), n < N, fitted to its boundary condition by
least squares at M nodes. The condition on the attacked arc is divided by q0, as in the paper; that sets
its weight against the protected arc's, and so changes the answer.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from ecosweep.disc.batching import in_turn_on_cpu
from ecosweep.disc.equation import PREDATORS, RESERVE, attacked, summed


def nodes(count: int) -> np.ndarray:
    """theta = m pi / M, less a node at pi/2 itself, to which the paper gives neither condition."""
    m = np.arange(count)
    return m[2 * m != count] * np.pi / count


def basis(r: np.ndarray, theta: np.ndarray, terms: int) -> np.ndarray:
    """Each polar harmonic at each place, shape (*places, terms)."""
    n = np.arange(terms)
    return r[..., None] ** n * np.cos(n * theta[..., None])


def _zeroth_order(theta: np.ndarray) -> np.ndarray:
    return np.where(attacked(theta), PREDATORS, RESERVE)


def _first_order(u0: Any, theta: np.ndarray) -> Any:
    return attacked(theta) * u0**2 * (u0 - PREDATORS)


def orders(q0: Array, alpha: Array, terms: int, count: int) -> Array:
    """The coefficients of u0 and of alpha u1 at one parameter point, shape (2, terms) (Eqs. A.7 to A.10)."""
    theta = nodes(count)
    cosines = basis(np.ones_like(theta), theta, terms)

    @in_turn_on_cpu
    def fitted(conditions: Array) -> tuple[Array, Array]:
        q, r = jnp.linalg.qr(conditions)
        a = solve_triangular(r, _zeroth_order(theta) @ q)
        return a, solve_triangular(r, _first_order(cosines @ a, theta) @ q)

    a, b = fitted(cosines * (1 + np.outer(attacked(theta), np.arange(terms)) / q0))
    return jnp.stack([a, alpha * b])


def boundary_error(orders: np.ndarray, q0: np.ndarray, alpha: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The paper's ER(theta) (Eqs. A.12 to A.15): the misfit to the first-order conditions."""
    series, n = orders.sum(axis=-2), np.arange(orders.shape[-1])
    cosines = basis(np.ones_like(theta), theta, len(n))
    found = summed(series, cosines) + attacked(theta) * summed(n * series, cosines) / q0
    return abs(found - _zeroth_order(theta) - alpha * _first_order(summed(orders[..., 0, :], cosines), theta))

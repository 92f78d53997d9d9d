"""The scheme of Khan and Ghaleb (2003, appendix): first order in alpha, by boundary collocation.

u = u0 + alpha u1, and each part is a sum of r^n cos(n theta), n < N, fitted to its boundary condition by
least squares at M nodes. The condition on the attacked arc is divided by q0, as in the paper; that sets
its weight against the protected arc's, and so changes the answer.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from ecosweep.habitat.problem import PREDATORS, RESERVE, attacked


def nodes(count: int) -> np.ndarray:
    """theta = m pi / M, less a node at pi/2 itself, to which the paper gives neither condition."""
    m = np.arange(count)
    return m[2 * m != count] * np.pi / count


def basis(r: np.ndarray, theta: np.ndarray, terms: int) -> np.ndarray:
    """Each polar harmonic at each place, shape (*places, terms)."""
    n = np.arange(terms)
    return r[..., None] ** n * np.cos(n * theta[..., None])


def _conditions(q0: Array, theta: np.ndarray, terms: int) -> Array:
    """What each harmonic adds to du/dr / q0 + u on the attacked arc, and to u on the other."""
    scale = jnp.where(attacked(theta)[:, None], np.arange(terms) / q0 + 1, 1.0)
    return scale * basis(np.ones_like(theta), theta, terms)


def _zeroth_order(theta: np.ndarray) -> np.ndarray:
    return np.where(attacked(theta), PREDATORS, RESERVE)


def _first_order(a: Array, theta: np.ndarray) -> Array:
    u0 = basis(np.ones_like(theta), theta, len(a)) @ a
    return jnp.where(attacked(theta), u0**2 * (u0 - PREDATORS), 0.0)


def orders(q0: Array, terms: int, count: int) -> tuple[Array, Array]:
    """The coefficients of u0 and of u1 (Eqs. A.7 to A.10)."""
    theta = nodes(count)
    q, r = jnp.linalg.qr(_conditions(q0, theta, terms))
    a = solve_triangular(r, _zeroth_order(theta) @ q)
    return a, solve_triangular(r, _first_order(a, theta) @ q)


def coefficients(q0: Array, alpha: Array, terms: int, count: int) -> Array:
    """The coefficients of u at one parameter point."""
    a, b = orders(q0, terms, count)
    return a + alpha * b


def boundary_error(q0: Array, alpha: Array, theta: np.ndarray, terms: int, count: int) -> Array:
    """The paper's ER(theta) (Eqs. A.12 to A.15): the misfit to the first-order conditions."""
    a, b = orders(q0, terms, count)
    wanted = _zeroth_order(theta) + alpha * _first_order(a, theta)
    return jnp.abs(_conditions(q0, theta, terms) @ (a + alpha * b) - wanted)

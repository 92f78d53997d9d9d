"""The full nonlinear problem, by a Galerkin series that has the corner singularity built in.

s = tan(theta / 2) unrolls the circle onto a line, and the disc onto a half-plane; the attacked arc becomes
s = cos(phi). With s = (zeta + 1 / zeta) / 2, each Im(zeta^k) is harmonic, vanishes on the protected arc
and equals sin(k phi) on the attacked one, square root at the ends included. So u - 2 is a sum of these,
over odd k by symmetry, and the condition on the attacked arc reads

    sum of k c_k sin(k phi)  +  2 sin(phi) / (1 + cos(phi)^2) * loss(u)  =  0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from jax.typing import ArrayLike

from ecosweep.disc.batching import in_turn_on_cpu
from ecosweep.disc.equation import RESERVE, attacked, loss, summed

# Newton's next step would be about the square of this, which is rounding error.
STEP_TOLERANCE = 1e-9
# Five steps are usual. At a fold the error only halves each step, and 2^-40 is below the tolerance.
MAX_STEPS = 40


class _Quadrature(NamedTuple):
    """The projection on each sin(k phi), by Gauss-Legendre over half of the attacked arc."""

    k: np.ndarray  # (terms,)
    sines: np.ndarray  # (nodes, terms)
    weights: np.ndarray  # (nodes,)

    @classmethod
    def of(cls, terms: int) -> "_Quadrature":
        # Enough nodes for the product of the two fastest sines, so nothing aliases.
        x, weights = np.polynomial.legendre.leggauss(2 * terms + 8)
        phi, k = (x + 1) * np.pi / 4, 2.0 * np.arange(terms) + 1
        return cls(k, np.sin(np.outer(phi, k)), weights * 2 * np.sin(phi) / (1 + np.cos(phi) ** 2))

    def imbalance(self, c: Array, q0: ArrayLike, alpha: ArrayLike) -> Array:
        return self.k * c + (self.weights * loss(RESERVE + self.sines @ c, q0, alpha)) @ self.sines

    def jacobian(self, c: Array, q0: ArrayLike, alpha: ArrayLike) -> Array:
        u = RESERVE + self.sines @ c
        slope = jax.jvp(lambda u: loss(u, q0, alpha), (u,), (jnp.ones_like(u),))[1]
        return jnp.diag(self.k) + (self.sines.T * (self.weights * slope)) @ self.sines


@in_turn_on_cpu
def _step(jacobian: Array, imbalance: Array) -> Array:
    """By Cholesky, and so NaN where the density would be unstable under diffusion."""
    return cho_solve(cho_factor(jacobian), imbalance)


def coefficients(q0: Array, alpha: Array, terms: int) -> Array:
    """The c_k at one parameter point, or NaN if Newton fails.

    Newton starts from the solution for alpha = 0. The loss is concave in u for alpha > 0, where that start
    is too low, and convex for alpha < 0, where it is too high. Either way the iterates approach the lowest
    steady state from one side, through positive definite Jacobians, and need no damping.
    """
    rule = _Quadrature.of(terms)

    def newton(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        c, _, count = carry
        now = jnp.where(count == 0, 0.0, alpha)
        step = _step(rule.jacobian(c, q0, now), rule.imbalance(c, q0, now))
        return c - step, jnp.where(count == 0, jnp.inf, jnp.abs(step).sum()), count + 1

    c, last_step, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > STEP_TOLERANCE) & (carry[2] < MAX_STEPS),
        newton,
        (jnp.zeros(terms), jnp.array(jnp.inf), jnp.array(0)),
    )
    return jnp.where(last_step <= STEP_TOLERANCE, c, jnp.nan)


def sensitivity(c: Array, q0: Array, alpha: Array) -> Array:
    """The derivatives of a solution's c_k by q0 and by alpha, shape (terms, 2)."""
    rule = _Quadrature.of(len(c))
    shifts = jax.jacfwd(rule.imbalance, argnums=(1, 2))(c, q0, alpha)
    return -_step(rule.jacobian(c, q0, alpha), jnp.stack(shifts, axis=1))


def _zeta(r: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The disc's image in the upper half of the unit disc, in a form that is finite all over it."""
    z = r * np.exp(1j * theta)
    return 1j * (1 + z) / (1 - z + np.sqrt(2 + 2 * z**2))


def basis(r: np.ndarray, theta: np.ndarray, terms: int) -> np.ndarray:
    """Each term of u - 2 at each place, shape (*places, terms)."""
    return (_zeta(r, theta)[..., None] ** (2 * np.arange(terms) + 1)).imag


def boundary_error(c: np.ndarray, q0: np.ndarray, alpha: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The misfit to the attacked arc's condition, over q0 as in the paper. The other holds exactly."""
    s, k = np.minimum(abs(np.tan(theta / 2)), 1)[:, None], 2 * np.arange(c.shape[-1]) + 1
    phi = np.arccos(s)
    slopes = (1 + s**2) / 2 * k**2 * np.sinc(k * phi / np.pi) / np.sinc(phi / np.pi)
    misfit = summed(c, slopes) + loss(RESERVE + summed(c, np.sin(k * phi)), q0, alpha)
    return attacked(theta) * abs(misfit) / np.where(q0 > 0, q0, 1)


def truncation(c: np.ndarray) -> np.ndarray:
    """An estimate of the largest error in u: what the upper half of the terms can add.

    The c_k fall as k^-4, so the terms left out add about a seventh of this.
    """
    return np.abs(c[..., c.shape[-1] // 2 :]).sum(axis=-1)

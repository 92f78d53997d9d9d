"""`solve`, and the density that it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ecosweep.disc import checks, collocation, conformal
from ecosweep.disc.batching import in_batches
from ecosweep.disc.equation import RESERVE, Flag, attack_rate, summed
from ecosweep.messages.errors import InputError

# An estimated error in u above this is flagged. It would not show in a plot, but would in a table.
TRUNCATION_TOLERANCE = 1e-4
# A grid's alpha = 0.25000000000000006 stands for 1/4, where q just reaches 0.
ROUNDING = 1e-12
# Places evaluated at once, which bounds the basis's memory on a fine mesh.
PLACES_AT_ONCE = 4096


@cache
def _kernel(N: int, M: int | None) -> Callable[..., jax.Array]:
    if M is None:
        return jax.jit(jax.vmap(partial(conformal.coefficients, terms=N)))
    return jax.jit(jax.vmap(partial(collocation.orders, terms=N, count=M)))


@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """The steady prey density: call it as `u(r, theta)`.

    With arrays of parameters, every result has their shape in front.
    """

    q0: np.ndarray
    alpha: np.ndarray
    method: str
    N: int
    M: int | None
    #: What the method's kernel gave.
    _solved: np.ndarray

    @property
    def _series(self) -> np.ndarray:
        return self._solved if self.M is None else self._solved.sum(axis=-2)

    def __call__(self, r: ArrayLike, theta: ArrayLike) -> Any:
        """The density at radii from 0 to 1 and angles in radians, which broadcast together."""
        radii, angles = checks.broadcast(r=checks.radii("r", r), theta=checks.numbers("theta", theta))
        basis, offset = (conformal.basis, RESERVE) if self.M is None else (collocation.basis, 0.0)
        u = np.empty((*self.q0.shape, radii.size))
        for first in range(0, radii.size, PLACES_AT_ONCE):
            part = slice(first, first + PLACES_AT_ONCE)
            u[..., part] = offset + summed(self._series, basis(radii.flat[part], angles.flat[part], self.N))
        return u.reshape(self.q0.shape + radii.shape)[()]

    @property
    def nodes(self) -> np.ndarray:
        """The angles at which `residual` is taken: the collocation nodes, or else the paper's."""
        return collocation.nodes(self.M or checks.PAPER_NODES)

    def boundary_error(self, theta: ArrayLike) -> Any:
        """The paper's ER(theta): by how much the boundary condition is missed at each angle."""
        angles = checks.numbers("theta", theta)
        error = (conformal if self.M is None else collocation).boundary_error
        errors = error(self._solved, self.q0[..., None], self.alpha[..., None], angles.ravel())
        return errors.reshape(self.q0.shape + angles.shape)[()]

    @cached_property
    def residual(self) -> Any:
        """The largest boundary error at the nodes, which is the paper's epsilon."""
        return self.boundary_error(self.nodes).max(axis=-1)

    @cached_property
    def flag(self) -> Any:
        """A `Flag`, or an array of their values. Trust the density only where it is `Flag.SOLVED` alone."""
        solved = np.isfinite(self._series).all(axis=-1)
        # The attacked arc ends at the reserve's density and, unless q is negative there, stays below it.
        negative = attack_rate(RESERVE, self.q0, self.alpha) < -ROUNDING * self.q0
        bits = np.where(negative, Flag.NEGATIVE_ATTACK, 0)
        bits |= np.where(solved, Flag.SOLVED, Flag.NEWTON_FAILED)
        if self.M is None:
            bits |= np.where(conformal.truncation(self._series) > TRUNCATION_TOLERANCE, Flag.TOO_FEW_TERMS, 0)
        return bits.astype(np.uint8) if bits.ndim else Flag(int(bits))

    def __repr__(self) -> str:
        scheme = f"{self.method}, N={self.N}" + (f", M={self.M}" if self.M else "")
        if self.q0.ndim:
            flagged = np.count_nonzero(self.flag != Flag.SOLVED)
            return f"<Density at parameters of shape {self.q0.shape} ({scheme}): {flagged} flagged>"
        return f"<Density at q0={self.q0:g}, alpha={self.alpha:g} ({scheme}): {self.flag.name}>"


def solve(
    q0: ArrayLike = 0.1,
    alpha: ArrayLike = 0.0,
    *,
    method: str = "conformal",
    N: int | None = None,
    M: int | None = None,
) -> Density:
    """The steady prey density in a half-protected disc, as a callable `u(r, theta)`.

    q0 is the attack rate, and alpha the strength of group defence; arrays broadcast together.
    "conformal" solves the full nonlinear problem with N terms (default 64). "collocation" is Khan and
    Ghaleb's first-order scheme, with N terms (92) at M nodes (150).

    Where Newton fails the density is NaN, and `u.flag` says so.
    """
    terms, count = checks.scheme(method, N, M)
    rates, defences = checks.broadcast(q0=checks.attack(q0, method), alpha=checks.numbers("alpha", alpha))
    if rates.size == 0:
        raise InputError("q0 and alpha must each hold at least one value")
    series = in_batches(_kernel(terms, count), rates, defences, terms)
    return Density(rates, defences, method, terms, count, series)

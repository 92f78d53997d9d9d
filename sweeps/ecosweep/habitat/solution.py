"""`solve`, and the density that it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ecosweep.errors import InputError
from ecosweep.habitat import checks, collocation, conformal
from ecosweep.habitat.problem import RESERVE, Flag, attack_rate

# An estimated error in u above this is flagged. It would not show in a plot, but would in a table.
TRUNCATION_TOLERANCE = 1e-4
# Matrix entries in one vmapped batch: small enough for the cache, and memory does not grow with the sweep.
BATCH_ENTRIES = 2**17
# Places evaluated at once, which bounds the basis's memory on a fine mesh.
PLACES_AT_ONCE = 4096


@cache
def _coefficients(N: int, M: int | None) -> Callable[..., jax.Array]:
    if M is None:
        return jax.jit(jax.vmap(partial(conformal.coefficients, terms=N)))
    return jax.jit(jax.vmap(partial(collocation.coefficients, terms=N, count=M)))


def _in_batches(kernel: Callable[..., jax.Array], q0: np.ndarray, alpha: np.ndarray, N: int) -> np.ndarray:
    """A vmapped kernel over all points, in batches of one size so that it compiles once."""
    size = 1 if q0.ndim == 0 else max(1, BATCH_ENTRIES // max(N, checks.CONFORMAL_TERMS) ** 2)
    padded = [np.pad(p.ravel(), (0, -p.size % size), "edge").reshape(-1, size) for p in (q0, alpha)]
    with jax.enable_x64(True):
        rows = np.concatenate([np.asarray(kernel(*batch)) for batch in zip(*padded, strict=True)])
    return rows[: q0.size].reshape(*q0.shape, -1)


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
    _series: np.ndarray

    def __call__(self, r: ArrayLike, theta: ArrayLike) -> Any:
        """The density at radii from 0 to 1 and angles in radians, which broadcast together."""
        radii, angles = checks.broadcast(r=checks.radii("r", r), theta=checks.numbers("theta", theta))
        basis, offset = (conformal.basis, RESERVE) if self.M is None else (collocation.basis, 0.0)
        u = np.empty((*self.q0.shape, radii.size))
        for first in range(0, radii.size, PLACES_AT_ONCE):
            part = slice(first, first + PLACES_AT_ONCE)
            u[..., part] = offset + self._series @ basis(radii.flat[part], angles.flat[part], self.N).T
        return u.reshape(self.q0.shape + radii.shape)[()]

    @property
    def nodes(self) -> np.ndarray:
        """The angles at which `residual` is taken: the collocation nodes, or else the paper's."""
        return collocation.nodes(self.M or checks.PAPER_NODES)

    def boundary_error(self, theta: ArrayLike) -> Any:
        """The paper's ER(theta): by how much the boundary condition is missed at each angle."""
        angles = checks.numbers("theta", theta)
        if self.M is None:
            error = partial(conformal.boundary_error, theta=angles.ravel(), terms=self.N)
        else:
            error = partial(collocation.boundary_error, theta=angles.ravel(), terms=self.N, count=self.M)
        errors = _in_batches(jax.jit(jax.vmap(error)), self.q0, self.alpha, self.N)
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
        bits = np.where(attack_rate(RESERVE, self.q0, self.alpha) < 0, Flag.NEGATIVE_ATTACK, 0)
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

    q0 > 0 is the attack rate, and alpha the strength of group defence; arrays broadcast together.
    "conformal" solves the full nonlinear problem with N terms (default 64). "collocation" is Khan and
    Ghaleb's first-order scheme, with N terms (92) at M nodes (150).

    Where Newton fails the density is NaN, and `u.flag` says so.
    """
    terms, count = checks.scheme(method, N, M)
    rates, defences = checks.broadcast(q0=checks.positive("q0", q0), alpha=checks.numbers("alpha", alpha))
    if rates.size == 0:
        raise InputError("q0 and alpha must each hold at least one value")
    series = _in_batches(_coefficients(terms, count), rates, defences, terms)
    return Density(rates, defences, method, terms, count, series)

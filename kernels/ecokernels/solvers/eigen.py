"""Eigenvalues and eigenvectors of a real matrix, from its Schur form. A complex number is a pair of reals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels.solvers.loops import diagonal, entry, for_range, row
from ecokernels.solvers.schur import EPSILON, Schur, schur
from ecokernels.system import Matrix, Scalar

Complex = tuple[Scalar, Scalar]
# In place of a zero divisor, beside a form whose entries are about 1. Its square is still a number.
_LEAST = 1e-100


class _Blocks(NamedTuple):
    """For each row: its eigenvalue, and that one's vector within its block, there and in the other row."""

    value: Complex
    own: Complex
    other: jax.Array
    #: Whether the other row is the next.
    leads: jax.Array


def _blocks(found: Schur) -> _Blocks:
    t, follows = found.form, found.paired
    leads, a = jnp.concatenate([follows[1:], jnp.zeros(1, bool)]), diagonal(t)

    def beside(next: jax.Array, previous: jax.Array) -> jax.Array:
        zero = jnp.zeros(1)
        return jnp.where(
            leads, jnp.concatenate([next, zero]), jnp.where(follows, jnp.concatenate([zero, previous]), 0.0)
        )

    above, below, single = diagonal(t[:-1, 1:]), diagonal(t[1:, :-1]), ~leads & ~follows
    b, c, half = beside(above, below), beside(below, above), (a - beside(a[1:], a[:-1])) / 2
    discriminant = half * half + b * c
    root, turns = jnp.sqrt(abs(discriminant)), ~single & (discriminant < 0)
    # A real one is found as a change to its diagonal entry, so a small one keeps its digits.
    gap = half + jnp.where((half > 0) | (half == 0) & leads, root, -root)
    gap = jnp.where(single | (gap == 0), 1.0, gap)
    mean, imaginary = (a + beside(a[1:], a[:-1])) / 2, jnp.where(turns, jnp.where(leads, root, -root), 0.0)
    return _Blocks(
        (jnp.where(turns, mean, a + b * c / gap), imaginary),
        (jnp.where(turns, half, gap), imaginary),
        c,
        leads,
    )


def _values(found: Schur, blocks: _Blocks) -> Complex:
    real, imaginary = (jnp.where(found.converged, part * found.scale, np.nan) for part in blocks.value)
    return real, imaginary


def eigenvalues(matrix: Matrix) -> Complex:
    """NaN if the matrix is not finite. Of a conjugate pair, the one above the real axis comes first."""
    return _values(found := schur(matrix, whole=False), _blocks(found))


def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _over(a: Complex, b: Complex, least: Scalar) -> Complex:
    """A repeated eigenvalue leaves no more than rounding to divide by."""
    size = abs(b[0]) + abs(b[1])
    real, imaginary = jnp.where(size < least, 1.0, b[0] / size), jnp.where(size < least, 0.0, b[1] / size)
    scale = 1 / (jnp.maximum(size, least) * (real * real + imaginary * imaginary))
    return _times(a, (real * scale, -imaginary * scale))


def _vector(found: Schur, blocks: _Blocks, k: Scalar) -> Complex:
    """Of the form's eigenvalue in the row `k`, by back substitution."""
    t, n = found.form, len(found.form)
    place, (real, imaginary) = jnp.arange(n), (entry(part, k) for part in blocks.value)
    least, follows = jnp.maximum(EPSILON * (abs(real) + abs(imaginary)), _LEAST), entry(found.paired, k)

    def substitute(done: Scalar, x: Complex) -> Complex:
        """Row `i`, with the row before if they are a block."""
        i = n - 1 - done
        paired, due = entry(found.paired, i), (i < k - follows) & ~entry(blocks.leads, i)
        upper, lower = ((-(row(t, j) @ x[0]), -(row(t, j) @ x[1])) for j in (i - 1, i))
        a, d = ((entry(t, j, j) - real, -imaginary) for j in (i - 1, i))
        b, c, both = entry(t, i - 1, i), entry(t, i, i - 1), _times(a, d)
        determinant, size = (both[0] - b * c, both[1]), abs(a[0]) + abs(d[0]) + abs(b) + abs(c)

        def cramer(own: Complex, diagonal: Complex, across: Scalar, other: Complex) -> Complex:
            first = _times(own, diagonal)
            return _over(
                (first[0] - across * other[0], first[1] - across * other[1]), determinant, least * size
            )

        news = zip(
            x, _over(lower, d, least), cramer(lower, a, c, upper), cramer(upper, d, b, lower), strict=True
        )
        p, q = (
            jnp.where(
                due & (place == i),
                jnp.where(paired, second, alone),
                jnp.where(due & paired & (place == i - 1), first, old),
            )
            for old, alone, second, first in news
        )
        # Or that of a defective matrix would overflow.
        shrink = 1 / (abs(p) + abs(q)).max()
        return p * shrink, q * shrink

    own = (jnp.where(place == k, entry(part, k), 0.0) for part in blocks.own)
    other = jnp.where(place == jnp.where(follows, k - 1, k + 1), entry(blocks.other, k), 0.0)
    return for_range(0, n, substitute, (next(own) + other, next(own)))  # type: ignore[no-any-return]


def real_modes(matrix: Matrix) -> tuple[Complex, jax.Array]:
    """The eigenvalues, and in columns their vectors: of a conjugate pair, the real and the imaginary part.

    Each has a length of 1, and its largest entry is real.
    """
    found = schur(matrix, whole=True)
    blocks = _blocks(found)

    def mode(k: Scalar) -> jax.Array:
        # Both of a pair take the first one's vector, since rounding may decide which entry is largest.
        second = entry(blocks.value[1], k) < 0
        p, q = (found.basis @ part for part in _vector(found, blocks, k - second))
        shrink = 1 / (abs(p) + abs(q)).max()
        p, q = p * shrink, q * shrink
        squares = p * p + q * q
        largest, scale = jnp.argmax(squares), jax.lax.rsqrt(squares.sum() * squares.max())
        real, imaginary = _times((p, q), (entry(p, largest) * scale, -entry(q, largest) * scale))
        return jnp.where(second, -imaginary, real)

    return _values(found, blocks), jax.lax.map(mode, jnp.arange(len(matrix))).T

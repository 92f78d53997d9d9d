"""The real Schur form, by Francis's double-shift QR algorithm (Golub and Van Loan, section 7.5)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecokernels.solvers.loops import column, diagonal, entry, for_range, part, row, with_entry, with_part
from ecokernels.system import Matrix, Scalar

EPSILON, TINY = np.finfo(float).eps, 1e-290
# Sweeps without a new eigenvalue, after which a shift is chosen otherwise, and after which none is found.
PATIENCE, MOST_SWEEPS = 10, 300


class Schur(NamedTuple):
    """`matrix @ basis = scale * basis @ form`, where the form is triangular but for blocks of two."""

    form: jax.Array
    basis: jax.Array
    scale: Scalar
    #: Marks the second row of each such block. Elsewhere, what is under the diagonal counts as zero.
    paired: jax.Array
    converged: Scalar


def _power_of_two(x: Scalar) -> Scalar:
    """The one at or below `x`. To scale by it rounds nothing."""
    return jax.lax.bitcast_convert_type(jax.lax.bitcast_convert_type(x, np.int64) & -(2**52), x.dtype)


def _isolating_order(matrix: Matrix) -> tuple[jax.Array, jax.Array]:
    """Puts first the states that feed no other, and last those that no other feeds; and marks the rest.

    Their eigenvalues are then on the diagonal, exactly, and however large they do not disturb the others.
    """
    n = len(matrix)
    place = jnp.arange(n)
    links = (matrix != 0) & (place[:, None] != place)

    def peel(state: tuple[Scalar, jax.Array, Scalar]) -> tuple[Scalar, jax.Array, Scalar]:
        depth, rank, _ = state
        left = rank == 0
        last, first = left & ~(links & left).any(axis=1), left & ~(links & left[:, None]).any(axis=0)
        return depth - 1, jnp.where(last, depth, jnp.where(first, -depth, rank)), (last | first).any()

    rank = jax.lax.while_loop(lambda state: state[2], peel, (n, jnp.zeros(n, int), True))[1]
    key = rank * n + place
    order = jnp.where((key < key[:, None]).sum(axis=1) == place[:, None], place, 0).sum(axis=1)
    return order, _taken(rank, order) == 0


def _taken(array: jax.Array, index: object) -> jax.Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _balancing(matrix: Matrix, core: jax.Array) -> jax.Array:
    """Units in which each state's row and column are of one size (Parlett and Reinsch 1969)."""
    n = len(matrix)

    def balance(i: Scalar, state: tuple[jax.Array, Scalar]) -> tuple[jax.Array, Scalar]:
        units, own = state[0], entry(state[0], i)
        down = jnp.where(core, abs(column(matrix, i)) / units, 0.0).sum() * own
        across = jnp.where(core, abs(row(matrix, i)) * units, 0.0).sum() / own
        factor = _power_of_two(jnp.sqrt(2 * across / down))
        better = entry(core, i) & (down * factor + across / factor < 0.95 * (down + across))
        return with_entry(units, (i,), jnp.where(better, own * factor, own)), state[1] | better

    def sweep(state: tuple[Scalar, jax.Array, Scalar]) -> tuple[Scalar, jax.Array, Scalar]:
        return state[0] + 1, *for_range(0, n, balance, (state[1], False))

    return jax.lax.while_loop(lambda s: s[2] & (s[0] < MOST_SWEEPS), sweep, (0, jnp.ones(n), True))[1]


def _reflection(x: jax.Array, head: jax.Array) -> tuple[jax.Array, Scalar, Scalar]:
    """Householder's `v` and `tau`, with which `x` is zero but at its `head`; and what is left there."""
    first, tail = jnp.where(head, x, 0.0).sum(), jnp.where(head, 0.0, abs(x)).max()
    size = _power_of_two(jnp.maximum(tail, abs(first)))
    unit, idle = x * (1 / size), ~(tail > TINY)
    left = jnp.where(idle, first, -jnp.copysign(jnp.sqrt(unit @ unit) * size, first))
    v = jnp.where(head, 1.0, x * jnp.where(idle, 0.0, 1 / (first - left)))
    return v, jnp.where(idle, 0.0, (left - first) / left), left


def _hessenberg(a: Matrix, basis: Matrix) -> tuple[Matrix, Matrix]:
    place = jnp.arange(len(a))

    def clear(k: Scalar, state: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        a, basis = state
        v, tau, left = _reflection(jnp.where(place > k, column(a, k), 0.0), place == k + 1)
        a = a - v[:, None] * (tau * (v @ a))
        a = a - (tau * (a @ v))[:, None] * v
        cleared = jnp.where(place > k, jnp.where(place == k + 1, left, 0.0), column(a, k))
        return with_part(a, (0, k), cleared[:, None]), basis - (tau * (basis @ v))[:, None] * v

    return for_range(0, len(a) - 2, clear, (a, basis))  # type: ignore[no-any-return]


def _negligible(h: Matrix, sweeps: Scalar) -> jax.Array:
    """For each row but the first, whether its subdiagonal entry is. The longer it takes, the sooner."""
    below, above, own = abs(diagonal(h[1:, :-1])), abs(diagonal(h[:-1, 1:])), diagonal(h)
    a, d = own[:-1], own[1:]
    # Ahues and Tisseur's test keeps the digits of a small eigenvalue beside a large one.
    harmless = (below * above <= EPSILON * abs(d) * abs(a - d)) | (sweeps > PATIENCE)
    return (below <= EPSILON * (abs(a) + abs(d))) & harmless | (
        below <= jnp.where(sweeps > 3 * PATIENCE, EPSILON, TINY)
    )


class _Iteration(NamedTuple):
    #: With a spare last row and column, so that every reflection is of three.
    h: Matrix
    basis: Matrix
    #: Marks the rows where a block begins. The last block of more than two ends in the row `high`.
    split: jax.Array
    high: Scalar
    sweeps: Scalar


def _deflated(state: _Iteration) -> _Iteration:
    split = state.split | jnp.concatenate([jnp.ones(1, bool), _negligible(state.h[:-1, :-1], state.sweeps)])
    high = jnp.where(split[1:] | split[:-1], -1, jnp.arange(1, len(split))).max()
    return state._replace(split=split, high=high, sweeps=jnp.where(high < state.high, 0, state.sweeps))


def _first_column(h: Matrix, low: Scalar, high: Scalar, sweeps: Scalar) -> jax.Array:
    """Of `(h - s1)(h - s2)`, where the shifts are the eigenvalues of the block's last two rows."""
    a, d = entry(h, high - 1, high - 1), entry(h, high, high)
    b, c = entry(h, high - 1, high), entry(h, high, high - 1)
    # A cyclic matrix would stand still under those.
    odd, jolt = (
        (sweeps > 0) & (jnp.floor(sweeps / PATIENCE) * PATIENCE == sweeps),
        abs(c) + abs(entry(h, high - 1, high - 2)),
    )
    a, d = (jnp.where(odd, d + 0.75 * jolt, own) for own in (a, d))
    b, c = jnp.where(odd, -0.4375 * jolt, b), jnp.where(odd, jolt, c)
    first, below = entry(h, low, low), entry(h, low + 1, low)
    scale = 1 / (abs(first - d) + abs(c) + abs(below))
    return jnp.stack(
        [
            (first - a) * ((first - d) * scale) - b * (c * scale) + entry(h, low, low + 1) * (below * scale),
            (below * scale) * ((first - a) + (entry(h, low + 1, low + 1) - d)),
            (below * scale) * entry(h, low + 2, low + 1),
        ]
    )


def _swept(state: _Iteration, *, whole: bool) -> _Iteration:
    """Chase a bulge down the last block. Unless the `whole` form is wanted, only that block is kept up."""
    n, high = len(state.split), state.high
    low = jnp.where(state.split & (jnp.arange(n) <= high), jnp.arange(n), 0).max()
    first, three = _first_column(state.h, low, high, state.sweeps), np.arange(3)

    def chase(k: Scalar, matrices: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        h, basis = matrices
        before = part(h, (k, k - 1), (3, 1))[:, 0]
        x = jnp.where(k + three <= high, jnp.where(k == low, first, before), 0.0)
        v, tau, left = _reflection(x, three == 0)
        cleared = jnp.where((k > low) & (k + three <= high), jnp.where(three == 0, left, 0.0), before)
        h, weights = with_part(h, (k, k - 1), cleared[:, None]), tau * v

        def reflected(a: Matrix, corner: tuple[Scalar, Scalar], shape: tuple[int, int]) -> Matrix:
            x = part(a, corner, shape).ravel()
            return with_part(a, corner, (x - weights * (x[0] + v[1] * x[1] + v[2] * x[2])).reshape(shape))

        def until(end: Scalar) -> Scalar:
            return jnp.where(k >= low, end, 0)

        h = for_range(k, until(n if whole else high + 1), lambda j, h: reflected(h, (k, j), (3, 1)), h)
        h = for_range(0, until(jnp.minimum(k + 3, high) + 1), lambda i, h: reflected(h, (i, k), (1, 3)), h)
        return h, for_range(0, until(n), lambda i, z: reflected(z, (i, k), (1, 3)), basis) if whole else basis

    h, basis = for_range(0, high, chase, (state.h, state.basis))
    return _deflated(state._replace(h=h, basis=basis, sweeps=state.sweeps + 1))


def schur(matrix: Matrix, *, whole: bool) -> Schur:
    """Of three rows or more. Unless the `whole` is wanted, only the blocks on the diagonal are right."""
    n, finite = len(matrix), jnp.isfinite(matrix).all()
    order, core = _isolating_order(matrix := jnp.where(finite, matrix, 0.0))
    a = _taken(matrix, (order[:, None], order))
    units = _balancing(a, core)
    a = a * (units * (1 / units)[:, None])
    size = jnp.where(core[:, None] & core, abs(a), 0.0).max()
    scale = jnp.where(size > TINY, _power_of_two(size), 1.0)
    h, basis = _hessenberg(a * (1 / scale), jnp.where(jnp.arange(n)[:, None] == order, units, 0.0))
    h, basis = (with_part(jnp.zeros((n + 1, n + 1)), (0, 0), each) for each in (h, basis))
    state = jax.lax.while_loop(
        lambda state: (state.high > 0) & (state.sweeps < MOST_SWEEPS),
        lambda state: _swept(state, whole=whole),
        _deflated(_Iteration(h, basis, jnp.zeros(n, bool), jnp.asarray(n), jnp.asarray(0))),
    )
    return Schur(state.h[:-1, :-1], state.basis[:-1, :-1], scale, ~state.split, finite & (state.high < 0))

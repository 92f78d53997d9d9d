"""Every primitive that the back end knows, against `jax.vmap`: in vectors, and in the GPU's form."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax

from ecokernels.backend import arithmetic, arrays
from ecokernels.backend.graph import trace
from ecokernels.lanes import functions
from ecokernels.solvers.loops import column, entry, for_range, row, with_entry, with_part
from ecosweep.language.expressions import OPERATIONS
from kernels.queues import in_lanes, vmapped

ODD = [0.0, -0.0, 1, -1, 2, -2, 0.5, -0.5, 3, -3, 2.5, 1e-30, -1e-30, 1000, -1000, np.inf, -np.inf, np.nan]
PRECISIONS = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def whole(x):
    return lax.bitcast_convert_type(x, x.dtype.name.replace("float", "int"))


def small(x):
    return jnp.where(abs(x) < 100, 7 * x, 0).astype(int)


UNARY = """neg abs sign floor ceil sqrt rsqrt square is_finite exp expm1 log log1p sin cos tan asin acos atan
sinh cosh tanh erf"""
BINARY = "add sub mul div max min pow rem atan2 eq ne lt le gt ge"
ELEMENTWISE = {
    **{name: lambda x, y, name=name: getattr(lax, name)(x) for name in UNARY.split()},
    **{name: getattr(lax, name) for name in BINARY.split()},
    "log2": lambda x, y: jnp.log2(x),
    "add_any": lambda x, y: jax.vjp(lambda x: (x, -x), x)[1]((x, y)),
    "fma": lambda x, y: (x * x + y, 50 - abs(x) * -abs(y), y * y - -2),
    "bounds": lambda x, y: (jnp.maximum(x, 1), jnp.minimum(-1, x), jnp.maximum(x, np.nan), jnp.fmin(x, y)),
    "integer_pow": lambda x, y: [x**k for k in (0, 1, 2, 3, 6, -1, -2)],
    "logic": lambda x, y: ((x > 0) & (y > 0), (x > 0) | (y > 0), (x > 0) ^ (y > 0), ~(x > y)),
    "select_n": lambda x, y: (jnp.where(x < y, x, 2 * y), jnp.where(True, x, y)),
    "bits": lambda x, y: (
        whole(x) >> (x.dtype.itemsize * 8 - 1),
        small(x) << 3,
        ~small(x),
        small(x) & small(y),
    ),
    "whole": lambda x, y: (
        -small(x),
        abs(small(x)),
        small(x) * small(y) - 1,
        jnp.maximum(small(x), small(y)),
    ),
    "convert": lambda x, y: (x.astype(np.float32), x.astype(bool), small(x).astype(x.dtype), (x > y) * 1.0),
}


@PRECISIONS
@pytest.mark.parametrize("name", ELEMENTWISE)
def test_elementwise(name, dtype):
    usual = np.random.default_rng(0).normal(size=(2, 400)) * np.repeat([0.1, 1, 3, 9], 100)
    x, y = np.hstack([np.reshape(np.meshgrid(ODD, ODD), (2, -1)), usual]).astype(dtype)
    wide, narrow = (in_lanes(ELEMENTWISE[name], x, y, lanes=lanes, dtype=dtype) for lanes in (8, 1))
    # These two are as exact as if an argument had been rounded once more.
    limits, units = np.finfo(dtype), np.log(np.finfo(dtype).max) if name == "pow" else 16
    absolute = np.nan_to_num(abs(x), posinf=0) * limits.eps * (name == "rem" and abs(x) * limits.eps > abs(y))
    for ours, other, theirs in zip(wide, narrow, vmapped(ELEMENTWISE[name], x, y, dtype=dtype), strict=True):
        wrong = ~np.isclose(ours, theirs, units * limits.eps, absolute + 4 * limits.tiny, equal_nan=True)
        assert not wrong.any(), (x[wrong], y[wrong], ours[wrong], theirs[wrong])
        np.testing.assert_allclose(other, ours, rtol=0, atol=limits.tiny)


@PRECISIONS
@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        *((name, -1, 1) for name in ("asin", "acos", "log1p")),
        *((name, -80, 80) for name in ("exp", "expm1", "sinh", "cosh")),
        *((name, -7, 7) for name in ("tanh", "erf", "atan")),
        *((name, -3e3, 3e3) for name in ("sin", "cos")),
        ("log", 0, 1e30),
    ],
)
def test_functions_are_right_to_a_few_units_in_the_last_place(name, low, high, dtype):
    near = np.geomspace(1e-30, 1, 5000)
    x = np.concatenate([np.linspace(low, high, 20001), low * near, high * near]).astype(dtype)
    with np.errstate(all="ignore"):
        exact = getattr(scipy.special if name == "erf" else np, name)(x.astype(float))
    # A zero of the sine is known as well as pi is, in two parts.
    absolute = np.finfo(dtype).eps * 1e-2 * (name in ("sin", "cos"))
    (found,) = in_lanes(getattr(lax, name), x, dtype=dtype)
    np.testing.assert_allclose(found, exact, rtol=4 * np.finfo(dtype).eps, atol=absolute)


def test_the_ends_of_the_range():
    x = np.array([-708, 709, 1e-300, 1e300, 5e-324, 1e-310])
    found = in_lanes(lambda x: (jnp.exp(x), jnp.log(x), jnp.sin(x)), x, lanes=1)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found[:2], [np.exp(x), np.log(x)], rtol=1e-15)
    assert (abs(found[2]) <= 1).all()


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_language_with_two_derivatives(name):
    count, operation = OPERATIONS[name]

    def derivatives(library, x):
        def slope(function):
            return lambda x: jax.jvp(function, (x,), (jnp.array([1.0, 0.3, -0.7]),))[1]

        def value(x):
            return operation(library, *x[:count])

        return value(x), slope(value)(x), slope(slope(value))(x)

    x = np.random.default_rng(0).uniform(-1.5, 2, (64, 3))
    ours, theirs = in_lanes(partial(derivatives, functions), x), vmapped(partial(derivatives, jnp), x)
    valid = np.isfinite(theirs[0])
    np.testing.assert_array_equal(np.isfinite(ours[0]), valid)
    np.testing.assert_allclose(np.array(ours)[:, valid], np.array(theirs)[:, valid], rtol=1e-11, atol=1e-13)


def test_equal_products_cancel_exactly():
    x = np.random.default_rng(0).normal(size=99)
    assert not in_lanes(lambda a, x, y: a * x - a * y, x[::-1], x, x)[0].any()


def swapping(a, v, i):
    def trip(state):
        k, a, b, v = state
        return k + 1, b.T + v, a, v[0] * jnp.ones_like(v) / 2

    return lax.while_loop(lambda state: state[0] < i, trip, (0, a, 2 * a, v))


def overwriting(a, v, i):
    """What was read before a write, and the array itself, are still needed after it."""
    b = 2 * a
    before, changed = row(b, i), with_part(b, (i, 0), v[None])
    again = with_part(changed, (0, 1), column(changed, i)[:, None])
    return before, again, for_range(0, i, lambda k, c: with_entry(c, (k, k), entry(b, k, 0) + c.sum()), b)


def nested(a, v, i):
    def outer(k, a):
        return for_range(k, i, lambda j, a: with_entry(a, (k, j), entry(a, j, k) + entry(v, j)), a)

    return for_range(0, len(v), outer, a), for_range(i, len(v), lambda k, total: total + entry(v, k), 0.0)


def taken(array, index):
    return array.at[index].get(mode="clip", wrap_negative_indices=False)


#: Of a matrix, a vector and an index that may be out of bounds.
OF_ARRAYS = {
    "views": lambda a, v, i: (
        a.T,
        a[1:, ::2],
        a.ravel()[1::3],
        a[1],
        v[:, None] + v,
        v[None],
        jnp.eye(len(v)),
    ),
    "joined": lambda a, v, i: (jnp.concatenate([v, v[:2]]), jnp.hstack([a, a]), jnp.stack([v, -v], 1), [*v]),
    "indexed": lambda a, v, i: (
        entry(v, i),
        row(a, i),
        taken(v, np.array([2, 0, 2])),
        taken(a, jnp.stack([i, 1])),
    ),
    "updated": lambda a, v, i: (
        with_entry(v, (i,), v[0]),
        with_part(v, (i,), -v[:2]),
        with_part(a, (i, 1), a[:2, :2]),
    ),
    "reduced": lambda a, v, i: (
        a.sum(),
        a.sum(0),
        a.max(1),
        v.min(),
        v.prod(),
        (a > 1).any(0),
        (v > 0).all(),
    ),
    "argmax": lambda a, v, i: (jnp.argmax(v), jnp.argmax(jnp.floor(v)), jnp.argmax(a, axis=1), (v > 0).sum()),
    "products": lambda a, v, i: (a @ v, v @ a, a @ a.T, v @ v, np.arange(3.0 * len(v)).reshape(3, -1) @ v),
    "scan": lambda a, v, i: lax.scan(lambda c, r: (c / 2 + r, (c.sum(), c * r)), v, a),
    "swapping": swapping,
    "overwriting": overwriting,
    "nested": nested,
}


@pytest.mark.parametrize("n", [3, 8, 19])
@pytest.mark.parametrize("name", OF_ARRAYS)
def test_arrays_and_loops(name, n):
    random = np.random.default_rng(n)
    a, v, i = random.normal(size=(45, n, n)), random.normal(size=(45, n)), random.integers(0, n + 2, 45)
    a[:3, 1, 1], v[3:6, 1] = [np.nan, np.inf, -np.inf], [np.nan, np.inf, -np.inf]

    def function(a, v, i):
        return OF_ARRAYS[name](a, v, i.astype(int))

    wide, narrow = (in_lanes(function, a, v, i, lanes=lanes) for lanes in (8, 1))
    for ours, other, theirs in zip(wide, narrow, vmapped(function, a, v, i), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-13)
        np.testing.assert_array_equal(other, ours)


def test_these_are_all_the_primitives():
    def ops(scope):
        for node in scope.nodes:
            yield from ops(node.params["inner"]) if node.op == "loop" else [node.op]

    with jax.enable_x64(True):
        graphs = [trace(function, 1.0, 1.0)[0] for function in ELEMENTWISE.values()]
        graphs += [trace(function, np.eye(3), np.ones(3), 1)[0] for function in OF_ARRAYS.values()]
    # Older versions of JAX have no such primitive.
    assert {op for graph in graphs for op in ops(graph)} | {"log2"} >= {*arithmetic.RULES, *arrays.VIEWS}


def test_a_primitive_without_a_rule_is_named():
    with pytest.raises(NotImplementedError, match="lgamma"):
        in_lanes(lax.lgamma, np.ones(3))

"""Models from JAX functions. The function itself, run by JAX, is the reference."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecosweep import InputError, Model

STARTS, PARAMETERS = {"N": (0.01, "K"), "P": (0.01, 5)}, {"r": 0.8, "K": 15}
A = np.array([[1.0, 0.0, 0.3], [0.2, 1.0, -0.7], [0.0, 0.5, 1.0]])


def by_name(N, P, r, K):
    return r * N * (1 - N / K) - N * P, N * P - P


def with_defaults(P, N, K=15, r=0.8):
    return dict(zip("NP", by_name(N, P, r, K), strict=True))


FORMS = {
    "by name": by_name,
    "defaults": with_defaults,
    "jitted": jax.jit(by_name),
    "diffrax": lambda t, y, args: jnp.array(by_name(y[0], y[1], args["r"], args["K"])),
    "unpacked": lambda _, y, args: by_name(*y, *args),
    "no time": lambda y, p: list(by_name(*y, p.r, p.K)),
    "keywords": lambda state, p: by_name(*state, **p),
    "solve_ivp": lambda t, y, r, K: by_name(*y, r, K),
    "odeint": lambda y, t, r, K: by_name(*y, r, K),
    "array and names": lambda y, r, K: by_name(*y, r, K),
    "inner jit": lambda t, y, p: jax.jit(lambda y, p: by_name(*y, p["r"], p.K))(y, p),
}


@pytest.mark.parametrize("form", FORMS)
def test_ways_to_write_the_function(form, rates):
    model = Model.from_function(FORMS[form], starts=STARTS, parameters=PARAMETERS)
    assert rates(model, N=2, P=3, r=0.5) == pytest.approx(by_name(2, 3, 0.5, 15))


def test_the_model_is_the_one_from_strings():
    keys = {"starts": STARTS, "parameters": PARAMETERS, "name": "lynx"}
    model = Model.from_function(by_name, **keys)
    assert model == Model({"N": "r*N*(1 - N/K) - N*P", "P": "N*P - P"}, **keys)
    assert pickle.loads(pickle.dumps(model)) == model
    assert not jax.config.jax_enable_x64


def test_defaults_come_from_the_signature():
    assert Model.from_function(with_defaults, starts=STARTS).parameters == {"K": 15, "r": 0.8}


def test_a_state_may_be_called_y(rates):
    starts = {"x": (0, 1), "y": (0, 1)}
    for function in (lambda x, y: (y, -x), lambda t, y: (y[1], -y[0]), lambda y: (y[1], -y[0])):
        assert rates(Model.from_function(function, starts=starts), x=2, y=3).tolist() == [3, -2]
    alone = Model.from_function(lambda t, y, p: -p.k * y[0], starts={"y": (0, 1)}, parameters={"k": 2})
    assert rates(alone, y=3) == [-6]


BODIES = {
    "matrix": lambda y, k: y * (k - A @ y),
    "einsum": lambda y, k: jnp.einsum("ij,i,j->i", A, y, y) + jnp.outer(y, y).T[0],
    "built matrix": lambda y, k: jnp.array([[1, k, 0], [y[0], 1, k], [0, 0, 1]]) @ y + jnp.diag(y) @ y,
    "reductions": lambda y, k: y / y.sum() + y.prod() - y.max() * y.min() + y.mean() + jnp.linalg.norm(y),
    "ring": lambda y, k: jnp.roll(y, 1) - y[::-1] + y[jnp.array([2, 2, 0])] + jnp.cumsum(y),
    "chain": lambda y, k: jnp.diff(jnp.pad(y, (1, 0))) + jnp.concatenate([y[1:], jnp.zeros(1)]),
    "updates": lambda y, k: jnp.zeros(3).at[0].set(k).at[1:].add(y[:2]).at[jnp.array([2, 2])].add(y[1:]),
    "switches": lambda y, k: jnp.where((y > k) & ~(y > 1.5), y, -y) + jnp.clip(y, 0.5, 1) + (y < 1) * 2,
    "steps": lambda y, k: jnp.heaviside(y - k, 0.5) + jnp.mod(y - 5, k) + jnp.floor(3 * y) + jnp.sign(y - 1),
    "cond": lambda y, k: jax.lax.cond(y[0] > k, lambda: y, lambda: -y),
    "powers": lambda y, k: y**k + y**-2 + jnp.sqrt(y) + jnp.square(y) + 2**y + jnp.cbrt(y - 1),
    "functions": lambda y, k: jnp.log10(y) + jnp.expm1(-y) + jnp.arctan2(y, k) + jnp.tanh(y) + jnp.abs(y - 1),
    "nn": lambda y, k: jax.nn.sigmoid(y) + jax.nn.softplus(y) + jax.nn.relu(y - 1) + jax.nn.softmax(y),
    "gradient": lambda y, k: -jax.grad(lambda y: jnp.sum(y**4 - k * y * jnp.roll(y, 1)))(y),
    "vmap": lambda y, k: jax.vmap(lambda row: row @ y)(A),
    "constant rate": lambda y, k: jnp.array([1, 0, 2]),
}


@pytest.mark.parametrize("body", BODIES)
def test_traced_rates_are_the_functions(body, rates):
    starts = dict.fromkeys("abc", (0, 1))
    model = Model.from_function(lambda y, p: BODIES[body](y, p.k), starts=starts, parameters={"k": 0.9})
    function = jax.jit(BODIES[body])
    for y in np.random.default_rng(0).uniform(0.1, 2, (8, 3)):
        with jax.enable_x64(True):
            expected = np.asarray(function(y, 0.9))
        assert rates(model, **dict(zip("abc", y, strict=True))) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda N, P: (np.exp(N), P), "Use jax.numpy"),
        (lambda N, P: (N if N > 1 else P, P), "jnp.where"),
        (lambda N, P: N, "one rate for each of N, P"),
        (lambda N, P, rr: (N, P), '"rr" is neither.*Did you mean "r"'),
        (lambda y, p: y * p["k"], 'Did you mean "K"'),
        (lambda y, p: y * p.k, 'Did you mean "K"'),
        (lambda y, p: jnp.sort(y), 'operation "sort"'),
        (lambda t, y, p: y * jnp.sin(t), "forcing_period"),
    ],
)
def test_refusals(function, message):
    with pytest.raises(InputError, match=message):
        Model.from_function(function, starts=STARTS, parameters=PARAMETERS)

"""A large model's rates, rebuilt as operations on arrays, against the equations as they were written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecosweep import Model
from ecosweep.engine.boxes import boxes
from ecosweep.engine.translation import translate
from ecosweep.language.expressions import evaluate
from kernels.queues import in_lanes

LANES = 5
# Each has the link's strength w, the swept s, and the densities of the species and of another.
LINKS = [
    "{w}*{own}*{other}",
    "(s + {w})*{own}*{other}",
    "s*{w}*{own}*{other}^2/(1 + s*{own} + {other}^2)",
    "{w}*({other} - {own})",
    "{w}*{own}*(1 - exp(-s*{other}))",
    "{w}*min({own}, s*{other})",
    "{w}*{own}*sqrt({other})/(s + total)",
]


def web(n, links, random, connectance=0.7):
    def rate(i):
        terms = (
            random.choice(links).format(w=f"({random.normal():.3f})", own=f"x{i}", other=f"x{j}")
            for j in np.flatnonzero(random.random(n) < connectance)
        )
        return " + ".join([f"r*x{i}*(1 - x{i})", *terms])

    return Model(
        {f"x{i}": rate(i) for i in range(n)},
        definitions={"total": " + ".join(f"x{i}" for i in range(n))},
        parameters={"r": 1.5, "s": 1},
        starts={f"x{i}": (0.01, 1 + i) for i in range(n)},
    )


@pytest.mark.parametrize("seed", range(len(LINKS) + 3))
def test_rates_and_their_diagonal(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(5, 14))
    model = web(n, LINKS[seed : seed + 1] or LINKS, random)
    values, x = {"r": 1.5, "s": random.uniform(0.5, 2, LANES)}, random.uniform(-3, 0.5, (n, LANES))
    translation, units = translate(model, values, forced=False), boxes(model, values).units
    numbers = translation.numbers(values, units)

    def written(x):
        densities = units * np.exp(x)
        known = values | dict(zip(model.states, densities, strict=True))
        return np.array(evaluate([state.rate for state in model.states.values()], known)) / densities

    def both(x, coefficients):
        given = (x,), ((coefficients,), jnp.asarray(numbers.constants))
        return translation.system.rates(*given), translation.system.diagonal(*given)

    rates, diagonal = (found.T for found in in_lanes(both, x.T, numbers.coefficients.T))
    np.testing.assert_allclose(rates, written(x), rtol=1e-11, atol=1e-11)
    nudges = 1e-6 * np.eye(n)[..., None]
    slopes = [(written(x + nudge) - written(x - nudge))[i] / 2e-6 for i, nudge in enumerate(nudges)]
    np.testing.assert_allclose(diagonal, slopes, rtol=1e-6, atol=1e-6)


def test_the_code_does_not_grow_with_the_web():
    def operations(n):
        model = web(n, LINKS[1:2], np.random.default_rng(0), connectance=1)
        values = {"r": 1.5, "s": np.ones(LANES)}
        translation = translate(model, values, forced=False)
        numbers = translation.numbers(values, boxes(model, values).units)
        point = ((numbers.coefficients[:, 0],), numbers.constants)
        return len(jax.make_jaxpr(translation.system.rates)((np.zeros(n),), point).eqns)

    assert operations(48) <= operations(12)

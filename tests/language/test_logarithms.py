"""The rates in logarithms: equal to the user's, and still right where densities underflow."""

import numpy as np
import pytest

import ecosweep
from ecosweep.formats import bundled
from ecosweep.language.expressions import evaluate
from ecosweep.language.logarithms import log_rates


@pytest.mark.parametrize("name", bundled.models())
def test_the_bundled_models_keep_their_rates(name):
    model, random = ecosweep.Model.load(name), np.random.default_rng(0)
    states = {id: random.uniform(0.05, 2, 50) for id in model.states}
    populations = {id: states[id] for id, state in model.states.items() if state.kind == "population"}
    known = model.parameters | {"t": 0.3} | states
    rates = evaluate(log_rates(model), known | {id: np.log(x) for id, x in populations.items()})
    for id, rate, plain in zip(
        states, rates, evaluate([s.rate for s in model.states.values()], known), strict=True
    ):
        np.testing.assert_allclose(rate * populations.get(id, 1), plain, rtol=1e-9)


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        ("v*exp(-v/u)", 2 * np.exp(-2)),
        ("u*v/(u + v)", 2 / 3),
        ("u*v^2/(u^2 + v^2)", 4 / 5),
        ("min(3*u, v)", 2),
        ("u*(1 - exp(-v/u))", 1 - np.exp(-2)),
        ("1 - exp(-5*u)", 5),
        ("log(1 + 3*u)", 3),
        ("sqrt(1 + u) - 1", 0.5),
        ("tanh(2*u)", 2),
        ("min(4*u, 1)", 4),
        ("sqrt(u*v)", np.sqrt(2)),
    ],
)
@pytest.mark.parametrize("depth", [-50, -5000])
def test_the_limit_as_both_densities_vanish(rate, limit, depth):
    model = ecosweep.Model({"u": rate, "v": "-v"}, starts={"u": (0, 1), "v": (0, 1)})
    per_capita = evaluate(log_rates(model), {"u": depth, "v": depth + np.log(2)})[0]
    assert per_capita == pytest.approx(limit, rel=1e-6)

"""Random competitive Lotka-Volterra systems, whose stable rest states can be listed by linear algebra."""

from itertools import combinations

import numpy as np
import pytest

import ecosweep
from ecokernels.codes import Kind
from ecosweep import engine
from engine import zoo
from engine.verdicts import along

AT_REST = Kind.CAPACITY | Kind.COEXISTENCE | Kind.EQUILIBRIUM


def stable_states(r, A):
    states = []
    for size in range(1, len(r) + 1):
        for present in map(list, combinations(range(len(r)), size)):
            x = np.zeros(len(r))
            x[present] = np.linalg.solve(A[np.ix_(present, present)], r[present])
            if x[present].min() > 0 and np.linalg.eigvals(np.diag(r - A @ x) - x[:, None] * A).real.max() < 0:
                states.append(x.tolist())
    return sorted(states)


@pytest.mark.parametrize(("n", "count", "strongest"), [(3, 200, 2.0), (12, 6, 1.2)])
def test_every_stable_state_and_no_other(n, count, strongest):
    random = np.random.default_rng(0)
    r, A = random.uniform(0.6, 1.4, (count, n)), random.uniform(0, strongest, (count, n, n))
    A[:, range(n), range(n)] = 1
    columns = {f"r{i}": r[:, i] for i in range(n)} | {
        f"a{i}_{j}": A[:, i, j] for i in range(n) for j in range(n)
    }
    ds = along(zoo.competition(n), **columns)
    for point in range(count):
        found = ds["mean"].values[point, ds.kind.values[point] & AT_REST > 0]
        np.testing.assert_allclose(sorted(found.tolist()), stable_states(r[point], A[point]), rtol=1e-8)
    assert (ds.n_attractors > 1).any()


def test_a_web_with_one_matrix_has_its_stable_states_in_any_company():
    n, random = 8, np.random.default_rng(1)
    z, others = random.normal(size=(n, n)), 1 - np.eye(n)
    rates = {
        f"x{i}": f"x{i}*(1 - x{i} - "
        + " - ".join(f"(mu + s*({z[i, j]}))*x{j}" for j in range(n) if j != i)
        + ")"
        for i in range(n)
    }
    model = ecosweep.Model(rates, parameters={"mu": 0.5, "s": 0.1}, starts=dict.fromkeys(rates, (0.01, 1)))
    study = ecosweep.Study(model, sweep={"mu": [0.4, 0.7, 0.9, 1.1], "s": [0.05, 0.1, 0.2]}, attractors=12)
    values = study.values_at(np.arange(study.size))
    together = engine.classify(study, values)
    for point, (mu, s) in enumerate(zip(values["mu"], values["s"], strict=True)):
        found = together["mean"][point, together["kind"][point] & AT_REST > 0]
        expected = stable_states(np.ones(n), np.eye(n) + (mu + s * z) * others)
        np.testing.assert_allclose(sorted(found.tolist()), expected, rtol=1e-8)
    assert together["n_attractors"].max() > 4
    for name, result in engine.classify(study, study.values_at(np.array([9, 4]))).items():
        np.testing.assert_array_equal(result, together[name][[9, 4]], name)


def test_a_competitor_is_lost_while_the_rest_are_chaotic_or_cycle():
    web = ecosweep.Model(
        {"x": "x*(1 - x) - f*y - x*w/2", "y": "f*y - g*z - .4*y", "z": "g*z - .01*z", "w": "w*(x/2 - .45)"},
        definitions={"f": "5*x/(1 + b1*x)", "g": ".1*y/(1 + 2*y)"},
        parameters={"b1": 3},
        starts={"x": (0.1, 1), "y": (0.05, 0.5), "z": (5, 12), "w": (0.01, 0.5)},
    )
    ds = along(web, starts=4, b1=[2.2, 3]).isel(attractor=0)
    assert ds.regime.values.tolist() == [Kind.CYCLE, Kind.CHAOS]
    assert ds.survives.values.tolist() == [[True, True, True, False]] * 2
    # What is left is Hastings and Powell's chain.
    assert float(ds.period[0]) == pytest.approx(57.7923, rel=1e-5)

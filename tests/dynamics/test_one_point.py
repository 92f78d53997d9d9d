"""Model.equilibria and Model.trajectory, and the derivatives behind the first."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecosweep
from bifurcations import textbook
from ecosweep import Model
from ecosweep.dynamics.steady_states import find_equilibria
from ecosweep.language.derivatives import Program, gradient
from ecosweep.language.expressions import OPERATIONS, call, evaluate, name
from ecosweep.studies.study import survey_of

X = np.polynomial.Polynomial([0, 1])


def test_equilibria_of_a_predator_and_its_prey():
    found = Model.load("rosenzweig-macarthur").equilibria(K=1)
    N = 8 / 17
    assert found["value"].values == pytest.approx(np.array([[0, 0], [N, 0.32 * (1 - N**2)], [1, 0]]))
    assert found["stable"].values.tolist() == [False, True, False]
    assert found["eigenvalues"].values[[0, 2]] == pytest.approx(np.array([[0.8, -0.4], [0.225, -0.8]]))
    assert found["value"].sel(state="P").argmax("equilibrium") == 1


def test_every_root_of_a_cubic_is_found():
    random = np.random.default_rng(0)
    alpha, delta = random.uniform(0.3, 0.5, 200), random.uniform(0.1, 0.3, 200)
    study = ecosweep.Study(textbook.BAZYKIN)
    found = find_equilibria(survey_of(study), {"alpha": alpha, "delta": delta, "eps": 0.01})
    inside = (found["state"] > 0).all(axis=1)
    assert (np.bincount(found["point"][inside]) == 3).sum() > 30
    for i, (a, d) in enumerate(zip(alpha, delta, strict=True)):
        roots = (X - (1 + a * X) - d * (1 - X / 100) * (1 + a * X) ** 2).roots()
        expected = np.sort(roots[np.isreal(roots)].real)
        assert np.sort(found["state"][inside & (found["point"] == i), 0]) == pytest.approx(expected)


def test_roots_far_below_the_box():
    found = textbook.BUDWORM.equilibria(r=0.25, k=400)
    roots = (0.25 * (1 - X / 400) * (1 + X**2) - X).roots()
    assert found["value"].values[:, 0] == pytest.approx([0, *np.sort(roots)])
    assert found["stable"].values.tolist() == [False, True, False, True]


def test_the_saddle_of_a_stiff_model():
    found = Model.load("koehnke-unreduced").equilibria(nu=1.38, C=24.3)
    assert (found["eigenvalues"].values.real > 0).sum(axis=1).tolist() == [1, 2, 1, 0]


def test_stages_that_feed_one_another_have_eigenvalues():
    found = textbook.SEIR.equilibria(beta=0.3)
    assert found["value"].values.tolist() == [[pytest.approx(1), 0, 0]]
    assert found["eigenvalues"].values[0] == pytest.approx([-0.1, -0.1, -0.9]) and found["stable"].all()


def test_a_singular_origin_has_none():
    origin = Model.load("blyuss").equilibria().isel(equilibrium=0)
    assert not origin["value"].any() and origin["eigenvalues"].isnull().all() and not origin["stable"]


def test_real_states_and_angles():
    side = np.sqrt(72)
    expected = [[-side, -side, 27], [0, 0, 0], [side, side, 27]]
    assert textbook.LORENZ.equilibria()["value"].values == pytest.approx(np.array(expected))
    pendulum = Model.load("pendulum")
    assert pendulum.equilibria()["value"].sel(state="x").values == pytest.approx([np.pi / 6, 5 * np.pi / 6])
    assert pendulum.equilibria(T=2).sizes["equilibrium"] == 0


def test_equilibria_refuses_forcing_and_unknown_names():
    with pytest.raises(ecosweep.InputError, match="forced"):
        Model.load("duffing").equilibria()
    with pytest.raises(ecosweep.InputError, match="mu is not a parameter"):
        Model.load("koehnke").equilibria(mu=1)


@pytest.mark.parametrize("op", OPERATIONS)
def test_derivatives_match_differences(op):
    names = ["a", "b", "c"][: OPERATIONS[op][0]]
    expression, at = call(op, *map(name, names)), np.array([0.7, 0.3, 0.45])[: len(names)]

    def value(x):
        return evaluate([expression], dict(zip(names, x, strict=True)))[0]

    program = Program([gradient(np.array([expression]), names)], names, {})
    expected = [(value(at + h) - value(at - h)) / 2e-6 for h in 1e-6 * np.eye(len(names))]
    for rows in (1, 2):
        assert program(np.tile(at, (rows, 1)))[0][0, 0] == pytest.approx(expected, abs=1e-8)


def test_trajectory_follows_a_deep_cycle():
    def per_head(_, y):
        N, P = np.exp(y)
        return [0.8 * (1 - N / 15) - 2.5 * P / (1 + N), 1.25 * N / (1 + N) - 0.4]

    model, times = Model.load("rosenzweig-macarthur"), np.linspace(0, 200, 5001)
    orbit = model.trajectory({"P": 1, "N": 2}, times)
    expected = solve_ivp(per_head, (0, 200), np.log([2, 1]), "DOP853", times, rtol=1e-12, atol=1e-12).y.T
    assert orbit.dims == ("time", "state") and orbit.min() < 1e-15
    assert np.log(orbit.values) == pytest.approx(expected, abs=1e-5)

    steps = model.trajectory([2, 1], 200)
    assert steps["time"][-1] == 200 and steps[-1].values == pytest.approx(orbit[-1].values)
    assert model.trajectory(orbit[25], [1, 0])[-1].values == pytest.approx([2, 1])


def test_an_absent_population_stays_absent():
    orbit = Model.load("rosenzweig-macarthur").trajectory([1, 0], [0, 1, 2], K=3)
    assert orbit.sel(state="N").values == pytest.approx(3 / (1 + 2 * np.exp(-0.8 * np.arange(3))))
    assert not orbit.sel(state="P").any()


def test_an_empty_population_is_replenished_and_may_blow_up():
    orbit = Model({"x": "1 + x^2"}, starts={"x": (0.1, 1)}).trajectory([0], [0, 1, 1.5, 2])
    assert orbit.values[:, 0] == pytest.approx([0, np.tan(1), np.tan(1.5), np.nan], nan_ok=True)


def test_a_stiff_forced_trajectory():
    model = Model(
        {"x": "1e7*(cos(t) - x)"}, starts={"x": (-1, 1)}, kinds={"x": "real"}, forcing_period="2*pi"
    )
    times = np.arange(11.0)
    assert model.trajectory([1], times).values[:, 0] == pytest.approx(np.cos(times), abs=1e-6)


@pytest.mark.parametrize(
    ("start", "t", "message"),
    [
        ({"N": 1}, 1, "each of N, P"),
        ([1, np.nan], 1, "finite number"),
        ([1, -1], 1, "P is a population"),
        ([1, 1], [0, 2, 1], "rising or falling"),
        ([1, 1], np.inf, "finite end time"),
    ],
)
def test_trajectory_refuses_bad_input(start, t, message):
    with pytest.raises(ecosweep.InputError, match=message):
        Model.load("rosenzweig-macarthur").trajectory(start, t)

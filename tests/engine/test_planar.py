"""One and two states: closed forms, published test models, and the cases that have no verdict."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecosweep
from ecokernels.codes import Kind, Outcome, Reason
from ecosweep import engine
from engine import zoo
from engine.verdicts import along, at, bits, only, within_sampling_error


def test_one_state_with_an_allee_effect():
    ds = at(zoo.allee(), starts=256)
    assert ds.regime == bits("capacity+extinction")
    assert float(only(ds, Kind.EXTINCTION).basin_fraction) == pytest.approx(0.25, abs=1 / 256)
    assert float(only(ds, Kind.CAPACITY).exponent) == pytest.approx(-3)
    assert at(zoo.allee(), h=1).regime == Kind.EXTINCTION


def test_a_stable_state_far_below_the_box_is_found():
    budworm = ecosweep.Model(
        {"x": "r*x*(1 - x/40) - x^2/(1 + x^2)"}, parameters={"r": 0.25}, starts={"x": (20, 40)}
    )
    r = np.linspace(0.11, 0.5, 40)
    ds = along(budworm, starts=4, r=r)
    roots = np.sort([np.roots([-v / 40, v, -v / 40 - 1, v]) for v in r])
    np.testing.assert_allclose(ds["mean"][:, :2, 0], roots.real[:, ::2], rtol=1e-8)


def test_a_constant_harvest_ends_in_extinction():
    model = ecosweep.Model({"x": "x*(1 - x) - h"}, parameters={"h": 0}, starts={"x": (0, 1)})
    ds = along(model, starts=256, h=[0.16, 0.26])
    assert ds.regime.values.tolist() == [bits("capacity+extinction"), Kind.EXTINCTION]
    assert float(only(ds.isel(point=0), Kind.EXTINCTION).basin_fraction) == pytest.approx(0.2, abs=1 / 256)


@pytest.mark.parametrize("mu", [1, 1e-2, 1e-4])
def test_the_cycle_of_a_hopf_bifurcation_however_small(mu):
    cycle = only(at(zoo.normal_form(), mu=mu), Kind.CYCLE)
    np.testing.assert_allclose(cycle.maximum, np.sqrt(mu), rtol=1e-3)
    assert float(cycle.period) == pytest.approx(2 * np.pi, rel=1e-5)
    assert float(cycle.exponent) == pytest.approx(-2 * mu, rel=1e-3)
    assert at(zoo.normal_form(), mu=-mu).regime == Kind.EQUILIBRIUM


def test_a_stable_cycle_is_found_right_up_to_its_fold():
    mu = -0.25 + np.array([1e-1, 1e-2, 3e-3, 1e-3, 1e-4, -1e-4, -1e-3])
    ds = along(zoo.normal_form(), mu=mu, a=1, b=-1)
    assert ds.regime.values.tolist() == [bits("cycle+equilibrium")] * 5 + [Kind.EQUILIBRIUM] * 2
    np.testing.assert_allclose(ds.maximum[:5, 0, 0] ** 2, 0.5 + np.sqrt(0.25 + mu[:5]), rtol=1e-3)


def test_a_small_cycle_round_a_barely_stable_focus_keeps_its_basin():
    # The unstable cycle encloses under 0.2% of the box, so nearly all starts reach the stable one.
    a = 0.02
    ds = along(zoo.normal_form(), starts=64, mu=-(a**2) * np.linspace(0.02, 0.24, 12), a=a, b=-1)
    assert (ds.regime == bits("cycle+equilibrium")).all()
    assert (ds.basin_fraction[:, 0] > 0.98).all()


def test_starts_outside_an_unstable_cycle_diverge():
    ds = at(zoo.normal_form(), starts=256, mu=-1, a=1)
    assert ds.regime == bits("equilibrium+divergent")
    assert within_sampling_error(float((ds.outcome == Outcome.DIVERGENT).mean()), 1 - np.pi / 16, 256)


def test_a_nan_spoils_only_its_own_start():
    ds = along(zoo.normal_form(), starts={"list": [{"x": -1.9, "y": 0}, {"x": 0.5, "y": 0}]}, edge=[1.5, 9])
    assert ds.outcome.values.tolist() == [[Outcome.NOT_FINITE, 0], [0, 0]]
    assert ds.regime.values.tolist() == [bits("cycle+unresolved"), Kind.CYCLE]
    assert ds.reason.values.tolist() == [Reason.NOT_FINITE, 0]


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (zoo.lotka_volterra(), {}),
        (zoo.lotka_volterra(), {"r2": 1, "a11": 1, "a22": 1, "a12": 1, "a21": 1}),
        (zoo.normal_form(), {"omega": 0}),
        ("pendulum", {"T": 0, "alpha": 0}),
    ],
    ids=["centre", "line of rest states", "circle of rest states", "no friction"],
)
def test_a_continuum_is_no_attractor(model, parameters):
    ds = at(model, starts=64, **parameters)
    assert (ds.regime, ds.reason, ds.n_attractors) == (Kind.UNRESOLVED, Reason.NEUTRAL, 0)


def test_a_slow_spiral_at_a_hopf_bifurcation_is_neutral():
    rates = {"N": "1000*N*(1 - N/K - P/(1 + N))", "P": "P*(N/(1 + N) - m)"}
    model = ecosweep.Model(rates, parameters={"K": 3, "m": 0.5}, starts={"N": (0.1, 3), "P": (0.1, 2)})
    # The bifurcation is at K = (1 + m)/(1 - m).
    ds = along(model, K=[0.9, 2, 2.99, 3, 3.5])
    assert ds.regime.values.tolist() == [Kind.CAPACITY, *[Kind.COEXISTENCE] * 2, Kind.UNRESOLVED, Kind.CYCLE]
    assert ds.reason.values[3] == Reason.NEUTRAL


def test_a_weakly_damped_spiral_is_rest():
    ds = at(zoo.lotka_volterra(), a11=1e-3)
    assert float(only(ds, Kind.COEXISTENCE).exponent) == pytest.approx(-5e-4)
    assert ds.regime == Kind.COEXISTENCE


def test_stiff_relaxation_oscillations():
    mu = np.array([100, 1e3, 1e5])
    # Dorodnitsyn's expansion of the period.
    period = (3 - 2 * np.log(2)) * mu + 7.01432 * mu ** (-1 / 3) - (2 / 3 * np.log(mu) + 1.3246) / mu
    ds = along(zoo.van_der_pol(), mu=mu)
    assert (ds.regime == Kind.CYCLE).all()
    np.testing.assert_allclose(ds.period[:, 0], period, rtol=1e-4)
    assert (ds.peaks[:, 0, 0] == 1).all()


def test_pp2_on_both_sides_of_its_bifurcations():
    ds = along("pp2", p=[0.599, 0.601, 0.6715, 0.6717, 0.84])
    regimes = ["coexistence", *["coexistence+extinction"] * 2, "cycle+extinction", "extinction"]
    assert ds.regime.values.tolist() == [*map(bits, regimes)]


def test_the_driven_pendulum():
    ds = at("pendulum", starts=4096)
    assert ds.kind.values[:3].tolist() == [Kind.CYCLE, Kind.EQUILIBRIUM, 0]
    assert within_sampling_error(ds.basin_fraction.values[:2], [0.848, 0.152], 4096)
    np.testing.assert_allclose(ds["mean"][1], [np.pi / 6, 0], atol=1e-9)


def test_an_angle_alone_locks_or_slips():
    adler = ecosweep.Model(
        {"p": "w - sin(p)"}, parameters={"w": 0}, starts={"p": (-3, 3)}, kinds={"p": "angle"}
    )
    ds = along(adler, w=[0.999, 1.001, -2])
    assert ds.regime.values.tolist() == [Kind.EQUILIBRIUM, Kind.CYCLE, Kind.CYCLE]
    np.testing.assert_allclose(ds.period[1:, 0], 2 * np.pi / np.sqrt(ds.w[1:] ** 2 - 1), rtol=1e-5)


@pytest.mark.parametrize("speed", [30, 1e3, 1e4])
def test_a_fast_prey_has_the_borders_of_a_slow_one(speed):
    model = ecosweep.Model(
        {"N": "s*N*(1 - N/K - P/(1 + N))", "P": "P*(N/(1 + N) - m)"},
        parameters={"s": speed, "K": 3, "m": 0.4},
        starts={"N": (0.1, 3), "P": (0.1, 2)},
    )
    K, m = np.random.default_rng(0).uniform([0.5, 0.2], [6, 0.8], (64, 2)).T
    prey = m / (1 - m)
    regimes = np.select([prey > K, 2 * prey > K - 1], [Kind.CAPACITY, Kind.COEXISTENCE], Kind.CYCLE)
    ds = along(model, K=K, m=m)
    np.testing.assert_array_equal(ds.regime, regimes)
    assert (ds.outcome == 0).all()


def test_a_stiff_cycle_round_a_stable_focus_is_not_screened_away():
    # FitzHugh's Hopf bifurcations are subcritical. Just past one, the relaxation cycle is still there.
    model = ecosweep.Model(
        {"v": "v - v^3/3 - w + I", "w": "0.01*(v + 0.7 - 0.8*w)"},
        parameters={"I": 0},
        starts={"v": (-2, 2), "w": (-1, 1.5)},
        kinds={"v": "real", "w": "real"},
    )
    v = -np.sqrt(1 - 0.008)
    current = (v + 0.7) / 0.8 - v + v**3 / 3 - np.array([0.02, 2e-4])

    def swing(current):
        def rates(_, x):
            return [x[0] - x[0] ** 3 / 3 - x[1] + current, 0.01 * (x[0] + 0.7 - 0.8 * x[1])]

        path = solve_ivp(rates, (0, 3000), [2, 0], "LSODA", np.arange(2000, 3000), rtol=1e-10, atol=1e-12)
        return np.ptp(path.y[0])

    assert swing(current[0]) < 1e-3 and swing(current[1]) > 3
    assert along(model, I=current).regime.values.tolist() == [Kind.EQUILIBRIUM, bits("equilibrium+cycle")]


def test_loose_steps_decide_no_start_of_a_stiff_model_that_has_two_fates():
    # Only one rest state is stable, and starts above x = 1 run away. y follows x 10,000 times as fast.
    model = ecosweep.Model(
        {"x": "x*(x - 1)*(x - a)", "y": "1e4*(x - y)"},
        parameters={"a": 0.2},
        starts={"x": (0.9995, 1.0005), "y": (0.1, 2)},
    )
    study = ecosweep.Study(model, starts=64)
    x = engine.starts(study, study.values_at(np.arange(1)))[0, :, 0]
    np.testing.assert_array_equal(ecosweep.run(study).outcome, np.where(x < 1, 0, Outcome.DIVERGENT))


@pytest.mark.parametrize(
    ("state", "kind"),
    [({"rate": "-x"}, Kind.EXTINCTION), ({"rate": "sin(x)", "kind": "angle"}, Kind.EQUILIBRIUM)],
)
def test_rates_that_need_no_number(state, kind):
    assert at(ecosweep.Model({"x": state}, starts={"x": (0.1, 1)})).regime == kind

"""Food chains, chaos and its transients, and classes that vanish together."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecosweep
from ecokernels.codes import Kind, Reason
from engine import zoo
from engine.verdicts import along, at, bits, only


def food_chain(_, state, b1):
    x, y, z = state
    f, g = 5 * x / (1 + b1 * x), 0.1 * y / (1 + 2 * y)
    return [x * (1 - x) - f * y, f * y - g * z - 0.4 * y, g * z - 0.01 * z]


def test_hastings_and_powells_route_to_chaos():
    ds = ecosweep.run("hastings-powell").isel(attractor=0)
    assert ds.regime.values.tolist() == [Kind.COEXISTENCE, Kind.CYCLE, Kind.CYCLE, Kind.CHAOS]
    np.testing.assert_allclose(ds["mean"][0], [0.75, 0.125, 13.75])
    np.testing.assert_allclose(ds.period[1:3], [57.7923, 132.3255], rtol=1e-5)
    assert float(ds.exponent[3]) == pytest.approx(0.007, abs=0.001)


def test_peaks_are_the_maxima_of_a_plain_integration():
    ds = along("hastings-powell", starts=2, b1=[2, 2.2, 2.33, 2.385, 3]).isel(attractor=0)

    for point in (1, 2, 3):
        times = 6000 + np.linspace(0, float(ds.period[point]), 4000, endpoint=False)
        keys = {"t_eval": times, "args": (float(ds.b1[point]),), "rtol": 1e-8, "atol": 1e-10}
        path = solve_ivp(food_chain, (0, times[-1]), [0.75, 0.15, 10], "LSODA", **keys).y
        maxima = (path > np.roll(path, 1, axis=1)) & (path > np.roll(path, -1, axis=1))
        assert ds.peaks.values[point].tolist() == maxima.sum(axis=1).tolist()
    assert ds.peaks.values[:, 2].tolist() == [0, 1, 2, 4, 0]
    np.testing.assert_array_equal(ds.sweep.measure("peaks", state="z"), [np.nan, 1, 2, 4, np.nan])


def test_a_budget_ends_a_point_that_needs_more_steps():
    study = ecosweep.Study("hastings-powell", sweep={"b1": [2, 3]}, budget=0.01)
    ds = ecosweep.run(study)
    assert ds.regime.values.tolist() == [Kind.COEXISTENCE, Kind.UNRESOLVED]
    assert int(ds.reason[1]) & (Reason.UNDECIDED | Reason.TRANSIENT)
    assert ecosweep.run(study.replace(budget=2)).regime.values.tolist() == [Kind.COEXISTENCE, Kind.CHAOS]


def test_a_barely_damped_spiral_is_no_torus():
    # The Hopf bifurcation is at b1 = 2.11379.
    assert along("hastings-powell", b1=[2.1137, 2.114]).regime.values.tolist() == [
        Kind.COEXISTENCE,
        Kind.CYCLE,
    ]


def test_a_cycle_on_the_verge_of_doubling_is_no_torus():
    ds = along("hastings-powell", starts=2, b1=[2.2905, 2.2908, 2.29095, 2.291])
    assert (ds.regime == Kind.CYCLE).all()
    np.testing.assert_allclose(ds.period[:, 0], 60.77 * np.array([1, 1, 2, 2]), rtol=1e-3)


def test_a_long_cycle_that_is_doubling_is_no_torus_for_any_start():
    # By scipy at a tolerance of 1e-11, the orbit closes after 854.19, and its two halves all but meet.
    assert not at("hastings-powell", b1=2.79).regime & (Kind.TORUS | Kind.CHAOS)


def test_a_cycle_that_only_the_steps_error_makes_is_not_believed():
    # Steps of 1e-6 close the second after 1123.5. By heyoka it is chaos, with an exponent of 9e-4.
    ds = along("hastings-powell", b1=[2.6026, 2 + 173 / 287])
    assert ds.regime.values[0] == Kind.CYCLE
    assert ds.regime.values[1] in (Kind.CHAOS, Kind.UNRESOLVED, Kind.CHAOS | Kind.UNRESOLVED)


def test_a_return_map_that_only_grazes_the_diagonal_gives_no_cycle():
    # Orbits often all but close after 488. By heyoka at a tolerance of 1e-11, every start that misses the
    # short cycle is still chaotic at t = 800,000.
    ds = at("hastings-powell", b1=2 + 118 / 255)
    assert ds.kind.values[:3].tolist() == [Kind.CYCLE, Kind.CHAOS, 0]
    assert ds.period[0] < 100


def test_chaos_that_only_rounding_keeps_up_is_not_believed():
    # By heyoka, every start is on a cycle by t = 100,000. In single precision most stay chaotic for ever.
    ds = along("hastings-powell", b1=2 + np.array([700, 728, 811]) / 1499)
    assert not (ds.regime & (Kind.CHAOS | Kind.TORUS)).any()
    assert (ds.regime & Kind.CYCLE).all()


def test_chaos_that_only_the_steps_error_keeps_up_is_not_believed():
    # By heyoka at a tolerance of 1e-11, the exponent is zero from t = 200,000 on.
    ds = along("hastings-powell", b1=[2.5825467, 2.6532012, 2.817338])
    assert not (ds.regime & (Kind.CHAOS | Kind.TORUS)).any()
    assert ds.regime[0] & Kind.CYCLE


def test_weak_chaos_in_a_narrow_window_is_told_from_the_transient_before_it():
    # By heyoka the exponent is 5.5e-4. That of the transient, which steps of 1e-6 never leave, is 1e-2.
    ds = at("hastings-powell", b1=2.81732)
    assert ds.kind.values[:2].tolist() == [Kind.CHAOS, 0]
    assert 4e-4 < ds.exponent[0] < 2e-3


@pytest.mark.parametrize("b1", 2 + np.array([156, 206]) / 255)
def test_a_cycle_whose_loops_all_but_meet_has_its_full_period(b1):
    period = float(only(at("hastings-powell", b1=b1), Kind.CYCLE).period)
    times = 1e5 + np.linspace(0, period, 400, endpoint=False) + period * np.arange(2)[:, None]
    keys = {"t_eval": times.ravel(), "args": (b1,), "rtol": 1e-10, "atol": 1e-12}
    x = solve_ivp(food_chain, (0, times.max()), [0.75, 0.15, 10], "LSODA", **keys).y[0]
    assert abs(x[400:] - x[:400]).max() < abs(x[200:400] - x[:200]).max() / 4


@pytest.mark.parametrize("b1", [2.2, 2.28])
def test_a_cycles_exponent_is_that_of_its_monodromy_matrix(b1):
    cycle, keys = only(at("hastings-powell", starts=2, b1=b1), Kind.CYCLE), {"rtol": 1e-11, "atol": 1e-13}
    period = float(cycle.period)

    def after(time, state):
        return solve_ivp(food_chain, (0, time), state, "DOP853", args=(b1,), **keys).y[:, -1]

    x = after(8000, [0.75, 0.15, 10])
    monodromy = [(after(period, x + d) - after(period, x - d)) / 2e-6 for d in 1e-6 * np.eye(3)]
    multipliers = np.sort(abs(np.linalg.eigvals(monodromy)))
    assert multipliers[2] == pytest.approx(1, abs=1e-3)
    assert np.exp(float(cycle.exponent) * period) == pytest.approx(multipliers[1], abs=1e-3)


def test_one_chaotic_attractor_is_counted_once():
    ds = along("hastings-powell", b1=[3, 4, 5.5])
    assert (ds.regime == Kind.CHAOS).all()
    assert (ds.n_attractors == 1).all()


def test_what_is_left_of_a_food_chain_rests_or_cycles():
    ds = along("hastings-powell", d1=[0.4, 0.4, 2], d2=0.05, b1=[3, 1, 3]).isel(attractor=0)
    assert ds.regime.values.tolist() == [Kind.CYCLE, Kind.EQUILIBRIUM, Kind.CAPACITY]
    assert ds.survives.values.tolist() == [[True, True, False], [True, True, False], [True, False, False]]
    np.testing.assert_allclose(ds["mean"][1, 0], 0.4 / (5 - 0.4))


def test_lorenzs_chaos_is_transient_until_its_crisis():
    # The crisis is at rho = 24.06 and the Hopf bifurcation at 24.74 (Yorke and Yorke 1979).
    ds = along(zoo.lorenz(), rho=[22, 23.5, 24.4, 28])
    assert ds.regime.values.tolist() == [
        *map(bits, ["equilibrium", "equilibrium", "equilibrium+chaos", "chaos"])
    ]
    assert ds.n_attractors.values.tolist() == [2, 2, 3, 1]
    assert float(ds.exponent[3, 0]) == pytest.approx(0.906, abs=0.04)


def test_mirror_images_are_two_cycles():
    ds = at(zoo.lorenz(), rho=100.5)
    assert (ds.regime, ds.n_attractors) == (Kind.CYCLE, 2)
    np.testing.assert_allclose(ds.maximum[0, 0], -ds.minimum[1, 0], rtol=1e-4)


@pytest.mark.parametrize(
    ("alpha", "beta", "regime", "reason"),
    [
        (0.8, 1.1, Kind.COEXISTENCE, 0),
        (0.8, 1.2, Kind.UNRESOLVED, Reason.NEUTRAL),
        (0.8, 1.3, Kind.UNRESOLVED, Reason.HETEROCLINIC),
        (0.2, 3, Kind.UNRESOLVED, Reason.HETEROCLINIC),
        (1.5, 1.5, Kind.CAPACITY, 0),
    ],
)
def test_may_and_leonards_three_competitors(alpha, beta, regime, reason):
    matrix = {f"a{i}_{(i + k) % 3}": value for i in range(3) for k, value in ((1, alpha), (2, beta))}
    ds = at(zoo.competition(3), **matrix)
    assert (ds.regime, ds.reason) == (regime, reason)


def test_an_infection_dies_out_below_its_threshold():
    threshold = 1.02 * 0.52
    ds = along(zoo.seir(), beta=threshold * np.array([0.4, 0.98, 1.02, 4])).isel(attractor=0)
    assert ds.survives.values.tolist() == [[True, False, False]] * 2 + [[True] * 3] * 2
    assert (ds.n_attractors == 1).all()
    np.testing.assert_allclose(ds["mean"][:, 0], [1, 1, 1 / 1.02, 1 / 4])


def test_a_stiff_orbit_that_comes_to_rest_stays_finite():
    ds = at("koehnke-unreduced", starts=4, nu=1, speed=30, C=21.16042698)
    assert only(ds, Kind.COEXISTENCE).basin_fraction == 1

"""The plain integration by itself, against closed forms. No classifier runs here."""

import numpy as np
import pytest

from ecosweep import Model, Study
from ecosweep.language.expressions import evaluate
from ecosweep.verification.comparison import STEPS, TOLERANCE
from ecosweep.verification.fates import follow
from ecosweep.verification.pairs import pairs_at


def pair(model, start, **parameters):
    study = Study(model, parameters=parameters)
    with np.errstate(all="ignore"):
        return next(pairs_at(study, study.parameters, np.array([start], float)))


def fate(model, start, **parameters):
    with np.errstate(all="ignore"):
        return follow(pair(model, start, **parameters), TOLERANCE, STEPS)


def made(rates, kinds=None, **parameters):
    return Model(rates, parameters=parameters, starts=dict.fromkeys(rates, (0.01, 2)), kinds=kinds)


@pytest.mark.parametrize(
    "rate",
    [
        "x*y/(x + y) - x^2.5*y + sqrt(x*y)",
        "min(x, y) - max(x^2, 0.3)*where(x > y, 1, tanh(x)) + abs(x - y)",
        "x*log(y/x) + x*log10(y) + erf(x)*exp(-y) + (1 - exp(-x))*heav(y - 1) + 2^x*cos(y) + (x - y)^5",
    ],
)
def test_wide_numbers_give_the_ordinary_rates(rate):
    model, x = made({"x": rate, "y": "x - y"}), np.random.default_rng(0).uniform(0.01, 2, (2, 50))
    found = pair(model, [1, 1])
    velocity = found.form.velocity(0.0, np.log(x / 2), found.setting)
    assert velocity[0] * x[0] == pytest.approx(evaluate([model.states["x"].rate], {"x": x[0], "y": x[1]})[0])


def test_a_ratio_keeps_its_digits_far_below_the_smallest_float():
    found = pair(made({"x": "i + x*y/(x + y) + (1 - exp(-x))", "y": "x - y"}, i=0), [1, 1])
    velocity = found.form.velocity(0.0, np.array([-5000, -5000 + np.log(3)]), found.setting)
    assert velocity == pytest.approx([1.75, 1 / 3 - 1])


ONE = made({"N": "pace*(i + r*N - c*N^2)"}, pace=1, i=0, r=1, c=1)


@pytest.mark.parametrize("pace", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("start", "parameters", "end"),
    [
        (0.1, {"c": 1e6}, 1e-6),
        (0.1, {"r": -1e-4}, 0),
        (0.1, {"r": -1, "i": 1e-40}, 1e-40),
        (0, {}, 0),
        (0, {"r": 0, "i": 4}, 2),
        (0.1, {"i": -0.2}, 0),
        (0.5, {"i": -0.2}, 0.5 + 0.05**0.5),
    ],
    ids=["small", "slow loss", "inflow", "absent", "fed", "harvested out", "harvested"],
)
def test_one_population(pace, start, parameters, end):
    found = fate(ONE, [start], pace=pace, **parameters)
    assert (found.motion, found.lost[0]) == ("rest", end == 0)
    assert found.extents[:, 0] == pytest.approx(end, rel=1e-5, abs=0)


def test_divergence_fast_and_slow():
    assert fate(ONE, [1], c=-1).motion == fate(ONE, [1], c=0).motion == "divergent"
    assert fate(made({"x": "2 + sin(x)"}, {"x": "real"}), [0]).motion == "growing"


def test_a_cycle_through_a_deep_trough():
    """Over a cycle each per-capita rate averages zero; SciPy's LSODA on logarithms gives the trough."""
    from scipy.integrate import solve_ivp

    def logs(_, y):
        n, p = np.exp(y)
        return [1 - n / 60 - p / (1 + n), n / (1 + n) - 0.3]

    orbit = solve_ivp(
        logs, (0, 4000), [0, 0], "LSODA", rtol=1e-10, atol=1e-10, events=lambda t, y: logs(t, y)[0]
    )
    found = fate(made({"N": "N*(1 - N/60) - N*P/(1 + N)", "P": "N*P/(1 + N) - 0.3*P"}), [1, 1])
    assert found.motion == "cycle" and not found.lost.any()
    assert found.extents[0, 0] < 1e-50
    assert np.log(found.extents[0, 0]) == pytest.approx(orbit.y_events[0][-2:, 0].min(), rel=1e-4)
    assert found.period == pytest.approx(orbit.t_events[0][-1] - orbit.t_events[0][-3], rel=1e-4)


@pytest.mark.parametrize(("harvest", "motion", "mean"), [(0.5, "cycle", 0.5), (1.5, "rest", 0)])
def test_a_season_of_a_thousandth(harvest, motion, mean):
    rate = "N*(1 - N) - 1000*H*N*heav(mod(t, 1) - 0.3)*heav(0.301 - mod(t, 1))"
    found = fate(Model({"N": rate}, parameters={"H": harvest}, starts={"N": (0, 2)}, forcing_period=1), [1])
    assert found.motion == motion
    assert found.extents[1, 0] == pytest.approx(mean, rel=1e-4)


def test_a_repelling_simplex_is_held():
    mean = "(H*(-2 - 1.5*H + 2*D) + D*(D - 2))"
    model = made({"H": f"H*(-2 - 1.5*H + 2*D - {mean})", "D": f"D*(D - 2 - {mean})"})
    assert fate(model, [0.1, 0.9]).extents[1] == pytest.approx([0.4, 0.6], rel=1e-5)


def test_a_counter_has_no_say():
    found = fate(made({"I": "I*(0.6 - I)", "cases": "I"}, {"cases": "real"}), [0.1, 0])
    assert found.motion == "rest"
    assert found.extents[1] == pytest.approx([0.6, np.nan], rel=1e-5, nan_ok=True)


def test_a_stiff_cycle():
    """Van der Pol's period is (3 - 2 log 2) mu + 7.0143 mu^(-1/3), but for 1e-5 of it."""
    model = made({"x": "mu*(x - x^3/3 - y)", "y": "x/mu"}, {"x": "real", "y": "real"}, mu=1000)
    assert fate(model, [1, 1]).period == pytest.approx((3 - 2 * np.log(2)) * 1000 + 0.70143, rel=1e-4)


@pytest.mark.parametrize(("speed", "motion"), [(2, "cycle"), (2**0.5, "torus")])
def test_angles(speed, motion):
    rates = {"a": "1", "b": "w", "x": "cos(a) + cos(b) - x"}
    model = Model(
        rates, parameters={"w": speed}, starts={"x": (0, 1)}, kinds={"a": "angle", "b": "angle", "x": "real"}
    )
    found = fate(model, [0, 0, 0])
    assert found.motion == motion
    assert found.period == pytest.approx(2 * np.pi if motion == "cycle" else np.nan, nan_ok=True)


def test_chaos():
    rates = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    found = fate(made(rates, dict.fromkeys(rates, "real")), [1, 1, 1])
    assert found.motion == "chaos"
    assert found.extents[1, 2] == pytest.approx(23.55, rel=0.02)

"""Return times, reactivities, critical shocks and variability, against closed forms."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecosweep
from ecokernels.codes import Kind, Outcome
from ecosweep import InputError, Model, Study, engine
from ecosweep.cli import main
from engine import zoo
from stored_results import blank, format_1, result, store


def at_rest(model, state, regime=Kind.EQUILIBRIUM, **keys):
    ds = blank(Study(model, **keys))
    ds["regime"][...], ds["n_attractors"][...], ds["outcome"][:] = int(regime), 1, 0
    ds["kind"][0], ds["mean"][0], ds["survives"][0] = Kind.EQUILIBRIUM.value, state, np.greater(state, 0)
    ds["basin_fraction"][0] = 1
    return ds


def test_the_shock_is_the_distance_to_an_allee_threshold():
    found = ecosweep.run(Study(zoo.allee(), parameters={"r": 2, "A": 40})).sweep.resilience()
    assert found["critical_shock"][:2].values == pytest.approx([100 - 40, 40], rel=1e-4)
    assert found["return_time"][:2].values == pytest.approx([1 / 3, 1 / 2])
    assert found["reactivity"][:2].values == pytest.approx([-3, -2])
    assert found.isel(attractor=2).to_array().isnull().all()


def test_the_shock_between_equal_competitors_is_slanted():
    rivals = {"r2": 1, "a11": 1, "a22": 1, "a12": 2, "a21": 2}
    ds = ecosweep.run(Study(zoo.lotka_volterra(), parameters=rivals))
    assert float(ds.sweep.measure("critical_shock")) == pytest.approx(0.5**0.5, rel=1e-3)  # to the diagonal
    # The Jacobian is [[-1, -2], [0, -1]], or its mirror image.
    assert float(ds.sweep.measure("reactivity")) == pytest.approx(0, abs=1e-9)


def test_the_shock_from_a_cycle_is_its_gap_to_the_unstable_one():
    ds = ecosweep.run(Study(zoo.normal_form(), parameters={"mu": -0.16, "a": 1, "b": -1}))
    shock = float(ds.sweep.measure("critical_shock", kind="cycle"))
    assert shock == pytest.approx(0.8**0.5 - 0.2**0.5, rel=1e-3)
    assert ds.sweep.measure("cv", kind="cycle").isnull()  # its mean is zero


def test_a_shock_past_starts_without_a_verdict_is_unknown(monkeypatch):
    ds, classify = ecosweep.run(Study(zoo.allee())), engine.classify

    def doubtful(study, values):
        found = classify(study, values)
        return found | {
            "outcome": np.where(abs(study.start_list.T - 60) < 10, Outcome.UNDECIDED, found["outcome"])
        }

    monkeypatch.setattr(engine, "classify", doubtful)
    assert ds.sweep.measure("critical_shock", kind="capacity").isnull()


def test_a_lone_attractor_cannot_be_tipped_unless_an_orbit_is_unresolved():
    model = Model({"x": "1 - x + 10*(y - 1)", "y": "2 - 2*y"}, starts={"x": (0, 2), "y": (0, 2)})
    found = at_rest(model, [1, 1]).sweep.resilience().isel(attractor=0)
    assert found["critical_shock"] == np.inf
    assert float(found["reactivity"]) == pytest.approx((101**0.5 - 3) / 2)
    doubtful = at_rest(model, [1, 1], Kind.EQUILIBRIUM | Kind.UNRESOLVED)
    assert doubtful.sweep.resilience()["critical_shock"].isnull().all()


def test_reactivity_is_that_within_a_total():
    sis = Model({"S": "I - 4*S*I", "I": "4*S*I - I"}, starts={"S": (0, 1), "I": (0, 1)})
    assert float(at_rest(sis, [0.25, 0.75]).sweep.measure("reactivity")) == pytest.approx(-3)


def test_a_ratio_dependent_origin_has_no_reactivity():
    assert at_rest("blyuss", [0, 0]).sweep.measure("reactivity").isnull()


def test_the_variation_of_a_cycle_matches_scipy():
    def rates(_, y):
        U, V = np.exp(y)
        g = U / (1 + (U / 25.5) ** 1.38)
        f = 118.7 * 600.7 * g / (118.7 * g + 600.7)
        return [4.05 - 0.054 * U - f * V / U, 0.0023 * f - 1]

    def rising(t, y):
        return rates(t, y)[1]

    rising.direction = 1
    orbit = solve_ivp(
        rates, (0, 850), [3, -2], "LSODA", events=rising, dense_output=True, rtol=1e-9, atol=1e-9
    )
    V = np.exp(orbit.sol(np.linspace(*orbit.t_events[0][-2:], 16384, endpoint=False))[1])
    line = result("map").sel(nu=1.38)
    cv = line.sweep.measure("cv", state="V")
    assert cv.values[[0, 1, 4]] == pytest.approx([np.nan, 0, V.std() / V.mean()], rel=1e-4, nan_ok=True)

    # An orbit that does not have the stored extents answers nothing.
    wrong = line.isel(C=4).load()
    assert wrong.assign(maximum=1.1 * wrong["maximum"]).sweep.measure("cv").isnull()
    # A cycle that only a probe found has no start that leads to it.
    probed = wrong.assign(outcome=wrong["outcome"] + 1)
    assert float(probed.sweep.measure("cv", state="V")) == pytest.approx(float(cv[4]), rel=1e-4)


def test_a_store_of_format_1_answers_where_it_is_finished():
    found = format_1().isel(C=1).sweep.resilience().isel(attractor=0)
    np.testing.assert_array_equal(found["critical_shock"], [np.inf, np.nan])
    assert found["return_time"].notnull().values.tolist() == [True, False]


def test_from_the_shell(capsys):
    assert main(["query", store("map"), "nu=1.38", "C=22.5", "--resilience", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    g = 75 / (1 + (75 / 22.5) ** 1.38)
    assert row["return_time"] == pytest.approx(1 / (1 - 0.0023 * 118.7 * 600.7 * g / (118.7 * g + 600.7)))
    assert (row["C"], row["kind"], row["critical_shock"], row["other_basin"]) == (
        22.5,
        "capacity",
        None,
        False,
    )


@pytest.mark.parametrize("part", [{"state": 0}, {"attractor": 0}, {"start": slice(2)}])
def test_a_part_of_a_point_is_refused(part):
    with pytest.raises(InputError, match="Select on its axes only"):
        result("map").isel(part).sweep.resilience()

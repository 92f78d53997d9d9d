"""Small models from textbooks and bug reports, each with an answer from a closed form or from LSODA."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ecosweep
from ecokernels.codes import Kind, Outcome, Reason
from engine.verdicts import bits

CASES = Path(__file__).parents[1] / "data" / "cases"


def study(case, **changes):
    return ecosweep.Study.load(CASES / case / "study.toml").replace(**changes)


@cache
def result(case):
    return ecosweep.run(study(case))


def reached(ds, name):
    """A variable of the attractor that each start reaches."""
    assert (ds.outcome >= 0).all()
    return ds[name].isel(attractor=ds.outcome).values


@pytest.mark.parametrize("case", ["short-season", "narrow-peak"])
def test_a_brief_harvest_takes_its_toll(case):
    ds = result(case)
    assert ds.regime.values.tolist() == [Kind.CYCLE, Kind.EXTINCTION]
    # Averaging log N over a period gives the mean 1 - H/r.
    np.testing.assert_allclose(reached(ds, "mean")[0], 0.5, rtol=1e-4)
    np.testing.assert_allclose(reached(ds, "period")[0], 1, rtol=1e-6)


@pytest.mark.parametrize(("case", "width", "r"), [("short-season", "w", 1), ("narrow-peak", "s", 0.1)])
def test_however_brief_it_is(case, width, r):
    ds = ecosweep.run(study(case, sweep={width: [1e-6, 1e-4, 1 / 365, 0.04], "H": [0.3 * r]}, starts=2))
    np.testing.assert_allclose(reached(ds, "mean"), 0.7, rtol=1e-3)


def test_a_start_is_not_given_to_a_cycle_that_it_only_passes():
    np.testing.assert_allclose(
        reached(result("two-cycles"), "period"), [8.7664, 34.847] * 2 + [8.7664], rtol=1e-4
    )


def test_a_population_with_an_inflow_is_not_lost():
    ds = result("lost-with-inflow")
    assert (ds.regime == Kind.COEXISTENCE).all() and (ds.n_attractors == 1).all()
    np.testing.assert_allclose(
        ds["mean"].sel(attractor=0, state="m"), (10 * ds.b / (ds.a + ds.b)).transpose("a", "b")
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_in_any_unit_and_even_if_it_is_used_up_on_the_way(unit):
    box = {"x": [0.01 * unit, 4 * unit], "y": [0.01 * unit, 0.5 * unit]}
    N = np.array([0.9, 1, 1.001])
    ds = ecosweep.run(
        study("inflow-by-unit", parameters={"a": 0.3 * unit}, sweep={"N": N * unit}, starts={"box": box})
    )
    assert (ds.regime == Kind.COEXISTENCE).all() and (ds.n_attractors == 1).all()
    np.testing.assert_allclose(ds["mean"].sel(attractor=0, state="y"), (N - 0.3) * unit)


def test_a_switch_at_zero_holds_nothing_up():
    assert (result("switch-at-zero").regime == Kind.EXTINCTION).all()


def test_an_invasion_at_second_order_leaves_no_attractor():
    assert not ecosweep.run(study("invades-at-second-order", starts=2)).regime & Kind.CAPACITY


def test_no_start_is_carried_across_a_fold():
    ds = result("exact-fold")
    assert ds.outcome.values.tolist() == [Outcome.NEUTRAL, Outcome.DIVERGENT]
    assert 0 < ds.final.sel(start=0, state="u") < 1e-4
    ds = result("harvest-at-fold")
    assert ds.regime == bits("extinction+unresolved") and ds.basin_fraction[0] == 0.5
    np.testing.assert_allclose(ds.final.dropna("start"), np.full((32, 1), 0.5), atol=1e-4)


def test_but_one_just_past_it_passes():
    ds = ecosweep.run(study("exact-fold", sweep={"p": [-1e-8, 1e-8]}))
    assert ds.outcome.values.tolist() == [[Outcome.DIVERGENT] * 2, [0, Outcome.DIVERGENT]]


@pytest.mark.parametrize("box", [[0, 1], [0.01, 0.9]])
@pytest.mark.parametrize("kind", ["population", "fraction"])
def test_no_attractor_lies_beyond_a_frequency_of_one(kind, box):
    ds = ecosweep.run(study("two-strategies", kinds={"x": kind}, starts={"box": {"x": box}}))
    assert ds.regime == Kind.EXTINCTION and ds.n_attractors == 1


def test_frequencies_stay_on_a_simplex_that_repels():
    np.testing.assert_allclose(reached(result("hawk-dove"), "mean"), [[0.4, 0.6]] * 2)
    with pytest.warns(UserWarning, match=r'"H \+ D" = 1'):
        ds = ecosweep.run(study("hawk-dove", starts=8))
    assert ds.n_attractors == 1
    np.testing.assert_allclose(reached(ds, "mean"), [[0.4, 0.6]] * 8)
    # H' = H (1 - H) (V - C H)/2 on the simplex.
    assert ds.exponent[0] == pytest.approx(-0.4 * 0.6 * 5 / 2)


def test_a_closed_epidemic():
    ds = result("closed-sirs")
    assert (ds.n_attractors == 1).all()
    infected = 0.598 * 0.021 / 0.221
    np.testing.assert_allclose(ds["mean"][:, 0], [[1, 0, 0], [0.402, infected, 0.598 - infected]])
    assert ds.exponent[0, 0] == pytest.approx(-0.021)


def test_listed_starts_keep_their_own_totals():
    ds = ecosweep.run(
        study("closed-sirs", sweep={"beta": [0.5]}, starts=[[0.2, 0.1, 0], [1, 0.5, 0.5], [1, 0, 0]])
    )
    np.testing.assert_allclose(reached(ds, "mean")[0].sum(axis=1), [0.3, 2, 1])
    assert reached(ds, "kind")[0].tolist() == [Kind.CAPACITY, Kind.COEXISTENCE, Kind.CAPACITY]


def test_a_species_that_is_left_out_stays_out():
    def prey_and_predator(t, u):
        eaten = 5 * u[0] * u[1] / (1 + 3 * u[0])
        return [u[0] * (1 - u[0]) - eaten, eaten - 0.4 * u[1]]

    orbit = solve_ivp(
        prey_and_predator,
        (0, 400),
        [0.8, 0.2],
        "DOP853",
        rtol=1e-10,
        atol=1e-14,
        events=lambda t, u: u[0] - 0.3,
    )
    ds = result("species-left-out")
    assert reached(ds, "kind").tolist() == [Kind.CYCLE, Kind.CAPACITY]
    assert reached(ds, "period")[0] == pytest.approx(orbit.t_events[0][-1] - orbit.t_events[0][-3], rel=1e-5)
    assert reached(ds, "survives").tolist() == [[True, True, False], [True, False, False]]
    np.testing.assert_allclose(reached(ds, "mean")[1], [1, 0, 0])


def test_a_start_on_a_separatrix_ends_on_the_saddle():
    ds = result("start-on-separatrix")
    assert ds.reason == Reason.SADDLE and ds.outcome[0] == Outcome.SADDLE
    np.testing.assert_allclose(ds.final[0], 1 / 3)
    np.testing.assert_allclose(ds["mean"][ds.outcome[1]], [1, 0])


def test_a_face_shares_its_attractor_with_the_inside():
    ds = ecosweep.run(study("start-on-separatrix", starts=[[0.2, 0.1], [0.2, 0], [0, 0]]))
    assert ds.regime == bits("capacity+extinction") and ds.n_attractors == 3
    assert ds.outcome[0] == ds.outcome[1] and reached(ds, "kind")[2] == Kind.EXTINCTION


def test_a_probe_that_uses_up_a_population_is_not_neutral():
    ds = result("false-neutral")
    assert ds.regime == Kind.COEXISTENCE
    np.testing.assert_allclose(reached(ds, "mean"), [[0.801, 0.0026]])


def test_slow_growth_is_divergent():
    assert result("slow-growth").regime == Kind.DIVERGENT


def test_a_counter_hides_no_verdict():
    ds = result("counter")
    assert ds.regime == Kind.CAPACITY
    np.testing.assert_allclose(ds["mean"][0], [0.6, np.nan])


def test_probes_find_the_three_year_cycle_of_measles():
    np.testing.assert_allclose(np.sort(result("measles").period.dropna("attractor")), [2, 3])

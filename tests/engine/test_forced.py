"""Periodic forcing: subharmonics, tori, and populations that are lost on average."""

import numpy as np
import pytest

import ecosweep
from ecokernels.codes import Kind, Outcome
from engine import zoo
from engine.verdicts import along, at, only, within_sampling_error


def test_duffings_five_cycles():
    ds = at("duffing", starts=4096)
    assert (ds.regime, ds.n_attractors) == (Kind.CYCLE, 5)
    turns, fractions = np.array(
        sorted(
            zip(np.round(ds.period.values[:5] / (2 * np.pi), 6), ds.basin_fraction.values[:5], strict=True)
        )
    ).T
    assert turns.tolist() == [1, 1, 2, 2, 3]
    assert within_sampling_error(fractions, [0.199, 0.499, 0.026, 0.026, 0.251], 4096)


def test_more_attractors_than_slots_are_counted_and_the_largest_kept():
    with pytest.warns(UserWarning, match="attractors = 5"):
        ds = ecosweep.run(ecosweep.Study("duffing", starts=256, attractors=3))
    assert ds.n_attractors == 5
    assert ds.basin_fraction.min() > 0.15
    assert float((ds.outcome == Outcome.NO_SLOT).mean() + ds.basin_fraction.sum()) == pytest.approx(1)


def test_uedas_chaos():
    ds = at("duffing", A=7.5, delta=0.05)
    assert (ds.regime, ds.n_attractors) == (Kind.CHAOS, 1)
    assert float(ds.exponent[0]) == pytest.approx(0.11, abs=0.02)


def test_an_oscillator_locks_to_its_forcing_or_fills_a_torus():
    ds = along(zoo.forced_van_der_pol(), starts=4, omega=[1, 2.83, 1.7], A=[0.5, 2, 0.3])
    assert ds.regime.values.tolist() == [Kind.CYCLE, Kind.CYCLE, Kind.TORUS]
    assert (ds.n_attractors == 1).all()
    np.testing.assert_allclose(ds.period[:2, 0], [2 * np.pi, 3 * 2 * np.pi / 2.83])


def test_weak_seasons_make_a_torus_of_a_cycle():
    # Without seasons the cycle is born at b = 1/3, with a period of sqrt(3) years.
    ds = along(zoo.seasonal_predation(), eps=0.02, b=[0.29, 0.3, 0.32, 0.35])
    assert ds.regime.values.tolist() == [Kind.TORUS] * 3 + [Kind.CYCLE]
    assert (ds.n_attractors == 1).all()


def test_a_cycle_that_has_just_doubled_is_no_torus():
    # By heyoka at a tolerance of 1e-13, some starts repeat after 8 years, and to within 2% after 4.
    model = zoo.measles(susceptible=(0.04, 0.08), infected=(1e-4, 1e-3))
    assert int(at(model, b=1800, e=0.201715).regime) & ~Kind.UNRESOLVED == Kind.CYCLE


def test_a_forcing_of_no_amplitude_leaves_the_free_cycle():
    assert float(only(at(zoo.forced_van_der_pol(), A=0), Kind.CYCLE).period) == pytest.approx(
        6.6632869, rel=1e-5
    )


def test_a_seasonal_population_persists_if_its_mean_rate_is_positive():
    model = ecosweep.Model(
        {"x": "x*(r + 2*cos(t) - x)"}, parameters={"r": 1}, starts={"x": (0.01, 1)}, forcing_period="2*pi"
    )
    ds = along(model, starts=4, r=[-0.5, -0.01, 0.01, 0.5]).isel(attractor=0, state=0)
    assert ds.regime.values.tolist() == [Kind.EXTINCTION] * 2 + [Kind.CYCLE] * 2
    np.testing.assert_allclose(ds["mean"], [0, 0, 0.01, 0.5], rtol=1e-3)
    np.testing.assert_allclose(ds.exponent, [-0.5, -0.01, -0.01, -0.5], rtol=1e-3)


def test_an_outbreak_from_a_deep_trough_is_not_divergence():
    model = zoo.measles(susceptible=(0.03, 0.09), infected=(1e-5, 1e-3))
    assert at(model, b=279.924062, e=0.223666).regime == Kind.CYCLE

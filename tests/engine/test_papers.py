"""The papers' maps, against independently computed points and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecosweep
from ecokernels.codes import Kind
from engine import closed_forms
from engine.verdicts import along, at, bits, only

POINTS = Path(__file__).parents[1] / "data" / "points"
MAPS = ["koehnke-fig3", "koehnke-fig4", "blyuss-fig3a", "blyuss-fig3b"]


@pytest.mark.parametrize("name", [*MAPS, "pribylova"])
def test_reference_points(name):
    table, study = pd.read_csv(POINTS / f"{name}.csv"), ecosweep.Study.load(name)
    ds = ecosweep.run(study.replace(points=table[list(study.axes)]))
    assert ds.regime.values.tolist() == table.regime.map(bits).tolist()
    assert ds.n_attractors.values.tolist() == (table.regime.str.count(r"\+") + 1).tolist()
    np.testing.assert_allclose(ds.period.max("attractor"), table.period, rtol=1e-3)


@pytest.mark.parametrize("name", MAPS)
def test_stable_rest_states_are_those_of_the_closed_forms(name):
    study, random = ecosweep.Study.load(name), np.random.default_rng(0)
    points = {id: random.uniform(axis[0], axis[-1], 8192) for id, axis in study.axes.items()}
    regime = ecosweep.run(study.replace(points=points)).regime.values
    expected = getattr(closed_forms, study.model.name)(**study.parameters | points)
    resolved = regime & Kind.UNRESOLVED == 0
    assert resolved.mean() > 0.999
    np.testing.assert_array_equal((regime & ~np.uint16(Kind.CYCLE))[resolved], expected[resolved])


@pytest.mark.parametrize(
    ("model", "parameters", "regime", "period", "lowest", "highest"),
    [
        ("koehnke", {"nu": 1.38, "C": 24.3}, "capacity+cycle", 28.452879, 32.016, 41.995),
        ("koehnke", {"nu": 1.38, "C": 24.35}, "capacity", None, None, None),
        ("koehnke", {"nu": 1.38, "C": 24.6}, "capacity+cycle", None, None, None),
        ("koehnke", {"nu": 1, "C": 30}, "cycle", 52.682207, 2.043e-4, None),
        ("koehnke", {"nu": 1.36, "C": 24.2}, "capacity+cycle", 10651.9, None, None),
        ("blyuss", {"a": 6, "b": 0.5}, "capacity+extinction", None, None, None),
        ("blyuss", {"a": 3, "b": 0.5}, "capacity", None, None, None),
        ("blyuss", {"a": 1.5, "b": 1.4}, "coexistence", None, None, None),
        ("blyuss", {"a": 3.3, "b": 1.5}, "cycle", 30.182984, 0.04876, 0.24946),
        ("blyuss", {"a": 6, "b": 1.05}, "coexistence+extinction", None, None, None),
        ("blyuss", {"a": 6, "b": 1.4}, "extinction", None, None, None),
        ("blyuss", {"a": 4.35, "b": 1.2}, "cycle+extinction", 30.805070, None, None),
        ("blyuss", {"a": 3.57, "b": 1.5}, "cycle", 254.888, 2.7e-14, None),
        ("blyuss", {"a": 3.58, "b": 1.5}, "extinction", None, None, None),
        ("rosenzweig-macarthur", {"K": 15}, "cycle", 83.58266, 2.9e-16, None),
    ],
)
def test_tabulated_points(model, parameters, regime, period, lowest, highest):
    ds = at(model, **parameters)
    assert ds.regime == bits(regime)
    if period:
        prey = only(ds, Kind.CYCLE).isel(state=0)
        assert float(prey.period) == pytest.approx(period, rel=1e-3 if period > 1000 else 1e-4)
        # The deep minima are known to two digits.
        assert not lowest or float(prey.minimum) == pytest.approx(
            lowest, rel=2e-2 if lowest < 1e-9 else 3e-4, abs=0
        )
        assert not highest or float(prey.maximum) == pytest.approx(highest, rel=1e-4)


def test_a_probe_finds_the_cycle_that_no_start_reaches():
    ds = at("koehnke", starts={"list": [{"U": 70, "V": 0.01}]}, nu=1.38, C=24.3)
    assert only(ds, Kind.CYCLE).basin_fraction == 0
    assert only(ds, Kind.CAPACITY).basin_fraction == 1


def test_a_slow_extinction_is_not_taken_for_a_heteroclinic_cycle():
    assert at("blyuss", a=1, b=2.53816881, alpha=0.36681449).regime == Kind.EXTINCTION


def test_the_ghost_of_an_extinction_state_is_no_attractor():
    b = np.linspace(1.570, 1.5714, 700)
    expected = closed_forms.blyuss(a=3.44588, b=b, d=1, alpha=1)
    regime = along("blyuss", a=3.44588, b=b).regime
    np.testing.assert_array_equal(regime, np.where(expected, Kind.EXTINCTION, Kind.CYCLE))


def test_the_exponent_at_capacity_is_the_predators_rate():
    g = 75 / (1 + (75 / 20) ** 2)
    rate = 0.0023 * 118.7 * 600.7 * g / (118.7 * g + 600.7) - 1
    capacity = only(at("koehnke", nu=2, C=20), Kind.CAPACITY)
    assert float(capacity.exponent) == pytest.approx(rate, rel=1e-9)
    np.testing.assert_allclose(capacity["mean"], [75, 0], rtol=1e-9)
    assert capacity.survives.values.tolist() == [True, False]

"""Basin fractions, the probability of a loss, and one number for each point."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import binomtest

from ecokernels.codes import Outcome
from ecosweep import InputError, engine
from stored_results import result


def predators_persist(start, nu=1.38, C=24.0):
    def rates(_, y):
        U, V = np.exp(y)
        g = U / (1 + (U / C) ** nu)
        f = 118.7 * 600.7 * g / (118.7 * g + 600.7)
        return [4.05 - 0.054 * U - f * V / U, 0.0023 * f - 1]

    return solve_ivp(rates, (0, 3000), np.log(start), "LSODA", rtol=1e-8, atol=1e-8).y[1, -1] > np.log(0.1)


def test_shares_and_errors_match_scipy():
    ds = result("map").sel(nu=1.38, C=24.0)
    study = ds.sweep.study
    starts = engine.starts(study, {key: np.array([value]) for key, value in study.parameters.items()})[0]
    hits = sum(map(predators_persist, starts))
    assert 0 < hits < 16
    share = ds.sweep.basin_fraction("coexistence").compute()
    assert share["fraction"] == hits / 16
    assert share["standard_error"].item() == pytest.approx(np.sqrt(hits * (16 - hits) / 16**3))
    wilson = binomtest(int(hits), 16).proportion_ci(method="wilson")
    assert [share["lower"].item(), share["upper"].item()] == pytest.approx(list(wilson))
    lost = ds.sweep.loss_probability()["fraction"].to_series()
    assert lost.to_dict() == {"U": 0, "V": 1 - hits / 16}


def test_a_start_of_unknown_fate_widens_the_interval():
    ds = result("map").sel(nu=1.38, C=25.5).load()
    certain = ds.sweep.loss_probability("V")
    ds = ds.copy(deep=True)
    ds["outcome"][:4], ds["basin_fraction"][0] = Outcome.UNDECIDED, 0.75
    doubtful = ds.sweep.loss_probability("V")
    assert doubtful["fraction"] == certain["fraction"] == 0
    assert doubtful["upper"].item() == pytest.approx(binomtest(4, 16).proportion_ci(method="wilson").high)
    assert ds.sweep.basin_fraction("unresolved")["fraction"] == 0.25


@pytest.mark.parametrize("name", ["partial", "refined"])
def test_points_without_numbers_are_nan_and_not_zero(name):
    ds = result(name)
    known = (ds["computed"] if name == "refined" else ds["regime"] != 0).values
    assert 0 < known.mean() < 1
    for answer in (ds.sweep.basin_fraction("cycle"), ds.sweep.loss_probability("V")):
        np.testing.assert_array_equal(answer["fraction"].notnull(), known)
    np.testing.assert_array_equal(ds.sweep.measure("recovery_rate").notnull(), known)


def test_measures_come_from_the_attractor_that_has_them():
    sweep = result("map").sel(nu=1.38, C=24.3).sweep
    assert float(sweep.measure("period")) == pytest.approx(28.452879, rel=1e-3)
    assert float(sweep.measure("amplitude", state="U")) == pytest.approx(41.995 - 32.016, rel=1e-2)
    assert float(sweep.measure("mean", kind="capacity", state="U")) == pytest.approx(75)
    g = 75 / (1 + (75 / 24.3) ** 1.38)
    invasion = 0.0023 * 118.7 * 600.7 * g / (118.7 * g + 600.7) - 1
    assert float(sweep.measure("recovery_rate", kind="capacity")) == pytest.approx(-invasion, rel=1e-5)
    assert np.isnan(sweep.measure("mean", kind="coexistence"))
    assert float(sweep.measure("g_crit")) == pytest.approx(24.3 * 0.38 ** (1 - 1 / 1.38) / 1.38)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda ds: ds.sweep.basin_fraction("capacity+cycle"), "one kind"),
        (lambda ds: ds.sweep.loss_probability("W"), "not a population"),
        (lambda ds: ds.isel(attractor=0).sweep.basin_fraction("cycle"), "all attractors"),
        (lambda ds: ds.sweep.measure("periode"), 'Did you mean "period"'),
        (lambda ds: ds.sweep.measure("basin_fraction"), "needs a kind"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(InputError, match=message):
        ask(result("map"))

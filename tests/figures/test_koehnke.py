"""Köhnke's catch rates, timescales, Allee effect and unreduced model, against NumPy and scipy."""

import numpy as np
import pytest

import ecosweep
from ecosweep import Study
from paper_oracles import coarse, is_stable, orbit, period, roots

r, c, e, BETA, GAMMA, m = 4.05, 0.054, 0.0023, 118.7, 600.7, 1
G_STAR = 13.26133256


def g(U, nu, C):
    return U / (1 + (U / C) ** nu)


def test_fig1_responses_follow_from_searching_and_handling():
    ds = ecosweep.run("koehnke-fig1")
    handling = ds.sweep.measure("mean", state="H")
    np.testing.assert_allclose(ds["response"], GAMMA * handling, rtol=1e-6)
    rate, step = g(ds["U"], ds["nu"], 15), 1e-6
    np.testing.assert_allclose(ds["catch_rate"], rate)
    np.testing.assert_allclose(ds["catch_slope"], (g(ds["U"] + step, ds["nu"], 15) - rate) / step, atol=1e-6)
    # Saturating for nu = 1, and a dome with its top at the paper's Eq. 18 otherwise.
    assert list(ds["response"].idxmax("U")) == pytest.approx([75, 15, 15 * 2 ** (-1 / 3)], abs=0.25)


def test_fig2_is_the_largest_catch_rate():
    ds = coarse("koehnke-fig2", 5)
    U = np.geomspace(0.1, 1e5, 100_001)[:, None, None]
    np.testing.assert_allclose(
        ds["g_crit"], g(U, ds["nu"].values[:, None], ds["C"].values).max(axis=0), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "r", "c", "bounds"),
    [("koehnke-figa6", r, c, (0.05, 0.06)), ("koehnke-figa6-algae", 0.5, 0.05, (1, 1.3))],
)
def test_figa6_is_the_preys_change_within_the_measured_relaxation_time(name, r, c, bounds):
    ds = coarse(name, 12)
    change = abs(r * ds["U"] - c * ds["U"] ** 2) / ds.sweep.measure("recovery_rate")
    np.testing.assert_allclose(ds["z"], change, rtol=1e-6, atol=1e-12)
    assert bounds[0] < ds["z"].max() < bounds[1]


def allee(nu, C):
    def rates(U, V):
        f = BETA * GAMMA * g(U, nu, C) / (BETA * g(U, nu, C) + GAMMA)
        return np.array([(r * U - c * U**2) * (U - 5) / 75 - f * V, e * f * V - m * V])

    return rates


def test_an_allee_effect_makes_extinction_possible_everywhere():
    ds = coarse("koehnke-allee", 20)
    assert ds.sweep.has("extinction").all() and not ds.sweep.has("unresolved").any()
    np.testing.assert_array_equal(ds.sweep.has("capacity"), g(75, ds["nu"], ds["C"]).T < G_STAR)
    expected = np.zeros(ds["regime"].shape, bool)
    for (i, nu), (j, C) in (
        (row, column) for row in enumerate(ds["nu"].values) for column in enumerate(ds["C"].values)
    ):
        for U in roots(lambda U, nu=nu, C=C: g(U, nu, C) - G_STAR, np.linspace(5, 75, 500)):
            expected[i, j] |= is_stable(allee(nu, C), np.array([U, e * allee(nu, C)(U, 0)[0] / m]))
    assert expected.any()
    np.testing.assert_array_equal(ds.sweep.has("coexistence"), expected)


def test_an_allee_effect_turns_a_cycle_into_extinction():
    assert ecosweep.run(Study("koehnke-allee", parameters={"nu": 1, "C": 30})).sweep.regime == "extinction"
    assert (np.exp(orbit(allee(1, 30), (70, 0.01), 100).y[:, -1]) < 1e-6).all()


def unreduced(nu, C, factor):
    """With beta and gamma themselves multiplied, and e divided to keep the predators' growth per head."""
    beta, gamma = factor * BETA, factor * GAMMA

    def rates(U, S, H):
        caught = beta * g(U, nu, C) * S
        return np.array(
            [
                r * U - c * U**2 - caught,
                (e / factor - 1) * caught + gamma * H - m * S,
                caught - (gamma + m) * H,
            ]
        )

    return rates


@pytest.mark.parametrize("speed", [0.1, 1])
def test_the_unreduced_cycle_matches_scipy(speed):
    ds = ecosweep.run(Study("koehnke-unreduced", parameters={"nu": 1, "C": 30, "speed": speed}))
    expected = period(unreduced(1, 30, speed), (30, 0.05 / speed, 0.05 / speed), 400, level=30)
    assert ds.sweep.regime == "cycle"
    assert float(ds.sweep.measure("period")) == pytest.approx(expected, rel=1e-3)
    assert abs(expected / 52.682207 - 1) > 2e-3


def test_the_two_maps_converge_as_beta_and_gamma_grow():
    # Points crowd towards the reduced model's transcritical and Hopf values at nu = 1, where the maps differ.
    offsets = -np.array([1.2, 0.4, 0.12, 0.04, 0.012, -0.012, -0.4])
    sweep = {"C": np.r_[16.10983818 + offsets, 21.18442698 + 2 * offsets]}
    speeds = [0.1, 1, 30]
    reduced = ecosweep.run(Study("koehnke", parameters={"nu": 1}, sweep=sweep, starts=4))
    full = ecosweep.run(
        Study("koehnke-unreduced", parameters={"nu": 1}, sweep={**sweep, "speed": speeds}, starts=4)
    )
    assert not full.sweep.has("unresolved").any()
    differing = (full["regime"] != reduced["regime"]).sum("C").values
    assert differing[0] > differing[1] > differing[2] == 0
    # The predators can invade where their births repay the deaths of both searchers and handlers.
    leaving = full["speed"] * GAMMA + m
    needed = m * leaving / (BETA * (e * leaving - m * full["speed"]))
    np.testing.assert_array_equal(full.sweep.has("capacity"), g(75, 1, full["C"]) < needed)

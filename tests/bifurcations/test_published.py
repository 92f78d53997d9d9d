"""The bundled models' curves, against published values and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

import ecosweep
from bifurcations.textbook import crossings, farthest, lines, places, sweep, types

#: The catch rate at which Köhnke's predator breaks even, and the prey's capacity.
G, K = 600.7 / (118.7 * (0.0023 * 600.7 - 1)), 75


@pytest.fixture(scope="module", params=[((0.5, 2.5), (10, 50)), ((1.25, 1.55), (22.5, 25.5))], ids=["3", "4"])
def koehnke(request):
    ds = sweep("koehnke", nu=request.param[0], C=request.param[1])
    return ds, ds.sweep.curves()


def test_koehnke_has_each_curve_once(koehnke):
    _, curves = koehnke
    assert list(curves.columns) == ["curve", "type", "nu", "C"]
    assert types(curves) == ["transcritical", "fold", "hopf", "homoclinic", "bogdanov-takens"]


def test_koehnke_local_curves_follow_their_closed_forms(koehnke):
    ds, curves = koehnke
    nu = np.linspace(0.5, 2.5, 4001)
    assert farthest(ds, (nu, K / (K / G - 1) ** (1 / nu)), lines(curves, "transcritical")) < 1e-5
    nu = nu[nu > 1.2148]
    assert farthest(ds, (nu, G * nu / (nu - 1) ** (1 - 1 / nu)), lines(curves, "fold")) < 1e-5
    nu, C = places(curves, "fold").T
    assert pytest.approx(G * nu / (nu - 1) ** (1 - 1 / nu), abs=1e-6) == C
    assert crossings(curves, "hopf", 1.38) == pytest.approx([24.27355881], abs=1e-4)


def test_koehnke_loops_run_from_the_bogdanov_takens_point(koehnke):
    _, curves = koehnke
    (takens,), (loop,) = places(curves, "bogdanov-takens"), lines(curves, "homoclinic")
    assert takens == pytest.approx([1.54711475, 25.39419615], abs=1e-6)
    assert np.abs(loop[[0, -1]] - takens).max(axis=1).min() < 1e-9
    assert crossings(curves, "homoclinic", 1.38) == pytest.approx([24.319607, 24.59680], abs=1e-4)


@pytest.mark.parametrize(
    ("nu", "local", "loops"),
    [
        (1, {"transcritical": 16.10983818, "hopf": 21.18442698}, []),
        (1.38, {"transcritical": 24.605091, "fold": 23.8879024, "hopf": 24.27355881}, [24.319607, 24.59680]),
        (2, {"transcritical": 34.75971611, "fold": 2 * G}, [34.74206]),
    ],
)
def test_koehnke_on_one_axis(nu, local, loops):
    curves = sweep("koehnke", 32, parameters={"nu": nu}, C=(10, 50)).sweep.curves()
    assert types(curves) == [*local, *["homoclinic"] * len(loops)]
    assert curves["C"][: len(local)].tolist() == pytest.approx(list(local.values()), abs=1e-6)
    assert curves["C"][len(local) :].tolist() == pytest.approx(loops, abs=2e-5)


def test_koehnke_fold_ends_on_the_transcritical_curve():
    (fold,) = lines(sweep("koehnke", 4, nu=(1.1, 1.3), C=(20, 23)).sweep.curves(), "fold")
    assert fold[0] == pytest.approx([1.21479784, 21.14463328], abs=1e-6)


def test_rosenzweig_macarthur():
    curves = ecosweep.run("rosenzweig-macarthur").sweep.curves()
    assert types(curves) == ["transcritical", "hopf"]
    assert curves["K"].tolist() == pytest.approx([8 / 17, 33 / 17], abs=1e-9)


def test_pp2_as_auto_prints_it():
    curves = ecosweep.run("pp2").sweep.curves()
    # Its cycle ends in a heteroclinic cycle between two saddles, which is no homoclinic loop.
    assert types(curves) == ["transcritical", "transcritical", "fold", "hopf", "border"]
    assert curves["p"][:4].tolist() == pytest.approx([0.6, 0.82190435, 0.83292933, 0.67159385], abs=1e-7)

    def overshoot(p):
        """Where the right saddle's orbit, and the left one's backwards, cross u = 1/3: how much higher."""

        def prey(u):
            return 3 * u * (1 - u) - p * (1 - np.exp(-5 * u))

        def height(bracket, end):
            return solve_ivp(
                lambda _, y: [prey(y[0]) - y[0] * y[1], (3 * y[0] - 1) * y[1]],
                (0, end),
                [brentq(prey, *bracket), 1e-8],
                events=lambda _, y: y[0] - 1 / 3,
                rtol=1e-10,
                atol=1e-14,
            ).y_events[0][0, 1]

        return height((0.4, 1), 25) - height((0.01, 0.3), -45)

    assert curves["p"][4] == pytest.approx(brentq(overshoot, 0.7, 0.72), abs=1e-5)


def test_blyuss():
    ds = sweep("blyuss", b=(0.02, 3), a=(0.1, 8))
    curves = ds.sweep.curves()
    assert set(types(curves)) == {"transcritical", "hopf", "border"}
    assert places(curves, "transcritical")[:, 0] == pytest.approx(1, abs=1e-9)

    # The Hopf curve ends at b = sqrt(e), where coexistence falls into the singular origin.
    def hopf(b):
        return b * (1 + np.log(b)) / (np.log(b) * (2 - np.log(b)))

    b = np.linspace(1.01, np.exp(0.5), 4001)
    assert farthest(ds, (b, hopf(b)), lines(curves, "hopf")) < 1e-5
    b, a = places(curves, "hopf").T
    assert a == pytest.approx(hopf(b), abs=1e-6)

    # Extinction begins to attract at a fold of the ratio v/u, and for large b replaces coexistence.
    b, a = places(curves, "border").T
    assert (b < 1).sum() > 4 and (b > 1.7).sum() > 4
    assert a[b < 1] == pytest.approx(-b[b < 1] / lambertw(-b[b < 1] / (2 * np.e)).real, abs=2e-3)
    assert a[b > 1.7] == pytest.approx(b[b > 1.7] / np.log(b[b > 1.7]), abs=2e-3)


def test_pribylova():
    ds = sweep("pribylova", K=(1, 14), w=(-1, 2.5))
    curves = ds.sweep.curves()
    assert types(curves) == ["transcritical", "fold", "hopf", "homoclinic", "bogdanov-takens"]
    assert places(curves, "bogdanov-takens")[0] == pytest.approx([2.82058336, 2.04731859], abs=1e-6)
    w = np.linspace(-1, 2.5, 2001)
    assert farthest(ds, (4 * 2**w, w), lines(curves, "transcritical")) < 1e-5
    assert crossings(curves, "hopf", 12) == pytest.approx([0], abs=1e-5)

    def predator_persists(w, K=5):
        def per_head(_, y):
            N, P = np.exp(y)
            encounters = (0.5 + P) ** w
            attack = encounters / (1 + encounters * N / 4)
            return [3 * (1 - N / K) - attack * P, attack * N - 2]

        return solve_ivp(per_head, (0, 400), np.log([1.5, 1.7]), rtol=1e-8, atol=1e-8).y[1, -1] > -10

    (loop,) = crossings(curves, "homoclinic", 5)
    assert predator_persists(loop - 1e-4) and not predator_persists(loop + 1e-4)


def test_pendulum_loop_goes_round_the_circle():
    curves = sweep("pendulum", 9, alpha=(0.02, 1.5), T=(0.01, 1.3)).sweep.curves()
    assert types(curves) == ["fold", "homoclinic"]
    assert places(curves, "fold")[:, 1] == pytest.approx(1, abs=1e-9)
    (loop,) = lines(curves, "homoclinic")
    # Melnikov's T = 4 alpha / pi, and the damping at which the loop meets the fold (Tricomi's problem).
    assert loop[0] == pytest.approx([0.02, 0.08 / np.pi], abs=1e-5)
    assert loop[-1] == pytest.approx([1.193, 1], abs=1e-3)

"""Textbook models that are not bundled: every kind of curve and point, on one to three states."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ecosweep
from bifurcations import textbook
from bifurcations.textbook import crossings, farthest, lines, places, sweep, types, unswept


def test_budworm_folds_meet_in_a_cusp():
    ds = unswept(textbook.BUDWORM, r=(0.1, 1), k=(1, 40))
    curves = ds.sweep.curves()
    assert types(curves) == ["fold", "cusp"]
    x = 1 + np.geomspace(1e-3, 30, 4000)
    assert farthest(ds, (2 * x**3 / (1 + x**2) ** 2, 2 * x**3 / (x**2 - 1)), lines(curves, "fold")) < 1e-5
    assert places(curves, "cusp")[0] == pytest.approx([3**1.5 / 8, 3**1.5], abs=1e-7)


def test_bazykin_on_a_log_axis():
    curves = unswept(textbook.BAZYKIN, alpha=(0.01, 1.1), delta=(0.001, 0.6, "log")).sweep.curves()
    assert types(curves) == [
        *["transcritical", "fold", "hopf", "hopf", "homoclinic", "homoclinic"],
        *["bogdanov-takens", "bogdanov-takens", "cusp"],
    ]
    # Coexistence solves a cubic in x, whose root is double on the fold and triple at the cusp.
    x = np.polynomial.Polynomial([0, 1])

    def roots(alpha, delta):
        return (x - (1 + alpha * x) - delta * (1 - x / 100) * (1 + alpha * x) ** 2).roots()

    cusp = roots(*places(curves, "cusp")[0])
    assert cusp == pytest.approx(cusp.mean(), rel=1e-3)
    for alpha, delta in places(curves, "bogdanov-takens"):
        found = np.sort(roots(alpha, delta).real)
        prey = found[np.diff(found).argmin() + np.arange(2)].mean()
        predator = (1 - prey / 100) * (1 + alpha * prey)
        trace = prey * (alpha * predator / (1 + alpha * prey) ** 2 - 0.01) - delta * predator
        assert np.diff(found).min() < 1e-3 * prey and abs(trace) < 1e-7


def test_bautin_point_and_its_fold_of_cycles():
    curves = sweep(textbook.BAUTIN, 12, a=(-1, 0.7), b=(-1, 1.9)).sweep.curves()
    assert types(curves) == ["hopf", "fold-of-cycles", "bautin"]
    assert places(curves, "bautin")[0] == pytest.approx([0, 0], abs=1e-7)
    a, b = places(curves, "fold-of-cycles").T
    assert a == pytest.approx(-(b**2) / 4, abs=1e-6) and np.ptp(b) > 1.89
    assert (np.diff(b) < 0).all()


def test_bogdanov_takens_normal_form():
    curves = unswept(textbook.TAKENS, b1=(-0.01, 0.007), b2=(-0.1, 0.06)).sweep.curves()
    assert types(curves) == ["fold", "hopf", "homoclinic", "bogdanov-takens"]
    assert places(curves, "bogdanov-takens")[0] == pytest.approx([0, 0], abs=1e-9)
    # The Hopf curve stops there: beyond it, the trace vanishes only at a saddle.
    assert places(curves, "hopf")[:, 1].max() < 1e-9
    b1, b2 = places(curves, "homoclinic").T
    assert b1 == pytest.approx(-6 / 25 * b2**2, rel=0.02, abs=1e-7)  # the first term of a series


def test_a_loop_that_is_known_exactly():
    curves = unswept(textbook.SANDSTEDE, mu=(-0.3, 0.37), a=(0.3, 1.5)).sweep.curves()
    (loop,) = lines(curves, "homoclinic")  # its cycle is unstable, so no map would show it
    assert loop[:, 0] == pytest.approx(0, abs=1e-5)
    assert sorted(loop[[0, -1], 1]) == [0.3, 1.5]


def test_lorenz_pitchfork_has_no_name():
    curves = unswept(textbook.LORENZ, rho=(0.3, 30)).sweep.curves()
    assert types(curves) == ["hopf", "homoclinic", "border"]
    assert curves["rho"].tolist() == pytest.approx([470 / 19, 13.926557, 1], abs=1e-4)


def test_competitors_invade_along_whole_lines():
    curves = unswept(textbook.COMPETITION, a=(0, 2), b=(0, 2)).sweep.curves()
    assert types(curves) == ["transcritical"] * 2
    ends = [line[[0, -1]] for line in lines(curves, "transcritical")]
    assert np.array(ends) == pytest.approx(np.array([[[0, 1], [2, 1]], [[1, 0], [1, 2]]]), abs=1e-9)


def test_an_epidemics_stages_invade_together():
    curves = unswept(textbook.SEIR, beta=(0.1, 2), gamma=(0.05, 1, "log")).sweep.curves()
    assert types(curves) == ["transcritical"]
    beta, gamma = places(curves, "transcritical").T
    assert beta * 0.5 / (0.6 * (gamma + 0.1)) == pytest.approx(1, abs=1e-9)


def test_food_chain_has_hopf_points_on_a_face_and_inside():
    curves = unswept("hastings-powell", b1=(1, 3)).sweep.curves()

    def growth(b1):
        x = max(np.roots([-b1, b1 - 1, 1 - 5 / 8]))
        f, y = 5 * x / (1 + b1 * x), 1 / 8
        slope, z = 5 / (1 + b1 * x) ** 2, (f - 0.4) * y / 0.01
        jacobian = [
            [1 - 2 * x - slope * y, -f, 0],
            [slope * y, f - 0.4 - 0.064 * z, -0.01],
            [0, 0.064 * z, 0],
        ]
        return np.linalg.eigvals(jacobian).real.max()

    on_face = brentq(lambda b1: (b1 - 1) / (2 * b1) - 0.4 / (5 - 0.4 * b1), 1, 2)
    assert types(curves) == ["hopf", "hopf"]
    assert curves["b1"].tolist() == pytest.approx([on_face, brentq(growth, 2, 2.2)], abs=1e-8)


def test_stiff_three_state_model_tends_to_its_reduction():
    def curves(speed):
        ds = unswept("koehnke-unreduced", parameters={"speed": speed}, nu=(1.1, 1.6), C=(20, 26))
        return ds.sweep.curves()

    mild = curves(1)
    assert types(mild) == ["transcritical", "fold", "hopf", "homoclinic", "bogdanov-takens"]
    assert crossings(curves(10), "homoclinic", 1.38) == pytest.approx([24.3196, 24.5968], abs=0.02)
    stiffer = curves(1000)  # its eigenvalues span nine decades
    assert types(stiffer)[:3] == ["transcritical", "fold", "hopf"]
    assert places(stiffer, "bogdanov-takens")[0] == pytest.approx([1.54711475, 25.39419615], abs=2e-4)


def test_a_forced_model_has_only_borders():
    seasonal = ecosweep.Model(
        {"x": "x*(r + cos(t)/2 - x)"}, parameters={"r": 1}, starts={"x": (0.01, 1)}, forcing_period="2*pi"
    )
    curves = sweep(seasonal, 4, r=(-11, 20)).sweep.curves()
    assert types(curves) == ["border"] and curves["r"][0] == pytest.approx(0, abs=1e-4)


def test_a_centre_is_no_hopf_bifurcation():
    assert unswept(textbook.LOTKA, a=(0.5, 2), m=(0.5, 2)).sweep.curves().empty


@pytest.mark.parametrize(("time", "density"), [(1e6, 1e-6), (1e-6, 1e6)])
def test_units_move_no_curve(time, density):
    scaled = textbook.model(
        {"K": 5, "w": 1, "T": time, "D": density},
        N=("T*(3*N*(1 - N/(K*D)) - N*P/D/((0.5 + P/D)^-w + N/D/4))", "0.01*D", "K*D"),
        P=("T*(N*P/D/((0.5 + P/D)^-w + N/D/4) - 2*P)", "0.01*D", "10*D"),
    )
    curves = unswept(scaled, K=(2, 6), w=(0.5, 2.5)).sweep.curves()
    assert types(curves) == ["transcritical", "fold", "hopf", "homoclinic", "bogdanov-takens"]
    assert places(curves, "bogdanov-takens")[0] == pytest.approx([2.82058336, 2.04731859], abs=1e-6)
    assert crossings(curves, "homoclinic", 5) == pytest.approx([0.95003], abs=1e-4)

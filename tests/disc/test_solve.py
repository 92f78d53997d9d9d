from functools import partial

import jax
import numpy as np
import pytest

from ecosweep import InputError
from ecosweep.disc import collocation, conformal
from ecosweep.habitat import Flag, solve

# u(1, 0), u(1, pi/4), u(0.9, 0), u(0.6, 0) and the centre at q0 = 0.1, computed apart from this code.
R, THETA = [1, 1, 0.9, 0.6, 0], [0, np.pi / 4, 0, 0, 0]
TABLE = {
    -0.1: [1.80607293, 1.82986203, 1.81694108, 1.85147350, 1.92275997],
    0.0: [1.84786122, 1.86710578, 1.85647390, 1.88374973, 1.93969934],
    0.05: [1.87175581, 1.88825332, 1.87905657, 1.90213513, 1.94930804],
    0.1: [1.89819617, 1.91153113, 1.90402695, 1.92242191, 1.95987775],
}


@pytest.mark.parametrize("alpha", TABLE)
def test_reference_table(alpha):
    u = solve(q0=0.1, alpha=alpha)
    np.testing.assert_allclose(u(R, THETA), TABLE[alpha], rtol=0, atol=1e-8)
    assert u.flag == Flag.SOLVED
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(("q0", "alpha"), [(0.1, 0.05), (2, -0.5), (5, 0.24), (0.05, 0.3)])
def test_differences_of_the_density_satisfy_the_problem(q0, alpha):
    u, h = solve(q0, alpha), 1e-3
    z = 0.9 * np.sqrt(np.linspace(0, 1, 50)) * np.exp(2.4j * np.arange(50))
    around = z[:, None] + h * np.array([1, 1j, -1, -1j])
    laplacian = (u(abs(around), np.angle(around)).sum(axis=1) - 4 * u(abs(z), np.angle(z))) / h**2
    assert abs(laplacian).max() < 1e-3

    theta, h = np.linspace(-1.3, 1.3, 21), 1e-5
    edge = u(1, theta)
    slope = (3 * edge - 4 * u(1 - h, theta) + u(1 - 2 * h, theta)) / (2 * h)
    np.testing.assert_allclose(slope, -q0 * (1 - alpha * edge**2) * (edge - 1), rtol=2e-4)
    np.testing.assert_allclose(u(1, np.linspace(np.pi / 2, 3 * np.pi / 2, 21)), 2, atol=1e-7)
    assert u.boundary_error(theta).max() < 1e-4


def test_a_fierce_attack_leaves_the_harmonic_measure():
    # As q0 grows u = 1 on the attacked arc, and u - 1 on the axis is the other arc's harmonic measure.
    r = np.linspace(0, 0.9, 10)
    np.testing.assert_allclose(solve(1e4, 0)(r, 0), 1.5 - 2 / np.pi * np.arctan(r), atol=1e-3)


def test_arrays_of_parameters_give_each_point_s_own_answer():
    q0, alpha = np.array([[0.1], [1.0]]), np.linspace(-0.2, 0.3, 21)
    together = solve(q0, alpha)(np.array([[1], [0.5]]), [0, 1, 2])
    assert together.shape == (2, 21, 2, 3)
    for i, j in [(0, 0), (1, 15), (0, 20), (1, 20)]:
        alone = solve(q0[i, 0], alpha[j])(np.array([[1], [0.5]]), [0, 1, 2])
        np.testing.assert_allclose(together[i, j], alone, rtol=0, atol=1e-13)


def test_newton_finds_the_physical_solution_wherever_the_attack_rate_is_positive():
    u = solve(np.logspace(-3, 1, 12)[:, None], np.r_[-2, np.linspace(-0.5, 0.2499, 15)])
    edge = u(1, np.linspace(0, np.pi / 2, 30))
    assert (u.flag & Flag.SOLVED).all()
    assert ((edge > 1) & (edge <= 2)).all()
    assert (np.diff(edge[..., 0], axis=0) < 0).all(), "more attack, fewer prey"
    assert (np.diff(edge[..., 0], axis=1) > 0).all(), "more defence, more prey"


def test_flags():
    inflow = solve(0.1, 0.3)
    assert inflow.flag == Flag.SOLVED | Flag.NEGATIVE_ATTACK
    assert inflow(1, 0) > 2
    assert solve(0.1, np.nextafter(0.25, 1)).flag == Flag.SOLVED
    runaway = solve(1, 0.4)
    assert runaway.flag == Flag.NEWTON_FAILED | Flag.NEGATIVE_ATTACK
    assert np.isnan(runaway(0.5, 0))
    assert "NEWTON_FAILED" in repr(runaway)


def test_a_series_that_is_too_short_is_flagged_and_a_longer_one_cures_it():
    short, long = solve(100, 0), solve(100, 0, N=200)
    theta = np.pi / 2 - np.logspace(-6, 0, 200)
    assert short.flag == Flag.SOLVED | Flag.TOO_FEW_TERMS
    assert long.flag == Flag.SOLVED
    assert abs(short(1, theta) - long(1, theta)).max() > 1e-4


def test_collocation_is_the_paper_s_scheme():
    u = solve(0.1, 0.05, method="collocation")
    assert (u.N, u.M) == (92, 150)
    assert u(1, 0) == pytest.approx(1.869, abs=5e-4)
    assert 0.009 <= u.residual <= 0.018

    # Eqs. A.7 to A.15, as printed.
    theta, n = np.delete(np.arange(150), 75) * np.pi / 150, np.arange(92)
    cosines, hunted = np.cos(np.outer(theta, n)), theta < np.pi / 2
    matrix = np.where(hunted[:, None], (n / 0.1 + 1) * cosines, cosines)
    a = np.linalg.lstsq(matrix, np.where(hunted, 1, 2))[0]
    source = hunted * (cosines @ a) ** 2 * (cosines @ a - 1)
    series = a + 0.05 * np.linalg.lstsq(matrix, source)[0]
    error = abs(matrix @ series - np.where(hunted, 1, 2) - 0.05 * source)
    np.testing.assert_allclose(u(0.6, theta), cosines @ (0.6**n * series), atol=1e-11)
    np.testing.assert_allclose(u.boundary_error(u.nodes), error, atol=1e-10)


def test_collocation_approaches_the_table_with_more_terms():
    coarse, fine = (solve(0.1, 0, method="collocation", N=N, M=M) for N, M in [(92, 150), (368, 600)])
    errors = [abs(u(R, THETA) - TABLE[0]).max() for u in (coarse, fine)]
    assert errors[1] < errors[0] / 2 < 2e-3


@pytest.mark.parametrize(
    "kernel", [partial(conformal.coefficients, terms=8), partial(collocation.orders, terms=8, count=12)]
)
def test_the_kernels_lower_for_cuda_with_batched_solves(kernel):
    with jax.enable_x64(True):
        points = jax.ShapeDtypeStruct((5,), float)
        lowered = jax.jit(jax.vmap(kernel)).trace(points, points).lower(lowering_platforms=("cuda",))
    assert "lapack" not in lowered.as_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"q0": -1}, "must not be negative"),
        ({"q0": 0, "method": "collocation"}, "q0 must be positive"),
        ({"q0": "0.1"}, "q0 must be a number"),
        ({"q0": []}, "at least one value"),
        ({"alpha": np.nan}, "alpha must be finite"),
        ({"q0": [1, 2], "alpha": [0, 0, 0]}, r"q0 has shape \(2,\), alpha has shape \(3,\)"),
        ({"method": "colocation"}, '"conformal" or "collocation"'),
        ({"M": 150}, "M counts collocation nodes"),
        ({"N": 10**9}, "N must be a whole number"),
        ({"method": "collocation", "N": 200}, "M must be a whole number from 201"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**arguments)


def test_a_place_outside_the_habitat_is_refused():
    with pytest.raises(InputError, match=r"r must be from 0 to 1.*1\.5"):
        solve()([0.5, 1.5], 0)

import numpy as np
import pytest
from scipy.optimize import curve_fit

from ecosweep import InputError
from ecosweep.habitat import fit, solve

R, THETA = (grid.ravel() for grid in np.meshgrid([1, 0.9, 0.6], np.linspace(0, 1.5, 10)))


def survey(q0, alpha, noise, seed=0):
    return solve(q0, alpha)(R, THETA) + noise * np.random.default_rng(seed).normal(size=R.size)


def test_the_reference_table_gives_back_its_parameters():
    measured = [1.87175581, 1.88825332, 1.87905657, 1.90213513, 1.94930804]
    found = fit([1, 1, 0.9, 0.6, 0], [0, np.pi / 4, 0, 0, 0], measured)
    assert (found.q0, found.alpha) == pytest.approx((0.1, 0.05), abs=1e-5)
    assert found.identifiable


@pytest.mark.parametrize(("q0", "alpha"), [(0.01, -0.1), (1, 0.1), (5, 0.24), (3, -0.5)])
def test_exact_densities_are_fitted_exactly(q0, alpha):
    found = fit(R, THETA, survey(q0, alpha, 0))
    assert (found.q0, found.alpha) == pytest.approx((q0, alpha), rel=1e-6)


@pytest.mark.parametrize("sigma", [None, np.linspace(1e-3, 3e-3, R.size)])
def test_errors_agree_with_curve_fit(sigma):
    measured = survey(1, 0.1, 2e-3)
    found = fit(R, THETA, measured, sigma=sigma)
    best, covariance = curve_fit(
        lambda _, *p: solve(*p)(R, THETA), R, measured, [1, 0.1], sigma, absolute_sigma=sigma is not None
    )
    errors = np.sqrt(np.diag(covariance))
    assert [found.q0, found.alpha] == pytest.approx(best, rel=1e-4)
    assert [found.q0_error, found.alpha_error] == pytest.approx(errors, rel=1e-3)
    assert found.correlation == pytest.approx(covariance[0, 1] / errors.prod(), rel=1e-4)


def test_errors_are_the_spread_of_repeated_surveys():
    fits = [fit(R, THETA, survey(0.1, 0.05, 1e-4, seed), sigma=1e-4) for seed in range(60)]
    assert all(found.identifiable for found in fits)
    for name in ("q0", "alpha", "q"):
        spread = np.std([getattr(found, name) for found in fits], ddof=1)
        # The standard deviation of 60 draws is itself uncertain by 9%.
        assert spread == pytest.approx(np.mean([getattr(found, f"{name}_error") for found in fits]), rel=0.27)


def test_noisy_densities_fix_only_the_effective_rate():
    effective = 0.1 * (1 - 0.05 * 1.89**2)
    for seed in range(20):
        found = fit(R, THETA, survey(0.1, 0.05, 0.02, seed))
        assert not found.identifiable
        assert "cannot tell q0 from alpha" in repr(found)
        assert abs(found.q - effective) < 4 * found.q_error < effective / 3


@pytest.mark.parametrize(
    ("r", "theta", "sigma", "verdict"),
    [
        (1, [0.3, -0.3, 0.3], 1e-6, "one density only"),
        ([1, 0.9], 0, None, "Give sigma"),
        ([1, 0.9], 0, 1e-3, "interval of q0"),
    ],
)
def test_too_little_data(r, theta, sigma, verdict):
    found = fit(r, theta, solve(0.1, 0.05)(r, theta), sigma=sigma)
    assert not found.identifiable
    assert verdict in found.verdict


def test_densities_around_the_reserve_s_show_no_attack():
    assert "no loss of prey" in fit([1, 0.5, 0, 0.3], 0, [1.9999, 2.1, 2.2, 2.05]).verdict


def test_a_scatter_far_above_sigma_is_reported():
    found = fit(R, THETA, survey(1, 0.1, 1e-2), sigma=1e-4)
    assert not found.identifiable
    assert "does not fit" in found.verdict


def test_a_fit_held_at_zero_attack_rate_is_reported():
    found = fit(R, THETA, survey(5, 0.27, 1e-4))
    assert not found.identifiable
    assert "would be negative" in found.verdict


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, 0, 1.9), "at least two densities"),
        ((1, [2, 3], [1.99, 2]), "protected arc"),
        ((1, [0, 1], [180, 190]), "scale them"),
        ((1, [0, 1], [1.9, np.nan]), "density must be finite"),
        ((1, [0, 1], [1.9, 1.9, 1.9]), "do not broadcast"),
        ((2, [0, 1], [1.9, 1.9]), "r must be from 0 to 1"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(InputError, match=message):
        fit(*arguments)

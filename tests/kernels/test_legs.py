"""The lanes' trajectories against diffrax and scipy, which integrate the densities themselves."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ecokernels.lanes import elementary
from ecokernels.lanes.jobs import LegJob, Section, Stop, Trap
from ecokernels.lanes.kernels import SIZES, Kernels
from ecokernels.system import System


def per_capita(N, P, K):
    return 0.8 * (1 - N / K) - 2.5 * P / (1 + N), 1.25 * N / (1 + N) - 0.4


def rates(t, y, K):
    return [density * rate for density, rate in zip(y, per_capita(*y, K), strict=True)]


@pytest.fixture(scope="module")
def kernels():
    system = System(("population",) * 2, lambda x, c: per_capita(jnp.exp(x[0]), jnp.exp(x[1]), c[0]), 1)
    return Kernels(system, jax.devices("cpu")[0], SIZES["cpu"])


def jobs(count, budget, *, measured=False, normal=(0.0, 0.0)):
    random, zero, one = np.random.default_rng(0), np.zeros((2, count)), np.ones(count)
    K, x = random.uniform(1, 4, (1, count)), np.log(random.uniform(0.6, 2, (2, count)))
    section = Section(zero + np.log(8 / 17), zero + np.array(normal)[:, None], zero + 1, 99 * one, 0 * one)
    extra = zero if measured else Trap(zero, zero, np.full((2, 2, count), np.nan))
    return LegJob(K, x, 0 * one, 1e-9 * one, budget * one, section, extra, 0 * one)


def scipy_orbit(job, i, time, **options):
    start, args = np.exp(job.x[:, i]), (job.coefficients[0, i],)
    return solve_ivp(rates, (0, time), start, "DOP853", args=args, rtol=1e-12, atol=1e-15, **options)


@pytest.mark.parametrize("implicit", [False, True])
def test_against_scipy_with_lanes_refilled_at_unequal_times(kernels, implicit):
    job = jobs(80, np.arange(80) % 9 * 24 + 8)
    leg = kernels.legs(job, implicit=implicit, measured=False)
    np.testing.assert_array_equal(leg.steps, job.budget)
    for i in range(0, 80, 4):
        np.testing.assert_allclose(np.exp(leg.x[:, i]), scipy_orbit(job, i, leg.time[i]).y[:, -1], rtol=1e-5)


def test_against_diffrax(kernels):
    job = jobs(64, 200)
    leg = kernels.legs(job, implicit=False, measured=False)

    def solve(y, K, time):
        term, controller = (
            diffrax.ODETerm(lambda *a: jnp.stack(rates(*a))),
            diffrax.PIDController(1e-11, 1e-15),
        )
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, time, None, y, K, stepsize_controller=controller
        ).ys[0]

    with jax.enable_x64(True):
        expected = np.asarray(jax.vmap(solve)(np.exp(job.x.T), job.coefficients[0], leg.time))
    np.testing.assert_allclose(np.exp(leg.x.T), expected, rtol=1e-6)


def test_a_gpus_lanes_refill_to_the_same_results(kernels):
    count = 2 * SIZES["gpu"].lanes
    job = jobs(count, np.arange(count) % 2 * 8 + 8)
    wide = Kernels(kernels.system, kernels.device, SIZES["gpu"])
    narrow, wide = (k.legs(job, implicit=False, measured=False) for k in (kernels, wide))
    np.testing.assert_allclose(wide.x, narrow.x, atol=1e-6)


def test_a_measured_leg_lands_on_its_section_with_extents_and_means(kernels):
    job = jobs(8, 2000, measured=True, normal=(-1.0, 0.0))
    leg = kernels.legs(job, implicit=False, measured=True)
    assert (leg.stop == Stop.RETURNED).all()
    for i in range(8):
        orbit = scipy_orbit(job, i, leg.time[i], t_eval=np.linspace(0, leg.time[i], 4001))
        assert orbit.y[0, -1] == pytest.approx(8 / 17, rel=1e-6)
        np.testing.assert_allclose(np.exp(leg.extra.high[:, i]), orbit.y.max(axis=1), rtol=1e-5)
        np.testing.assert_allclose(leg.extra.integral[:, i], np.trapezoid(orbit.y, orbit.t), rtol=1e-5)


def test_sine_and_cosine():
    x = np.append(np.linspace(-1e4, 1e4, 100_001), [0, 1e-200])
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(elementary.sin)(x), np.sin(x), rtol=1e-13)
        np.testing.assert_allclose(jax.jit(elementary.cos)(x), np.cos(x), rtol=1e-13)
        np.testing.assert_allclose(jax.vmap(jax.grad(elementary.sin))(x), np.cos(x), atol=1e-14)

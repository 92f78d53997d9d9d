"""The lanes' trajectories against diffrax and scipy, which integrate the densities themselves."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ecokernels import tolerances
from ecokernels.lanes import functions, stepping
from ecokernels.lanes.jobs import LegJob, Section, Stop, Trap
from ecokernels.layout import Queue
from ecokernels.programs import Machine
from ecokernels.system import System
from kernels.queues import done


def per_capita(N, P, K):
    return 0.8 * (1 - N / K) - 2.5 * P / (1 + N), 1.25 * N / (1 + N) - 0.4


def rates(t, y, K):
    return [density * rate for density, rate in zip(y, per_capita(*y, K), strict=True)]


SYSTEM = System(
    ("population",) * 2, lambda x, c: per_capita(jnp.exp(x[0]), jnp.exp(x[1]), c[0][0]), 1, "test"
)


@pytest.fixture(scope="module")
def legs():
    machine = Machine(jax.devices("cpu")[0])

    def run(job, *, implicit, measured, native=True):
        queue = Queue["IMPLICIT_" * implicit + "MEASURED_" * measured + "LEG"]
        return done(machine, SYSTEM, queue, job, native)

    return run


def jobs(count, budget, *, measured=False, normal=(0.0, 0.0)):
    random, zero, one = np.random.default_rng(0), np.zeros((2, count)), np.ones(count)
    K, x = random.uniform(1, 4, (1, count)), np.log(random.uniform(0.6, 2, (2, count)))
    section = Section(zero + np.log(8 / 17), zero + np.array(normal)[:, None], zero + 1, 99 * one, 0 * one)
    extra = zero if measured else Trap(zero, zero, np.full((2, 2, count), np.nan))
    return LegJob(K, x, 0 * one, 1e-9 * one, budget * one, section, extra, 0 * one)


def scipy_orbit(job, i, time, **options):
    start, args = np.exp(job.x[:, i]), (job.point[0, i],)
    return solve_ivp(rates, (0, time), start, "DOP853", args=args, rtol=1e-12, atol=1e-15, **options)


@pytest.mark.parametrize("implicit", [False, True])
def test_against_scipy_with_lanes_refilled_at_unequal_times(legs, implicit):
    job = jobs(80, np.arange(80) % 9 * 24 + 8)
    leg = legs(job, implicit=implicit, measured=False)
    np.testing.assert_array_equal(leg.steps, job.budget)
    for i in range(0, 80, 4):
        np.testing.assert_allclose(np.exp(leg.x[:, i]), scipy_orbit(job, i, leg.time[i]).y[:, -1], rtol=1e-5)


def test_against_diffrax(legs):
    job = jobs(64, 200)
    leg = legs(job, implicit=False, measured=False)

    def solve(y, K, time):
        term, controller = (
            diffrax.ODETerm(lambda *a: jnp.stack(rates(*a))),
            diffrax.PIDController(1e-11, 1e-15),
        )
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, time, None, y, K, stepsize_controller=controller
        ).ys[0]

    with jax.enable_x64(True):
        expected = np.asarray(jax.vmap(solve)(np.exp(job.x.T), job.point[0], leg.time))
    np.testing.assert_allclose(np.exp(leg.x.T), expected, rtol=1e-6)


@pytest.mark.parametrize("count", [1, 32, 33, 4096])
def test_a_gpus_threads_take_each_job_once_and_give_the_same_bits(legs, count):
    job = jobs(count, np.where(np.arange(count) % 200, np.arange(count) % 2 * 8 + 8, 80))
    vectors, threads = (legs(job, implicit=False, measured=False, native=native) for native in (True, False))
    np.testing.assert_array_equal(threads.steps, job.budget)
    jax.tree.map(np.testing.assert_array_equal, threads, vectors)


def test_xla_can_start_a_kernel_as_it_does_on_a_gpu(legs):
    class ThroughXla(Machine):
        def executables(self, programs):
            (program,) = programs
            (executable,) = super().executables([program._replace(direct=None)])

            def call(arrays, _):
                with jax.enable_x64(True):
                    parts = ({name: jnp.array(arrays[name]) for name in part} for part in program[2:4])
                    arrays.update(jax.tree.map(np.array, executable(*parts)[0]))
                assert not arrays["control"].any()

            return [call]

    job = jobs(50, 24)
    found = done(ThroughXla(jax.devices("cpu")[0]), SYSTEM, Queue.LEG, job, native=False)
    jax.tree.map(np.testing.assert_array_equal, found, legs(job, implicit=False, measured=False))


@pytest.mark.parametrize("implicit", [False, True])
def test_a_measured_leg_lands_on_its_section_with_extents_and_means(legs, implicit):
    job = jobs(8, 2000, measured=True, normal=(-1.0, 0.0))
    leg = legs(job, implicit=implicit, measured=True)
    assert (leg.stop == Stop.RETURNED).all()
    for i in range(8):
        orbit = scipy_orbit(job, i, leg.time[i], t_eval=np.linspace(0, leg.time[i], 4001))
        assert orbit.y[0, -1] == pytest.approx(8 / 17, rel=1e-6)
        np.testing.assert_allclose(np.exp(leg.extra.high[:, i]), orbit.y.max(axis=1), rtol=1e-5)
        np.testing.assert_allclose(leg.extra.integral[:, i], np.trapezoid(orbit.y, orbit.t), rtol=1e-5)


@pytest.mark.parametrize("name", ["minimum", "maximum", "divide"])
def test_derivatives_are_jax_s_own_even_at_a_tie(name):
    a, b = np.array([1.0, 2, 3, -200, 200]), np.array([2.0, 2, 2, 1, 1])

    def gradients(library):
        function = getattr(library, name)
        both = jax.jacfwd(function, (0, 1))(a, b)
        return [*both, *(jax.jacfwd(function)(a, bound) for bound in (2.0, -100.0, 100.0))]

    with jax.enable_x64(True):
        np.testing.assert_allclose(gradients(functions), gradients(jnp), rtol=1e-15)


def test_tsitourass_numbers_are_diffraxs():
    tableau = diffrax.Tsit5.tableau
    assert [row.tolist() for row in tableau.a_lower] == stepping.TSIT5
    np.testing.assert_allclose(stepping.TSIT5_ERROR, tableau.b_error, rtol=1e-15)


def test_the_stabilised_step_is_of_second_order_and_damps_where_tsitourass_explodes():
    def step(z, stabilised):
        with jax.enable_x64(True):
            one, marks = jnp.ones(len(z)), jnp.full(len(z), stabilised)
            found = stepping.explicit_step(lambda x: (z * x[0],), (one,), (z * one,), one, stabilised=marks)
            return np.array(found.x[0]), np.array(found.error[0])

    z = np.array([-0.02, -0.01])
    x, estimate = step(z, True)
    error = x - np.exp(z)
    assert error[0] / error[1] == pytest.approx(8, rel=0.01)
    assert (abs(error) < abs(estimate)).all() and (abs(estimate) < 3 * abs(error)).all()
    z = -np.linspace(4, tolerances.STABILISED_GAIN * stepping.STABILITY_LIMIT, 50)
    assert abs(step(z, True)[0]).max() < 0.5 and abs(step(z, False)[0]).min() > 1


def test_the_next_step_follows_the_fifth_root_of_the_error():
    error = np.geomspace(1e-3, 1e3, 1001, dtype="f")
    np.testing.assert_allclose(stepping.growth(error**2), 0.9 * error**-0.2, rtol=0.06)
    assert stepping.growth(jnp.array([0, np.inf, np.nan, -np.nan])).tolist() == pytest.approx(
        [5, 0.2, 0.2, 0.2]
    )
    # Or a rejected step would be tried again as it was.
    assert (stepping.growth(error[error >= 1] ** 2) < 0.95).all()


def test_an_implicit_measured_leg_ends_at_rest(legs):
    job = jobs(8, 4000, measured=True)
    leg = legs(job._replace(point=job.point * 0 + 1.2), implicit=True, measured=True)
    assert leg.steps.max() < 1000
    N = 8 / 17
    np.testing.assert_allclose(np.exp(leg.x.T), [[N, 0.8 * (1 - N / 1.2) * (1 + N) / 2.5]] * 8, rtol=1e-9)


def test_an_implicit_leg_pauses_once_only_a_faded_population_moves(legs):
    # At this capacity the predator can just not invade, and dies out like 1/t.
    K, job = 8 / 17, jobs(4, 10_000)
    leg = legs(
        job._replace(point=np.full((1, 4), K), tolerance=np.full(4, 1e-6)), implicit=True, measured=False
    )
    assert (leg.stop == Stop.BUDGET).all() and (leg.steps < 400).all() and (leg.time > 1e9).all()
    np.testing.assert_allclose(np.exp(leg.x[1]) * leg.time, 0.8 * (1 + K) ** 3 / (1.25 * 2.5 * K), rtol=1e-3)

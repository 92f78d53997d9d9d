"""The watches' kernels on Lorenz's equations, against scipy's solution of the variational ones."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ecokernels import tolerances
from ecokernels.lanes.jobs import LegJob, Section, Stop
from ecokernels.layout import LEAN, Queue
from ecokernels.programs import Machine
from ecokernels.system import System
from kernels.queues import done

COUNT = 20


def lorenz(x, y, z, rho):
    """In units of 20."""
    return 10 * (y - x), x * (rho - 20 * z) - y, 20 * x * y - 8 / 3 * z


def with_tangent_and_integrals(_, state, rho):
    x, tangent = state[:3], state[3:6]
    return [*lorenz(*x, rho), *np.imag(lorenz(*(x + 1e-30j * tangent), rho)) / 1e-30, *x]


@pytest.mark.parametrize("queue", LEAN, ids=lambda queue: queue.name)
def test_course_means_growth_and_contraction(queue):
    system = System(("real",) * 3, lambda x, point: lorenz(*x, point[0][0]), 1, "lorenz")
    random, zero, one = np.random.default_rng(0), np.zeros((3, COUNT)), np.ones(COUNT)
    rho, x = random.uniform(26, 30, (1, COUNT)), random.uniform(0.3, 1, (3, COUNT))
    section, steps = Section(zero, zero, zero + 1, 0 * one, 0 * one), 32 * (1 + np.arange(COUNT) % 2)
    job = LegJob(rho, x, 0 * one, 1e-6 * one, steps, section, zero + np.eye(3, 1), 0 * one)
    leg = done(Machine(jax.devices("cpu")[0]), system, queue, job)
    assert (leg.stop == Stop.BUDGET).all()
    np.testing.assert_array_equal(leg.steps, steps)

    blind, seen = "BLIND" in queue.name, leg.extra
    np.testing.assert_allclose(seen.divergence, 0 if blind else -41 / 3 * leg.time, rtol=1e-5)
    for i in range(0, COUNT, 3):
        start, fine = [*x[:, i], 1, 0, 0, 0, 0, 0], {"rtol": 1e-11, "atol": 1e-13, "args": (rho[0, i],)}
        orbit = solve_ivp(with_tangent_and_integrals, (0, leg.time[i]), start, "DOP853", **fine).y
        end, tangent, integral = np.split(orbit[:, -1], 3)
        np.testing.assert_allclose([leg.x[:, i], seen.integral[:, i]], [end, integral], atol=5e-4)
        np.testing.assert_allclose(seen.high[:, i], orbit[:3].max(axis=1), atol=0.02)
        flow = np.array(lorenz(*end, rho[0, i]))
        across = np.linalg.norm(np.cross(tangent, flow)) / np.linalg.norm(flow)
        assert seen.growth[i] == pytest.approx(0 if blind else np.log(across), abs=5e-3)


def test_a_forcing_may_turn_often_between_two_looks():
    def rates(x, point):
        return -x[0] / 99, -x[1] / 99, point[0][0]

    system = System(("real", "real", "phase"), rates, 1, "idle")
    zero, one = np.zeros((3, COUNT)), np.ones(COUNT)
    section = Section(zero, zero, zero + 1, 0 * one, 0 * one)
    job = LegJob(one[None], zero + 1, one, 1e-6 * one, 64 * one, section, zero + np.eye(3, 1), 0 * one)
    leg = done(Machine(jax.devices("cpu")[0]), system, Queue.SINGLE_LEAN_LEG, job)
    assert (leg.stop == Stop.BUDGET).all() and (leg.time > 2 * tolerances.LEAN_HEIGHT).all()
    np.testing.assert_allclose(leg.x[0], np.exp(-leg.time / 99), rtol=1e-4)

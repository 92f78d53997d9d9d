"""Eigenvalues, modes and linear systems in lanes, against LAPACK and closed forms."""

from functools import cache

import jax
import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from ecokernels.library import eagerly
from ecokernels.programs import Machine
from ecokernels.solvers import lu
from kernels.queues import in_lanes, pool_for

SIZES = pytest.mark.parametrize("n", [3, 4, 8, 13, 64])


@cache
def spectra(n, native=True):
    return Machine(jax.devices("cpu")[0]).solvers(pool_for(n, native))


def solved(method, stack, wanted=True, native=True):
    with eagerly():
        found = getattr(spectra(stack.shape[1], native), method)(np.moveaxis(stack, 0, -1), wanted)
    return jax.tree.map(lambda part: np.moveaxis(part, -1, 0), found)


def matched(found, expected):
    return [
        row[linear_sum_assignment(abs(other[:, None] - row))[1]]
        for row, other in zip(found, expected, strict=True)
    ]


def hard(n, random):
    """As models give: sparse, triangular, symmetric, cyclic, with repeated eigenvalues, in any unit."""
    a, ring, ones = random.normal(size=(n, n)), np.roll(np.eye(n), 1, 0), np.ones((n, n))
    order, units = random.permutation(n), 10 ** random.uniform(-8, 8, n)
    blocks = scipy.linalg.block_diag(*[[[0.0, 1], [-1, 0]]] * n)[:n, :n]
    plain = [
        a,
        a + a.T,
        a - a.T,
        ring,
        ring + ring.T - 2 * np.eye(n),
        -np.eye(n) - 0.3 * ones,
        np.eye(n),
        blocks,
    ]
    plain += [
        a * (random.random((n, n)) < 2 / n) + np.diag(np.arange(n)),
        np.triu(a, 1) / n + np.diag(np.arange(n)),
    ]
    plain = np.array(plain)[:, order][:, :, order]
    return plain, plain * units / units[:, None]


@SIZES
def test_eigenvalues_and_modes(n):
    random = np.random.default_rng(n)
    plain, scaled = map(np.concatenate, zip(*(hard(n, random) for _ in range(256 // n)), strict=True))
    exact = np.linalg.eigvals(plain)
    for stack, factor in ((plain, 1), (scaled, 1), (plain * 1e150, 1e150), (plain * 1e-150, 1e-150)):
        np.testing.assert_allclose(
            matched(solved("eigenvalues", stack) / factor, exact), exact, atol=1e-11 * n
        )
    values, modes = solved("real_modes", plain)
    np.testing.assert_allclose(matched(values, exact), exact, atol=1e-11 * n)
    turn = values.imag[:, None]
    vectors = np.where(turn > 0, modes - 1j * np.roll(modes, -1, 2), modes)
    vectors = np.where(turn < 0, np.roll(vectors, 1, 2).conj(), vectors)
    np.testing.assert_allclose(plain @ vectors, vectors * values[:, None], atol=1e-11 * n)
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1)
    assert np.linalg.cond(modes).max() < 1e6


@SIZES
def test_a_lost_population_s_rate_is_exact_and_disturbs_no_other(n):
    random = np.random.default_rng(n)
    stack = random.normal(size=(n, n, n))
    for lost, matrix in enumerate(stack):
        matrix[lost], matrix[lost, lost] = 0, -1e130
    others = [np.linalg.eigvals(np.delete(np.delete(m, i, 0), i, 1)) for i, m in enumerate(stack)]
    found = solved("eigenvalues", stack)
    assert (found.real.min(axis=1) == -1e130).all()
    np.testing.assert_allclose(matched(found[abs(found) < 1e9].reshape(n, -1), others), others, atol=1e-11)


def test_a_slow_rate_keeps_its_digits_beside_fast_ones():
    stack = np.array([[[-1e12, 1e12, 0], [1, -2, 1], [0, 1e-9, -k * 1e-9]] for k in (0.5, 2, 3)])
    # The two fast states are slaves of the third, to a part in 1e9.
    np.testing.assert_allclose(
        solved("eigenvalues", stack).real.max(axis=1), [0.5e-9, -1e-9, -2e-9], rtol=1e-6
    )


def test_a_defective_matrix_has_its_eigenvalues_and_finite_modes():
    values, modes = solved("real_modes", (np.eye(64, k=1) - np.eye(64) * np.arange(2)[:, None, None]))
    assert (values == [[0], [-1]]).all() and np.isfinite(modes).all()


@pytest.mark.parametrize("method", ["eigenvalues", "real_modes", "inverse"])
def test_only_wanted_matrices_are_solved_and_alike_in_any_company_and_form(method):
    stack = np.random.default_rng(0).normal(size=(50, 5, 5))
    stack[1, 2, 2], stack[2, 0, 1] = np.nan, np.inf
    wanted, every = np.arange(50) % 3 > 0, jax.tree.leaves(solved(method, stack))
    with jax.enable_x64(True):
        traced = jax.jit(getattr(spectra(5), method))(np.moveaxis(stack, 0, -1), wanted)
    traced = jax.tree.map(lambda part: np.moveaxis(np.asarray(part), -1, 0), traced)
    for found in (solved(method, stack, wanted), solved(method, stack, wanted, native=False), traced):
        for some, all in zip(jax.tree.leaves(found), every, strict=True):
            np.testing.assert_array_equal(some[wanted], all[wanted])
            assert not some[~wanted].any()
    assert np.isnan(every[0][1]).all() and np.isfinite(every[0][3:]).all()


@SIZES
def test_linear_systems(n):
    random = np.random.default_rng(n)
    a, change, b = *random.normal(size=(2, 20, n, n)), random.normal(size=(20, n))
    a[:, 0, 0] = 0

    def all_of(a, change, b):
        return *jax.jvp(lambda a, b: lu.solve(a, lu.factors(a), b), (a, b), (change, b)), lu.log_determinant(
            a
        )

    x, moved, volume = in_lanes(all_of, a, change, b)
    inverse = np.linalg.inv(a)
    np.testing.assert_allclose(solved("inverse", a), inverse, rtol=1e-7, atol=1e-11)
    np.testing.assert_allclose(x[..., None], inverse @ b[..., None], rtol=1e-7)
    np.testing.assert_allclose(moved[..., None], x[..., None] - inverse @ change @ x[..., None], rtol=1e-7)
    np.testing.assert_allclose(volume, np.linalg.slogdet(a)[1], rtol=1e-10)


def test_a_singular_matrix_has_no_finite_inverse():
    stack = np.array([np.ones((3, 3)), np.diag([1.0, 0, 1])])
    assert not np.isfinite(solved("inverse", stack)).all(axis=(1, 2)).any()
    assert (in_lanes(lu.log_determinant, stack)[0] == -np.inf).all()

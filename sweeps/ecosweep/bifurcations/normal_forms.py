"""The coefficients that tell one kind of bifurcation from another.

The formulas are those of Kuznetsov, Elements of Applied Bifurcation Theory. Only signs and zeros are
used, and these do not depend on the coordinates.
"""

from __future__ import annotations

import numpy as np

from ecosweep.bifurcations.field import Face
from ecosweep.dynamics.steady_states import eigenvalues

#: A coefficient below this share of the terms that it is made of is zero by structure, not by chance.
VANISHING = 1e-7
#: The same for the Lyapunov coefficient, whose terms may truly cancel to many digits in a stiff model.
ROUNDING = 1e-11


def null_vectors(face: Face, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left and right null vectors of a singular Jacobian, of length one and of either sign."""
    u, _, vt = np.linalg.svd(np.nan_to_num(face.first(z)[1][:, :, : face.m], posinf=0, neginf=0))
    return u[:, :, -1], vt[:, -1]


def quadratic(face: Face, z: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """wᵀ B(v, v), relative to the other curvatures. It vanishes at a cusp, and all along a pitchfork."""
    _, df, ddf = face.second(z)
    coefficient = np.einsum("ba,baij,bi,bj->b", left, ddf[:, :, : face.m, : face.m], right, right)
    return coefficient / _curvature(face, left, df, ddf).clip(np.finfo(float).tiny)


def unfolding(face: Face, z: np.ndarray) -> np.ndarray:
    """|wᵀ df/dp|, relative to the curvatures. It is zero where branches cross, and not at a fold."""
    left = null_vectors(face, z)[0]
    _, df, ddf = face.second(z)
    push = np.abs(np.einsum("bi,bip->bp", left, df[:, :, face.m :])).max(axis=1)
    return push / _curvature(face, left, df, ddf)


def _curvature(face: Face, left: np.ndarray, df: np.ndarray, ddf: np.ndarray) -> np.ndarray:
    """The size of wᵀ d²f along the slowest directions of z. A stiff model's fast ones would swamp it."""
    slow = np.linalg.svd(np.nan_to_num(df, posinf=0, neginf=0))[2][:, -face.k - 1 :]
    return np.abs(slow @ np.einsum("bi,biyz->byz", left, ddf) @ slow.mT).max(axis=(1, 2))


def second_zero(face: Face, z: np.ndarray) -> np.ndarray:
    """On a fold, the product of the other eigenvalues. It vanishes at a Bogdanov-Takens point."""
    values = eigenvalues(face.first(z)[1][:, :, : face.m])
    # Summed over which is left out, because the two smallest are not smooth where they meet.
    return np.sum([np.delete(values, i, axis=1).prod(axis=1) for i in range(face.m)], axis=0).real


def lyapunov(face: Face, z: np.ndarray) -> np.ndarray:
    """At Hopf points, a positive multiple of the first Lyapunov coefficient; 0 where it is rounding error."""
    m, rows = face.m, np.arange(len(z))
    _, df, ddf = face.second(z)
    jacobian, hessian = df[:, :, :m], ddf[:, :, :m, :m]
    values, vectors = np.linalg.eig(jacobian)
    mode = np.where(values.imag > 0, np.abs(values.real), np.inf).argmin(axis=1)
    frequency, q = values[rows, mode].imag, vectors[rows, :, mode].astype(complex)
    p = np.linalg.pinv(vectors, rcond=0)[rows, mode]

    def bilinear(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.einsum("bijk,bj,bk->bi", hessian, u, v)

    def response(harmonic: int, force: np.ndarray) -> np.ndarray:
        shifted = 1j * harmonic * frequency[:, None, None] * np.eye(m) - jacobian
        shifted[np.linalg.slogdet(shifted)[0] == 0] = np.nan
        return np.linalg.solve(shifted, force[..., None])[..., 0]

    terms = p * np.array(
        [
            face.third(z, q, q.conj())[0],
            2 * bilinear(q, response(0, bilinear(q, q.conj()))),
            bilinear(q.conj(), response(2, bilinear(q, q))),
        ]
    )
    coefficient = terms.sum(axis=(0, 2)).real
    significant = np.abs(coefficient) > ROUNDING * np.abs(terms).sum(axis=(0, 2))
    return np.where(significant & (frequency > 0), coefficient, 0.0)

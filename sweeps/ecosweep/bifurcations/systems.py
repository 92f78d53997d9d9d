"""The defining systems of the local bifurcations.

Each maps rows of points z to residuals and their Jacobian. Where an equation is det M = 0, it is divided
by the length of its gradient, so that no determinant is ever formed and no unit of time matters.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ecosweep.bifurcations.field import Face
from ecosweep.dynamics.steady_states import eigenvalues

Linearised = tuple[np.ndarray, np.ndarray]


class System:
    def __init__(self, face: Face):
        self.face = face

    def __call__(self, z: np.ndarray) -> Linearised:
        raise NotImplementedError

    def margin(self, z: np.ndarray) -> np.ndarray:
        """Positive where a solution is the bifurcation that is meant. Its curve ends where this vanishes."""
        return np.ones(len(z))


class Fold(System):
    """f = 0 and det J = 0."""

    def __call__(self, z: np.ndarray) -> Linearised:
        m = self.face.m
        f, df, ddf = self.face.second(z)
        return _with_test(f, df, 1.0, np.einsum("bji,bijz->bz", _inverse(df[:, :, :m]), ddf[:, :, :m]))


class Hopf(System):
    """f = 0, and two eigenvalues sum to zero: det (2J ⊙ I) = 0, with the bialternate product.

    Unlike the real part of an eigenvalue, this stays smooth through a Bogdanov-Takens point.
    """

    def __call__(self, z: np.ndarray) -> Linearised:
        m = self.face.m
        f, df, ddf = self.face.second(z)
        product, pairs = _bialternate(m), m * (m - 1) // 2
        inverse = _inverse((df[:, :, :m].reshape(len(z), -1) @ product.T).reshape(len(z), pairs, pairs))
        weights = (inverse.mT.reshape(len(z), -1) @ product).reshape(len(z), m, m)
        return _with_test(f, df, 1.0, np.einsum("bij,bijz->bz", weights, ddf[:, :, :m]))

    def margin(self, z: np.ndarray) -> np.ndarray:
        """The product of the two eigenvalues: the squared frequency, and negative at a neutral saddle."""
        values = eigenvalues(self.face.first(z)[1][:, :, : self.face.m])
        i, j = np.triu_indices(self.face.m, 1)
        pair = np.abs(values[:, i] + values[:, j]).argmin(axis=1)
        return (values[:, i] * values[:, j]).real[np.arange(len(z)), pair]


class Undamped(System):
    """f = 0, and the least damped oscillation has no damping.

    This leads to Hopf points from afar, where the many factors of `Hopf` would lead to neutral saddles.
    """

    def __call__(self, z: np.ndarray) -> Linearised:
        m, rows = self.face.m, np.arange(len(z))
        f, df, ddf = self.face.second(z)
        values, right = np.linalg.eig(np.nan_to_num(df[:, :, :m], posinf=0, neginf=0))
        mode = np.where(values.imag > 0, np.abs(values.real / values.imag), np.inf).argmin(axis=1)
        value = values[rows, mode]
        slope = np.einsum("bi,bijz,bj->bz", _inverse(right)[rows, mode], ddf[:, :, :m], right[rows, :, mode])
        return _with_test(f, df, np.where(value.imag > 0, value.real, np.nan), slope.real)


class Invasion(System):
    """f = 0 on a face, and a group of absent populations neither grows nor declines."""

    def __init__(self, face: Face, group: list[int]):
        super().__init__(face)
        self.group = group

    def __call__(self, z: np.ndarray) -> Linearised:
        block, slope = (part[:, self.group][:, :, self.group] for part in self.face.invasion(z))
        f, df = self.face.first(z)
        return _with_test(f, df, 1.0, np.einsum("bji,bijz->bz", _inverse(block), slope))

    def margin(self, z: np.ndarray) -> np.ndarray:
        """Only the leading eigenvalue has an eigenvector of positive densities."""
        if len(self.group) == 1:
            return np.ones(len(z))
        values = eigenvalues(self.face.invasion(z)[0][:, self.group][:, :, self.group])
        others = np.take_along_axis(values, np.abs(values).argsort(axis=1)[:, 1:], axis=1)
        return -others.real.max(axis=1)


class Crossing(System):
    """Two branches of equilibria cross away from any face: f = 0 and wᵀ df/dz = 0, with |w| = 1.

    Points carry w after the parameters. There are more equations than a curve needs, and they are
    consistent only because the model has some structure, such as a symmetry.
    """

    def __call__(self, z: np.ndarray) -> Linearised:
        m, n = self.face.m, self.face.m + self.face.k
        f, df, ddf = self.face.second(z[:, :n])
        w = z[:, n:]
        rate = np.maximum(np.abs(df).max(axis=(1, 2)), np.abs(ddf).max(axis=(1, 2, 3)))[:, None]
        f, df, ddf = f / rate, df / rate[..., None], ddf / rate[..., None, None]
        residual = np.hstack([f, np.einsum("bi,biz->bz", w, df), ((w**2).sum(axis=1, keepdims=True) - 1) / 2])
        jacobian = np.zeros((len(z), m + n + 1, n + m))
        jacobian[:, :m, :n] = df
        jacobian[:, m:-1, :n] = np.einsum("bi,biyz->byz", w, ddf)
        jacobian[:, m:-1, n:] = df.mT
        jacobian[:, -1, n:] = w
        return residual, jacobian


def _with_test(f: np.ndarray, df: np.ndarray, test: np.ndarray | float, slope: np.ndarray) -> Linearised:
    residual = np.column_stack([f, np.broadcast_to(test, len(f))])
    jacobian = np.concatenate([df, slope[:, None]], axis=1)
    length = np.abs(jacobian).max(axis=2)
    return residual / length, jacobian / length[..., None]


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """d log det M = tr(M⁻¹ dM). A matrix that is singular to the last bit is moved by a rounding error."""
    singular = np.linalg.slogdet(matrices)[0] == 0
    if not singular.any():
        return np.linalg.inv(matrices)
    jitter = np.random.default_rng(0).uniform(1, 9, matrices.shape[1:])
    moved = matrices + singular[:, None, None] * jitter * (np.finfo(float).eps * np.abs(matrices) + 1e-100)
    moved[np.linalg.slogdet(moved)[0] == 0] = np.nan
    return np.linalg.inv(moved)


@cache
def _bialternate(m: int) -> np.ndarray:
    """The linear map from J to its action on antisymmetric matrices, X -> JX + XJᵀ, both flattened."""
    i, j = np.triu_indices(m, 1)
    eye = np.eye(m)
    basis = eye[i, :, None] * eye[j, None, :] - eye[j, :, None] * eye[i, None, :]
    return np.einsum("pac,qbc->pqab", basis, basis).reshape(len(i) ** 2, m * m)

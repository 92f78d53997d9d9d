"""Recover q0 and alpha from measured densities.

Densities fix the attack rate q at the density that the attacked arc happens to have, and see its slope
only through the small spread of u along that arc. So the data leave a long valley, which is curved in
(q0, alpha) and nearly straight in `ends`, the values of q at u = 0 and at u = 2. The fit is made in those:
linear error propagation holds there, and keeping both positive keeps q positive and Newton off the fold.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from ecosweep.disc import checks, conformal
from ecosweep.disc.equation import PREDATORS, RESERVE, Flag, attacked
from ecosweep.disc.solution import solve
from ecosweep.messages.errors import InputError

CONFIDENCE = 0.95
# q0's interval may reach this share of its value. alpha's is then about 0.06, so that the paper's large
# and small prey (0.1 and -0.1) are still told apart, and a ratio's linear error is still honest.
WIDEST_INTERVAL = 0.25
# Below this ratio of singular values, the second direction is lost in the solver's own error.
RANK_TOLERANCE = 1e-7
# A scatter that sigma would give less often than this means that the model or sigma is wrong.
MISFIT_LEVEL = 1e-3
# alpha is a ratio over q0, which must stay positive. An attack rate this low moves no density measurably.
LEAST_RATE = 1e-9
# Let exact data be fitted to rounding, far along the valley.
SEARCH_TOLERANCE = 1e-14


@dataclass(frozen=True, repr=False)
class Fit:
    """Estimates and their standard errors. Use q0 and alpha only if `identifiable`; `verdict` says why."""

    q0: float
    alpha: float
    q0_error: float
    alpha_error: float
    correlation: float
    q: float  # the constant attack rate that fits best, which is well determined even when they are not
    q_error: float
    sigma: float  # the scatter of the densities about the fit
    identifiable: bool
    verdict: str

    def __repr__(self) -> str:
        return (
            f"q0 = {self.q0:.4g} ± {self.q0_error:.2g}, alpha = {self.alpha:.4g} ± {self.alpha_error:.2g}; "
            f"effective q = {self.q:.4g} ± {self.q_error:.2g}\n{self.verdict}"
        )


def _alpha(ends: Any) -> Any:
    return (1 - ends[1] / ends[0]) / RESERVE**2


@jax.jit
def _series(ends: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The series' derivatives by `ends`, and the series."""
    q0, alpha = ends[0], _alpha(ends)
    c = conformal.coefficients(q0, alpha, checks.CONFORMAL_TERMS)
    by_ends = jnp.stack([jnp.array([1.0, 0.0]), jax.grad(_alpha)(ends)])
    return conformal.sensitivity(c, q0, alpha) @ by_ends, c


def _search(basis: np.ndarray, target: np.ndarray, start: np.ndarray) -> optimize.OptimizeResult:
    """Least squares for the two `ends`, or from a start of one value, for a constant attack rate."""
    to_ends = np.eye(2) if len(start) == 2 else np.ones((2, 1))

    def series(x: np.ndarray) -> list[np.ndarray]:
        with jax.enable_x64(True):
            return [np.asarray(part) for part in _series(to_ends @ x)]

    return optimize.least_squares(
        lambda x: basis @ series(x)[1] - target,
        start,
        lambda x: basis @ series(x)[0] @ to_ends,
        bounds=(LEAST_RATE, np.inf),
        ftol=SEARCH_TOLERANCE,
        xtol=SEARCH_TOLERANCE,
        gtol=SEARCH_TOLERANCE,
    )


def _unit_errors(found: optimize.OptimizeResult) -> tuple[float, float, float]:
    """The standard errors of q0 and alpha for misfits of unit variance, and their correlation."""
    _, strengths, directions = np.linalg.svd(found.jac, full_matrices=False)
    if strengths[1] <= RANK_TOLERANCE * strengths[0]:
        return np.inf, np.inf, np.nan
    q0, at_reserve = found.x
    by_ends = np.array([[1, 0], [at_reserve / (RESERVE * q0) ** 2, -1 / (RESERVE**2 * q0)]])
    spread = by_ends @ directions.T / strengths
    lengths = np.linalg.norm(spread, axis=1)
    return lengths[0], lengths[1], spread[0] @ spread[1] / lengths.prod()


def _doubt(found: optimize.OptimizeResult, sigma_known: bool, q0_error: float) -> str | None:
    """Why q0 and alpha should not be believed, if there is a reason."""
    q0, spare = found.x[0], len(found.fun) - 2
    apart = "The data cannot tell q0 from alpha"
    if found.x.max() < 2 * LEAST_RATE:
        return f"{apart}: they show no loss of prey at all."
    if np.isinf(q0_error):
        return f"{apart}: they see one density only. Measure along the attacked arc, out to near its ends."
    if np.isnan(q0_error):
        return f"{apart}: two densities leave nothing to judge their error by. Give sigma, or more densities."
    if sigma_known and spare and stats.chi2.sf(2 * found.cost, spare) < MISFIT_LEVEL:
        return (
            f"The model does not fit: the densities scatter {np.sqrt(2 * found.cost / spare):.2g} times "
            "as far as sigma allows. Check sigma, and that the density is 2 on the protected arc."
        )
    reach = (stats.norm if sigma_known else stats.t(spare)).interval(CONFIDENCE)[1] * q0_error
    if reach > WIDEST_INTERVAL * q0:
        return (
            f"{apart}: the {CONFIDENCE:.0%} interval of q0 is {max(q0 - reach, 0):.2g} to {q0 + reach:.2g}. "
            "Use the effective q, or measure more precisely."
        )
    if found.x[1] < 2 * LEAST_RATE:
        return "The best fit is at alpha = 1/4, past which the attack rate would be negative."
    if not found.success:
        return "The search did not converge. Check that the density is 2 on the protected arc."
    if solve(q0, _alpha(found.x)).flag != Flag.SOLVED:
        return "The best fit has so high an attack rate that the series does not resolve its density."
    return None


def fit(r: ArrayLike, theta: ArrayLike, density: ArrayLike, *, sigma: ArrayLike | None = None) -> Fit:
    """Fit the full nonlinear problem to densities measured at (r, theta), by least squares.

    sigma is each density's standard error, the errors being independent. Without it, they are taken to
    be equal, and their size is estimated from the scatter about the fit.
    """
    arrays = checks.broadcast(
        r=checks.radii("r", r),
        theta=checks.numbers("theta", theta),
        density=checks.numbers("density", density),
        sigma=checks.positive("sigma", 1.0 if sigma is None else sigma),
    )
    radii, angles, measured, errors = (array.ravel() for array in arrays)
    if measured.size < 2:
        raise InputError(f"two parameters need at least two densities, not {measured.size}")
    if ((radii == 1) & ~attacked(angles)).all():
        raise InputError(
            "every density is on the protected arc, where u = 2 whatever q0 and alpha are; "
            "measure inside the habitat, or at |theta| < pi/2 (in radians)"
        )
    if not ((measured > PREDATORS) & (measured < RESERVE)).any():
        raise InputError(
            "no density is between 1 and 2, where all of the model's are; "
            "scale them so that the density on the protected arc is 2"
        )
    basis = conformal.basis(radii, angles, checks.CONFORMAL_TERMS)
    weighted = basis / errors[:, None], (measured - RESERVE) / errors
    constant = _search(*weighted, np.ones(1))
    found = _search(*weighted, np.repeat(constant.x, 2))
    spare = measured.size - 2
    scatter = np.sqrt(np.sum((found.fun * errors) ** 2) / spare) if spare else np.nan
    noise = scatter if sigma is None else 1.0
    *unit_errors, correlation = _unit_errors(found)
    q0_error, alpha_error = (noise * error if np.isfinite(error) else np.inf for error in unit_errors)
    doubt = _doubt(found, sigma is not None, q0_error)
    return Fit(
        q0=float(found.x[0]),
        alpha=float(_alpha(found.x)),
        q0_error=float(q0_error),
        alpha_error=float(alpha_error),
        correlation=float(correlation),
        q=float(constant.x[0]),
        q_error=float(noise / np.linalg.norm(constant.jac)),
        sigma=float(scatter),
        identifiable=doubt is None,
        verdict=doubt or "The data determine both q0 and alpha.",
    )

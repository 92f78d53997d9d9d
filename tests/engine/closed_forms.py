"""Stability conditions from the papers' equations: oracles that share nothing with the engine."""

import numpy as np
from scipy.special import lambertw

from ecokernels.codes import Kind


def koehnke(r, c, e, beta, gamma, m, nu, C):
    """The stable rest states."""
    K, needed = r / c, m * gamma / (beta * (e * gamma - m))

    def g(U):
        return U / (1 + (U / C) ** nu)

    # Coexistence can be stable only where g still rises; find that root by bisection.
    with np.errstate(all="ignore"):
        peak = np.minimum(np.where(nu > 1, C * (nu - 1) ** (-1 / nu), K), K)
    low, high = np.zeros_like(peak), peak
    for _ in range(60):
        U = (low + high) / 2
        low, high = np.where(g(U) < needed, U, low), np.where(g(U) < needed, high, U)
    power = (U / C) ** nu
    elasticity = (1 - nu * power / (1 + power)) * gamma / (beta * needed + gamma)
    trace = r - 2 * c * U - (r - c * U) * elasticity
    return Kind.CAPACITY * (g(K) < needed) + Kind.COEXISTENCE * ((g(peak) > needed) & (trace < 0))


def blyuss(a, b, d, alpha):
    """The stable rest states, extinction included."""
    log = np.log(b / d)
    exists = (b > d) & (1 - a * d * log / (alpha * b) > 0)
    coexistence = exists & (-1 + d * log * (a * (2 - log) / (alpha * b) - 1) < 0)
    extinction = np.zeros_like(exists)
    for branch in (0, -1):
        w = lambertw(-alpha * (d + 1) * np.exp(-b * alpha / a) / a, branch)
        z = -b / a - w.real / alpha
        loss = a * z * np.exp(-alpha * z)
        extinction |= (w.imag == 0) & (z > 0) & (loss > 1) & (loss < alpha * (d + 1) * z)
    return Kind.CAPACITY * (b < d) + Kind.COEXISTENCE * coexistence + Kind.EXTINCTION * extinction

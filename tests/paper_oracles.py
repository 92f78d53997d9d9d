"""Plain NumPy and scipy answers for the papers' models, which share nothing with the engine."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ecosweep


def coarse(name, points, **changes):
    """A bundled study's window, with fewer points."""
    study = ecosweep.Study.load(name)
    sweep = {axis: np.linspace(values[0], values[-1], points) for axis, values in study.axes.items()}
    return ecosweep.run(study.replace(sweep=sweep, **changes))


def roots(function, grid):
    signs = np.sign(function(grid))
    return [brentq(function, grid[i], grid[i + 1]) for i in np.flatnonzero(signs[:-1] * signs[1:] < 0)]


def is_stable(rates, state):
    """By the eigenvalues of a complex-step Jacobian."""
    jacobian = np.array([np.imag(rates(*(state + 1e-30j * step))) for step in np.eye(len(state))]).T / 1e-30
    return bool((np.linalg.eigvals(jacobian).real < 0).all())


def orbit(rates, start, t, **options):
    """In logarithms, so that no population underflows."""

    def per_head(_, y):
        return rates(*np.exp(y)) / np.exp(y)

    return solve_ivp(per_head, (0, t), np.log(start), "LSODA", rtol=1e-10, atol=1e-10, **options)


def period(rates, start, t, level):
    """The time between the last two rises of the first state through `level`."""

    def crossing(_, y):
        return y[0] - np.log(level)

    crossing.direction = 1
    return np.diff(orbit(rates, start, t, events=crossing).t_events[0])[-1]

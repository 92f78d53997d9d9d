"""The boundary-value problem, and what can be wrong with an answer to it.

Laplace's equation holds on the unit disc. u = 2 on the protected arc, |theta| >= pi/2, and
du/dr = -q (u - 1) on the attacked arc, where q = q0 (1 - alpha u^2).
"""

from enum import IntFlag
from typing import Any

import numpy as np

# Densities are in units of the predators' density outside the habitat.
PREDATORS = 1.0
RESERVE = 2.0
#: The paper's attack rate, and no group defence.
DEFAULTS = {"q0": 0.1, "alpha": 0.0}


class Flag(IntFlag):
    """What became of a parameter point. Stores hold these numbers, so none may change."""

    SOLVED = 1
    NEGATIVE_ATTACK = 2
    NEWTON_FAILED = 4
    TOO_FEW_TERMS = 8


#: What is wrong at a point that has each flag.
FAULTS = {
    Flag.NEGATIVE_ATTACK: "the attack rate q is negative on part of the arc, so prey flow in there",
    Flag.NEWTON_FAILED: "Newton's method found no stable steady state, so there is no density",
    Flag.TOO_FEW_TERMS: "the series is too short for so high an attack rate; raise N",
}


def words(bits: int) -> str:
    """A point's flags, as in "solved+negative_attack"."""
    return "+".join(str(flag.name).lower() for flag in Flag if bits & flag) or "not computed"


def attacked(theta: np.ndarray) -> np.ndarray:
    """Whether each angle is on the attacked arc. The two corners count as protected."""
    return np.abs(np.arctan2(np.sin(theta), np.cos(theta))) < np.pi / 2


def attack_rate(u: Any, q0: Any, alpha: Any) -> Any:
    """q, which falls with density under group defence (alpha > 0)."""
    return q0 * (1 - alpha * u**2)


def loss(u: Any, q0: Any, alpha: Any) -> Any:
    """The flux of prey out through the attacked arc, -du/dr."""
    return attack_rate(u, q0, alpha) * (u - PREDATORS)


def summed(series: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Each series (..., n) at each place (places, n). BLAS would round by the number of series."""
    return np.einsum("...n,pn->...p", series, terms)

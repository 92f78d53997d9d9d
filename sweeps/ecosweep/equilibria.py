"""A study's equilibria with their eigenvalues, in the model's own units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ecosweep import engine
from ecosweep.derivatives import gradient
from ecosweep.expressions import evaluate

if TYPE_CHECKING:
    from ecosweep.study import Study

#: The density that stands in for zero, as a share of the box: no rate feels it, and 0/0 does not arise.
TRACE = 1e-30
#: Entries of a Jacobian that differ by less than this share of the largest are the same.
AGREE = 1e-9


def sizes(study: Study, values: Mapping[str, Any]) -> np.ndarray:
    """Each state's typical magnitude, from its box of starts at one parameter point."""
    box = np.array([np.hstack(evaluate(study.box[key], values)) for key in study.model.states], float)
    return np.where(np.isfinite(box).all(axis=1) & box.any(axis=1), np.abs(box).max(axis=1), 1.0)


def find_equilibria(study: Study, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A row for each: its `point`, `state`, `eigenvalues` (NaN if it has no Jacobian) and whether `stable`.

    The engine works in logarithms. There a face is singular if its absent populations feed one another, as
    the exposed and the infectious do, though in densities it has a Jacobian like any other.
    """
    found = engine.equilibria(study, values)
    rows = np.flatnonzero(np.isnan(found["eigenvalues"]).any(axis=1))
    if rows.size:
        there = {
            key: value[found["point"][rows]] if np.ndim(value) else value for key, value in values.items()
        }
        jacobians = _limiting_jacobians(study, there, found["state"][rows])
        smooth = np.isfinite(jacobians).all(axis=(1, 2))
        rates = np.linalg.eigvals(jacobians[smooth])
        found["eigenvalues"] = found["eigenvalues"].astype(complex)
        found["eigenvalues"][rows[smooth]] = rates
        found["stable"][rows[smooth]] = rates.real.max(axis=1) < -AGREE * np.abs(rates).max(axis=1)
    return found


def _limiting_jacobians(study: Study, values: Mapping[str, Any], states: np.ndarray) -> np.ndarray:
    """Similar to the Jacobians, or NaN where they depend on the proportions in which populations vanish."""
    model, n = study.model, states.shape[1]
    entries = list(gradient(np.array([each.rate for each in model.states.values()]), list(model.states)).flat)
    size = sizes(study, {key: np.ravel(value)[0] for key, value in values.items()})
    lost = (states == 0) & [each.kind == "population" for each in model.states.values()]

    def jacobians(depths: np.ndarray) -> np.ndarray:
        near = np.where(lost, size * TRACE**depths, states)
        found = evaluate(entries, {**values, **dict(zip(model.states, near.T, strict=True)), "t": 0.0})
        return np.array([np.broadcast_to(entry, len(near)) for entry in found]).T.reshape(-1, n, n)

    ramp = np.linspace(1, 2, n)
    with np.errstate(all="ignore"):
        even, *uneven = (jacobians(each) * size / size[:, None] for each in (np.ones(n), ramp, ramp[::-1]))
        spread = np.abs(np.array(uneven) - even).max(axis=(0, 2, 3))
        return np.where((spread <= AGREE * np.abs(even).max(axis=(1, 2)))[:, None, None], even, np.nan)

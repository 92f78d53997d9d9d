"""Classify parameter points of a study: the one path from a model to the kernels and back."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecokernels import classify as kernel
from ecokernels.catalogue import Catalogue
from ecokernels.equilibria import find_equilibria, stability
from ecokernels.lanes.kernels import SIZES, Kernels, Sizes
from ecokernels.orbits import Batch
from ecokernels.system import Array, wrapped
from ecosweep import backends
from ecosweep.engine.boxes import Boxes, boxes
from ecosweep.engine.cache import compiled
from ecosweep.engine.slots import fill_slots
from ecosweep.engine.translation import Translation, translate
from ecosweep.language.expressions import evaluate
from ecosweep.studies.model import Model
from ecosweep.studies.study import Study

# Loaded executables hold memory and address space, so a long-lived process keeps only the latest models'.
MODELS_KEPT = 16
# Refinement halves a cell wherever an equilibrium is missed, so its search takes this many times the guesses.
EFFORT = 3

_kernels: dict[Any, Kernels] = {}
_kernels_lock = threading.Lock()


def _kernels_for(translation: Translation, device: Any, sizes: Sizes | None) -> Kernels:
    device = device or backends.for_small_work()
    sizes = sizes or SIZES[device.platform]

    def provider(name: str, build: Any) -> Any:
        return compiled(translation.key + name, build, device)

    with _kernels_lock:
        key = (translation.key, device, sizes)
        _kernels[key] = kernels = _kernels.pop(key, None) or Kernels(
            translation.system, device, sizes, provider
        )
        if len(_kernels) > MODELS_KEPT:
            del _kernels[next(iter(_kernels))]
    return kernels


def _feel_forcing(model: Model, values: Mapping[str, Any], box: Boxes) -> Array:
    """Where the rates depend on time. A forced model's cycle would pass for a torus at zero amplitude."""
    points = box.low.shape[1]
    if model.forcing_period is None:
        return np.zeros(points, bool)
    rates, period = (
        [state.rate for state in model.states.values()],
        evaluate([model.forcing_period], values)[0],
    )
    felt, phases = np.zeros(points, bool), (np.arange(256)[:, None] + 0.382) / 256
    for shares in np.random.default_rng(0).random((4, len(rates), 1)):
        states = dict(zip(model.states, box.low + shares * (box.high - box.low), strict=True))
        for rate in evaluate(rates, {**values, **states, "t": phases * period}):
            rate = np.broadcast_to(rate, (len(phases), points))
            felt |= (rate != rate[0]).any(axis=0)
    return felt


def _middle(box: Boxes) -> Array:
    return box.coordinates((box.low + box.high)[..., None] / 2)[..., 0]


def _angles(model: Model) -> Array:
    return np.array([[state.kind == "angle"] for state in model.states.values()])


def _classify(
    study: Study, values: Mapping[str, Any], forced: bool, device: Any, sizes: Sizes | None
) -> dict[str, Array]:
    translation, box = translate(study.model, forced=forced), boxes(study, values)
    starts = box.coordinates(box.starts(study))
    if forced:
        starts = np.concatenate([starts, np.zeros_like(starts[:1])])
    kernels = _kernels_for(translation, device, sizes)
    verdicts = kernel.classify(kernels, translation.coefficients(values, box.units), starts, _middle(box))
    return fill_slots(verdicts, box, _angles(study.model), study.attractors)


def classify(study: Study, values: Mapping[str, Any], device: Any, sizes: Sizes | None) -> dict[str, Array]:
    forced = _feel_forcing(study.model, values, boxes(study, values))
    if forced.all() or not forced.any():
        return _classify(study, values, bool(forced.any()), device, sizes)
    parts = [
        _classify(
            study,
            {id: v[forced == flag] if np.ndim(v) else v for id, v in values.items()},
            flag,
            device,
            sizes,
        )
        for flag in (False, True)
    ]
    order = np.argsort(np.argsort(forced, kind="stable"))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def equilibria(study: Study, values: Mapping[str, Any]) -> dict[str, Array]:
    translation, box = translate(study.model, forced=False), boxes(study, values)
    catalogue = Catalogue(translation.system, box.low.shape[1])
    batch = Batch(
        _kernels_for(translation, None, None), translation.coefficients(values, box.units), catalogue
    )
    with np.errstate(all="ignore"):
        rests = find_equilibria(batch, _middle(box), EFFORT)
        rates, stable = stability(rests)
    state = np.where(rests.lost, 0.0, box.states(rests.x, rests.point))
    state = np.where(_angles(study.model), wrapped(state, np), state)
    found = {"point": rests.point, "state": state.T, "eigenvalues": rates.T, "stable": stable}
    order = np.argsort(rests.point, kind="stable")
    return {name: column[order] for name, column in found.items()}

"""Classify parameter points of a study: the one path from a model to the kernels and back."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from ecokernels import classify as kernel
from ecokernels.catalogue import Catalogue
from ecokernels.equilibria import find_equilibria, stability
from ecokernels.lanes.kernels import SIZES, Kernels, Sizes
from ecokernels.orbits import Batch, Points
from ecokernels.system import Array, wrapped
from ecosweep import backends
from ecosweep.engine import cohorts
from ecosweep.engine.boxes import Boxes, boxes, starts
from ecosweep.engine.cache import compiled
from ecosweep.engine.cohorts import Cohort
from ecosweep.engine.slots import Arrays, Part, fill_slots, merged, of_model
from ecosweep.engine.translation import Translation, landmark, translate
from ecosweep.language.equations import Equations, box_ends
from ecosweep.language.expressions import Values, evaluate
from ecosweep.structure.seasons import seasons
from ecosweep.structure.survey import NO_FENCE, Survey
from ecosweep.studies.study import Study, survey_of

Translating = Callable[..., Translation]

# Loaded executables hold memory and address space, so a long-lived process keeps only the latest models'.
MODELS_KEPT = 16
# Refinement halves a cell wherever an equilibrium is missed, so its search takes this many times the guesses.
EFFORT = 3

_kernels: dict[tuple[str, jax.Device, Sizes], Kernels] = {}
_kernels_lock = threading.Lock()


def _kernels_for(translation: Translation, device: jax.Device | None, sizes: Sizes | None) -> Kernels:
    device = device or backends.for_small_work()
    sizes = sizes or SIZES[device.platform]

    def provider(name: str, build: Callable[[], jax.stages.Compiled]) -> jax.stages.Compiled:
        return compiled(translation.key + name, build, device)

    with _kernels_lock:
        key = (translation.key, device, sizes)
        _kernels[key] = kernels = _kernels.pop(key, None) or Kernels(
            translation.system, device, sizes, provider
        )
        if len(_kernels) > MODELS_KEPT:
            del _kernels[next(iter(_kernels))]
    return kernels


def _at(values: Values, point: Array) -> Values:
    return {id: row[point] if np.ndim(row) else row for id, row in values.items()}


def _points(
    survey: Survey, model: Equations, translation: Translation, values: Values
) -> tuple[Points, Boxes]:
    box = boxes(model, values)
    fences = box_ends({id: survey.fences.get(id, NO_FENCE) for id in model.states}, values)
    fences[0, box.populations[:, 0]] = 0
    ends, fences = (box.coordinates(np.stack([*pair], axis=-1)) for pair in ((box.low, box.high), fences))
    middle = box.coordinates((box.low + box.high)[..., None] / 2)[..., 0]
    pull = np.broadcast_to(evaluate([translation.pull], values)[0], middle.shape[1])
    return Points(translation.coefficients(values, box.units), middle, ends, fences, pull), box


def _classify(
    study: Study,
    values: Values,
    starts: Array,
    translating: Translating,
    kernels_for: Callable[[Translation], Kernels],
) -> Arrays:
    """Points whose kernels are the same, with `starts` shaped (states, points, starts)."""
    survey = survey_of(study)
    named = survey.with_rests(values, starts)
    whole = cohorts.equations(survey, (True,) * len(survey.simplices))
    box, x = boxes(whole, values), np.array([named[id] for id in whole.states])
    empty = (x[:, 0] == 0) & box.populations
    alike: dict[tuple[tuple[bool, ...], int], list[Cohort]] = {}
    for cohort in cohorts.cohorts(survey, values, named, empty):
        alike.setdefault((cohort.on, len(cohort.members)), []).append(cohort)

    x, parts = box.coordinates(x), []
    for (on, _), group in alike.items():
        model = whole if all(on) else cohorts.equations(survey, on)
        translation = translating(model, holding=bool(empty.any()))
        point = np.concatenate([cohort.point for cohort in group])
        settings = {id: np.concatenate([cohort.settings[id] for cohort in group]) for id in group[0].settings}
        # The row of numbers tells how many there are, where no parameter varies.
        points = _points(survey, model, translation, {**_at(values, point), **settings, "point ": point})[0]
        members = np.concatenate([np.broadcast_to(c.members, (len(c.point), len(c.members))) for c in group])
        own = x if members.shape == x.shape[1:] and len(group) == 1 else x[:, point[:, None], members]
        verdicts = kernel.classify(kernels_for(translation), points, own, listed=study.start_list is not None)
        parts.append(Part(verdicts, point, members, np.concatenate([cohort.on_a_face for cohort in group])))
    verdicts = merged(translation.system, parts, x.shape[1:])
    return fill_slots(translation.system, verdicts, box, whole, study.model, study.attractors)


def classify(study: Study, values: Values, device: jax.Device | None, sizes: Sizes | None) -> Arrays:
    survey, x = survey_of(study), starts(study, values)
    felt, landmarks = seasons(study.model, study.box, values)
    # Counts come in powers of four, so that a sweep needs few kernels.
    count = np.isfinite(landmarks).sum(axis=0)
    count = np.where(count > 0, 4 ** np.ceil(np.log2(np.maximum(count, 2)) / 2), 0)
    forms = np.column_stack([felt, count])
    if (zero := [x == 0 for x in survey.with_rests(values, x).values()]) and any(z.any() for z in zero):
        forms = np.hstack([forms, *(np.packbits(z, axis=1) for z in zero)])

    def of(point: Array, given: Values, x: Array) -> Arrays:
        forced, marks = bool(felt[point[0]]), int(count[point[0]])
        rows = np.resize(np.arange(len(landmarks)), marks)
        phases = (
            np.where(np.isnan(landmarks[rows][:, point]), landmarks[:1, point], landmarks[rows][:, point])
            if marks
            else ()
        )
        given = {**given, **{landmark(i).id: row for i, row in enumerate(phases)}}
        return _classify(
            study,
            given,
            x,
            partial(translate, forced=forced, landmarks=marks),
            partial(_kernels_for, device=device, sizes=sizes),
        )

    if (forms == forms[0]).all():
        return of(np.arange(len(forms)), values, x)
    which = np.unique(forms, axis=0, return_inverse=True)[1]
    groups = [np.flatnonzero(which == form) for form in range(which.max() + 1)]
    parts, order = (
        [of(point, _at(values, point), x[:, point]) for point in groups],
        np.argsort(np.concatenate(groups)),
    )
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def equilibria(study: Study, values: Values) -> Arrays:
    survey = survey_of(study)
    model = survey.extended(survey.first_totals, counters=False)
    translation = translate(model, forced=False)
    points, box = _points(survey, model, translation, values)
    batch = Batch(
        _kernels_for(translation, None, None), points, Catalogue(translation.system, box.low.shape[1])
    )
    with np.errstate(all="ignore"):
        rests = find_equilibria(batch, EFFORT)
        rates, stable = stability(rests)
    state = np.where(rests.lost, 0.0, box.states(rests.x, rests.point))
    state = np.where(translation.system.are("angle"), wrapped(state, np), state)
    found = {
        "point": rests.point,
        "state": of_model(state, model, study.model, np.nan).T,
        "eigenvalues": rates.T,
        "stable": stable,
    }
    order = np.argsort(rests.point, kind="stable")
    return {name: column[order] for name, column in found.items()}

"""Classify parameter points of a study: the one path from a model to the kernels and back."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from ecokernels import classify as kernel
from ecokernels.classify import Numbers
from ecokernels.eager import call_eagerly
from ecokernels.layout import Sizes, sizes_for
from ecokernels.programs import Machine
from ecokernels.records import Given
from ecokernels.repertoire import Kernels
from ecokernels.system import Array, wrapped
from ecokernels.verdicts import Verdicts
from ecosweep import backends
from ecosweep.engine import agreement, cohorts
from ecosweep.engine.boxes import Boxes, boxes, starts
from ecosweep.engine.cache import compiled, remembered
from ecosweep.engine.cohorts import Cohort
from ecosweep.engine.merging import Part, side_by_side
from ecosweep.engine.slots import Arrays, Form, States, coordinates_of, fill_slots
from ecosweep.engine.translation import Translation, held, landmark, translate
from ecosweep.language.equations import Equations, box_ends
from ecosweep.language.expressions import Values, evaluate
from ecosweep.messages.errors import EcosweepError
from ecosweep.structure.jumps import EMPTIED
from ecosweep.structure.seasons import seasons
from ecosweep.structure.survey import NO_FENCE, Survey
from ecosweep.studies.study import Study, survey_of

Translating = Callable[..., Translation]

# A long-lived process remembers what so many models have needed.
MODELS_KEPT = 16
# Refinement halves a cell wherever an equilibrium is missed, so its search takes this many times the guesses.
EFFORT = 3
# Up to so many pairs, a study is done sooner in small arrays.
# A large web's pairs count several times.
BRIEF_PAIRS = 2**12
# Up to so many, NumPy runs the directors in less time than it would take to compile them. Its threads take
# turns, so the limit is a few chunks: with two coordinates, and with more.
EAGER_PAIRS = (2**18, 2**15)
# Of a GPU's memory, for each of two batches. The rest is for what only few points need.
MEMORY_SHARE = 0.35

_machines: dict[jax.Device, Machine] = {}
_kernels: dict[tuple[str, jax.Device, Sizes], Kernels] = {}
_met: set[str] = set()
_lock, _meeting = threading.RLock(), threading.Lock()


def machine(device: jax.Device) -> Machine:
    with _lock:
        if device not in _machines:
            _machines[device] = Machine(device, partial(compiled, device=device))
        return _machines[device]


def _kernels_for(
    study: Study, translation: Translation, device: jax.Device | None, sizes: Sizes | None
) -> Kernels:
    device, system = device or backends.for_small_work(), translation.system
    # By the study and not by the batch, since NumPy and XLA round differently.
    pairs = study.size * max(study.n_starts, 16)
    brief = pairs * max(system.size**2 // 512, 1) <= BRIEF_PAIRS
    eager = pairs <= EAGER_PAIRS[system.size > 2]
    sizes = sizes or sizes_for(device.platform, system.size, brief=brief, eager=eager)
    with _lock:
        key = (system.key, device, sizes)
        if (kernels := _kernels.pop(key, None)) is None:
            kernels = Kernels(system, machine(device), sizes)
            if limit := (device.memory_stats() or {}).get("bytes_limit"):
                kernels = kernels.within(int(MEMORY_SHARE * limit))
        _kernels[key] = kernels
        if len(_kernels) > MODELS_KEPT:
            del _kernels[next(iter(_kernels))]
    return kernels


def _at(values: Values, point: Array) -> Values:
    return {id: row[point] if np.ndim(row) else row for id, row in values.items()}


def _points(
    survey: Survey, model: Equations, translation: Translation, values: Values
) -> tuple[Numbers, Given, Boxes]:
    """The numbers of the rates, and the rest that the kernels are given."""
    box = boxes(model, values)
    floor, ceiling = box_ends({id: survey.fences.get(id, NO_FENCE) for id in model.states}, values)
    floor[box.populations[:, 0]] = 0
    places = box.coordinates(np.stack([(box.low + box.high) / 2, box.low, box.high, floor, ceiling], axis=-1))
    flags = [np.broadcast_to(values.get(held(i).id, 0), places.shape[1]) for i in range(len(places))]
    pull = np.broadcast_to(evaluate([translation.pull], values)[0], places.shape[1])
    fields = np.array([*np.moveaxis(places, -1, 0), flags])
    # The phase of a forcing, and any padding.
    more = np.broadcast_to(np.array([0, 0, 0, -np.inf, np.inf, 0])[:, None, None], fields[:, :1].shape)
    fields = np.concatenate([fields, *[more] * (translation.system.size - len(places))], axis=1)
    return translation.numbers(values, box.units), Given._make([*fields, pull]), box


def _rows(
    study: Study, kernels: Kernels, blocks: list[Verdicts], box: Boxes, integrated: Equations, merged: bool
) -> Arrays:
    system, model, points, machine = kernels.system, study.model, box.units.shape[1], kernels.machine
    counted = [id in model.states and model.states[id].is_population for id in integrated.states]
    states = States(
        system.are("population")[:, 0],
        np.array(counted + [False] * (system.size - len(counted))),
        coordinates_of(model, integrated),
        np.array(float(study.n_starts)),
    )
    units = np.ones((system.size, len(blocks) * len(blocks[0].reason)))
    units[: len(box.units), :points] = box.units
    form = Form(
        tuple(kind == "angle" for kind in system.coordinates), system.forced, study.attractors, merged
    )
    parts = np.split(units, len(blocks), axis=1)
    if kernels.sizes.eager:
        rows = call_eagerly(fill_slots, form, [(*pair, states) for pair in zip(blocks, parts, strict=True)])
    else:
        with jax.enable_x64(True):
            parts, states = machine.send((parts, states))
            blocks = machine.send(blocks) if merged else blocks
            each = [(*pair, states) for pair in zip(blocks, parts, strict=True)]
            rows = machine.receive(machine.call(fill_slots, form, each))
    cuts = dict.fromkeys(("outcome", "final"), np.s_[:, : study.n_starts])
    return {
        name: np.concatenate([row[name][cuts.get(name, ...)] for row in rows])[:points] for name in rows[0]
    }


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
    if whole.discrete:  # It needs no trace to go on from, which could found a cohort that the start lacks.
        x[x == -np.inf] = EMPTIED
    for (on, _), group in alike.items():
        model = whole if all(on) else cohorts.equations(survey, on)
        point = np.concatenate([cohort.point for cohort in group])
        settings = {id: np.concatenate([cohort.settings[id] for cohort in group]) for id in group[0].settings}
        # The row of numbers tells how many there are, where no parameter varies.
        known = {**_at(values, point), **settings, "point ": point}
        translation = translating(model, known, holding=bool(empty.any()))
        numbers, given, _ = _points(survey, model, translation, known)
        members = np.concatenate([np.broadcast_to(c.members, (len(c.point), len(c.members))) for c in group])
        alone = members.shape == x.shape[1:] and len(group) == len(alike) == 1
        own, kernels = x if alone else x[:, point[:, None], members], kernels_for(translation)
        listed, doublings = study.start_list is not None, math.ceil(math.log2(study.budget))
        blocks = kernel.classify(kernels, numbers, given, own, listed=listed, doublings=doublings)
        if alone:
            return _rows(study, kernels, blocks, box, whole, merged=False)
        on_a_face = np.concatenate([cohort.on_a_face for cohort in group])
        parts.append(Part(kernels.machine.receive(blocks), point, members, on_a_face))
    return _rows(study, kernels, side_by_side(parts, *x.shape[1:]), box, whole, merged=True)


def _meet(study: Study, values: Values, device: jax.Device, sizes: Sizes | None) -> None:
    """Once for each model and kind of device, in any process that shares the cache."""

    def check() -> None:
        few = min(study.n_starts, 16) if study.start_list is None else study.start_list[:16]
        small = study if study.n_starts <= 16 else study.replace(starts=few)
        size = len(study.model.states) + (study.model.forcing_period is not None)
        agreement.check(
            partial(_in_forms, small, device=None, sizes=sizes_for("cpu", size, brief=True, eager=True)),
            partial(_in_forms, small, device=device, sizes=sizes),
            device.device_kind,
            values,
        )

    key = repr(("met", study.model.to_dict(), device.device_kind, device.client.platform_version, sizes))
    with _meeting:
        if key not in _met:
            remembered(key, check)
            _met.add(key)


def classify(study: Study, values: Values, device: jax.Device | None, sizes: Sizes | None) -> Arrays:
    device = device or backends.for_small_work()
    try:
        if not (sizes or sizes_for(device.platform, 1)).native:
            _meet(study, values, device, sizes)
        return _in_forms(study, values, device, sizes)
    except kernel.StalledError as error:
        raise EcosweepError(
            f"a batch makes no progress on {device.device_kind}: {error}. {agreement.REMEDY}"
        ) from None


def _in_forms(study: Study, values: Values, device: jax.Device | None, sizes: Sizes | None) -> Arrays:
    """Points in groups, each of which needs one set of kernels."""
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
            partial(_kernels_for, study, device=device, sizes=sizes),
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
    if study.model.pulses:
        none = np.zeros((0, len(study.model.states)))
        return {"point": np.zeros(0, int), "state": none, "eigenvalues": none, "stable": np.zeros(0, bool)}
    survey = survey_of(study)
    model = survey.extended(survey.first_totals, counters=False)
    translation = translate(model, values, forced=False)
    numbers, given, box = _points(survey, model, translation, values)
    found = kernel.equilibria(_kernels_for(study, translation, None, None), numbers, given, EFFORT)
    point, place = np.nonzero(found.valid)
    state = np.where(found.lost[:, point, place], 0.0, box.states(found.x[:, point, place], point))
    state = np.where(translation.system.are("angle"), wrapped(state, np), state)
    coordinate = coordinates_of(study.model, model)
    return {
        "point": point,
        "state": np.where(coordinate >= 0, state[coordinate].T, np.nan),
        "eigenvalues": found.eigenvalues[:, point, place].T,
        "stable": found.stable[point, place],
    }

"""Starts that can be followed together: those on the same face, with the same totals.

Most studies have one cohort. Each further one is, to the kernels, a parameter point of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecokernels.system import Array
from ecosweep.engine.translation import held
from ecosweep.language.equations import Equations
from ecosweep.language.expressions import Values, evaluate, name
from ecosweep.structure.placing import never_replenished
from ecosweep.structure.survey import Survey

# Listed starts whose totals agree to this many bits have one total, but for rounding.
_SAME_TOTAL = 32


class Cohort(NamedTuple):
    #: Which of the survey's simplices it lies on. Cohorts that agree in this have the same equations.
    on: tuple[bool, ...]
    point: Array
    #: Its starts' numbers. A cohort without any only looks for the attractors of the whole model.
    members: Array
    #: By (name, point): its undeclared totals, and which populations are held at zero.
    settings: dict[str, Array]
    #: By point: whether any population is held.
    on_a_face: Array


def equations(survey: Survey, on: tuple[bool, ...]) -> Equations:
    own = [total._replace(value=name(f"total {k}")) for k, total in enumerate(survey.undeclared)]
    simplices = [total for total, flag in zip(survey.simplices, on, strict=True) if flag]
    return survey.extended([*survey.declared, *own, *simplices], counters=False)


def _groups(keys: Array) -> list[Array]:
    """The rows that are equal, in order of appearance."""
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [groups[i] for i in np.argsort(first)]


def _by_totals(survey: Survey, count: int) -> Iterator[tuple[tuple[bool, ...], Array]]:
    if survey.start_list is None:
        yield (True,) * len(survey.simplices), np.arange(count)
        return
    on = np.array([survey.lie_on(total) for total in survey.simplices], bool).reshape(-1, count).T
    digits, powers = np.frexp(
        np.hstack([np.zeros((count, 1)), *(survey.at_list(total.sum) for total in survey.undeclared)])
    )
    for members in _groups(np.hstack([on, np.ldexp(np.round(digits * 2.0**_SAME_TOTAL), powers)])):
        yield tuple(map(bool, on[members[0]])), members


def cohorts(survey: Survey, values: Values, starts: dict[str, Array], empty: Array) -> Iterator[Cohort]:
    """`starts` has each state's by (point, start). `empty` marks the zeros, by (kernels' state, start)."""
    plain = survey.extended([], counters=False) if empty.any() else None
    every = np.arange(len(next(iter(starts.values()))))
    for on, members in _by_totals(survey, empty.shape[1]):
        first = {**values, **{id: x[:, members[0]] for id, x in starts.items()}}
        sums = [total.value if survey.start_list is None else total.sum for total in survey.undeclared]
        totals = {f"total {k}": np.broadcast_to(v, len(every)) for k, v in enumerate(evaluate(sums, first))}
        if plain is None:
            yield Cohort(on, every, members, totals, np.zeros(len(every), bool))
            continue
        box, unexplored = {id: state.starts for id, state in plain.states.items()}, np.ones(len(every), bool)
        for some in _groups(empty[:, members].T):
            face = never_replenished(plain, box, values, empty[:, members[some[:1]]])
            face = np.broadcast_to(face, (len(face), len(every)))
            unexplored &= face.any(axis=0)
            flags = {held(i).id: row * 1.0 for i, row in enumerate(face)}
            yield Cohort(on, every, members[some], totals | flags, np.asarray(face.any(axis=0)))
        if unexplored.any():
            free = totals | {held(i).id: np.zeros(len(every)) for i in range(len(empty))}
            settings = {id: row[unexplored] for id, row in free.items()}
            yield Cohort(on, every[unexplored], members[:0], settings, np.zeros(unexplored.sum(), bool))

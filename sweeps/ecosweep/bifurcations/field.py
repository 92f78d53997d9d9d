"""The model's vector field over a window, with its derivatives, on each face of the state space.

Coordinates have no units: populations are logarithms, real states are shares of their typical size,
and the swept parameters are shares of the window. A point z on a face lists the states that are
present, then the parameters.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ecosweep.bifurcations.window import Window
from ecosweep.dynamics.steady_states import eigenvalues, find_equilibria, sizes
from ecosweep.language.derivatives import Program, differentiate, gradient
from ecosweep.language.expressions import call, name, number, substitute
from ecosweep.structure.restoring import restored_log_rates, restored_rates, restoring_rate
from ecosweep.studies.study import survey_of

#: An absent population's logarithm, relative to its box. No rate feels it, yet its cube does not underflow.
ABSENT = -200.0
#: Below this share of the largest, an entry of a Jacobian is only the trace of an absent population.
NEGLIGIBLE = 1e-30


class Field:
    def __init__(self, window: Window, sample: np.ndarray):
        """`sample` holds points of the window, whose equilibria tell the size of the real states."""
        self.window = window
        model = survey_of(window.study).isolated
        pull = restoring_rate(model)
        self.states = list(model.states)
        self.axes = [axis.name for axis in window.axes]
        kinds = np.array([state.kind for state in model.states.values()])
        self.population, self.angle = np.isin(kinds, ("population", "fraction")), kinds == "angle"

        self.size = sizes(window.study.box, window.values(np.full((1, len(self.axes)), 0.5)))[0]
        self.unit = np.ones(len(kinds))
        if (real := kinds == "real").any():
            found = np.abs(find_equilibria(survey_of(window.study), window.values(sample))["state"])
            self.unit[real] = np.fmax(self.size, np.median(found, axis=0) if len(found) else 0)[real]

        scaled = {axis.name: axis.expression() for axis in window.axes}
        scaled |= {
            self.states[i]: call("*", number(self.unit[i]), name(self.states[i])) for i in np.where(real)[0]
        }
        rates = substitute(restored_log_rates(model, pull), scaled)
        self.rates = np.array([call("/", rate, number(u)) for rate, u in zip(rates, self.unit, strict=True)])
        self.jacobian = gradient(self.rates, self.states + self.axes)
        self.hessian = gradient(self.jacobian, self.states + self.axes)

        # Invasion is linear in densities, not in logarithms: the stages of one species invade together.
        plain = gradient(np.array(restored_rates(model, pull)), self.states)
        scaled |= {self.states[i]: call("exp", name(self.states[i])) for i in np.where(self.population)[0]}
        self.plain_jacobian = np.array(substitute(list(plain.flat), scaled)).reshape(plain.shape)
        self._faces: dict[tuple[int, ...], Face] = {}

    def face(self, absent: tuple[int, ...]) -> Face:
        if absent not in self._faces:
            self._faces[absent] = Face(self, absent)
        return self._faces[absent]

    def equilibria(
        self, shares: np.ndarray, known: tuple[np.ndarray, np.ndarray] | None = None
    ) -> Iterator[tuple[Face, np.ndarray]]:
        """The regular equilibria at some points, and any `known` as (shares, states), face by face."""
        found = find_equilibria(survey_of(self.window.study), self.window.values(shares))
        regular = np.isfinite(found["eigenvalues"]).all(axis=1)
        state, shares = found["state"][regular], shares[found["point"][regular]]
        if known is not None:
            shares, state = np.vstack([shares, known[0]]), np.vstack([state, known[1]])
        state = np.where(np.isin(self.states, survey_of(self.window.study).counters), 0.0, state)
        lost = self.population & (state <= 0)
        x = np.where(self.population, np.log(state), state / self.unit)
        for absent in np.unique(lost, axis=0):
            here = (lost == absent).all(axis=1)
            yield self.face(tuple(np.flatnonzero(absent))), np.hstack([x[here][:, ~absent], shares[here]])


class Face:
    """The field where some populations are absent. Every method takes rows of points z."""

    def __init__(self, field: Field, absent: tuple[int, ...]):
        self.field, self.absent = field, list(absent)
        self.present = [i for i in range(len(field.states)) if i not in absent]
        self.survivors = sum(1 << i for i in self.present if field.population[i])
        self.m, self.k = len(self.present), len(field.axes)
        self.shares = slice(self.m, self.m + self.k)
        self.angles = np.flatnonzero(field.angle[self.present])
        self._inputs = [field.states[i] for i in self.present] + field.axes
        columns = self.present + [len(field.states) + i for i in range(self.k)]
        self._tensors = [
            field.rates[self.present],
            field.jacobian[np.ix_(self.present, columns)],
            field.hessian[np.ix_(self.present, columns, columns)],
        ]

    def _program(self, tensors: list[np.ndarray], extra: tuple[str, ...] = ()) -> Program:
        traces = {self.field.states[i]: np.log(self.field.size[i]) + ABSENT for i in self.absent}
        return Program(tensors, [*self._inputs, *extra], self.field.window.fixed | traces)

    @cached_property
    def rates(self) -> Program:
        """[f]"""
        return self._program(self._tensors[:1])

    @cached_property
    def first(self) -> Program:
        """[f, df/dz]"""
        return self._program(self._tensors[:2])

    @cached_property
    def second(self) -> Program:
        """[f, df/dz, d²f/dz²]"""
        return self._program(self._tensors)

    @cached_property
    def third(self) -> Program:
        """[d³f/dx³ (u, u, v)], given z, u and v. The whole tensor would be large, and is never needed."""
        states = self._inputs[: self.m]
        u, v = ({key: name(f"{label} {key}") for key in states} for label in "uv")
        form = list(self._tensors[0])
        for direction in (u, u, v):
            form = differentiate(form, direction)
        return self._program([np.array(form)], tuple(each.id for each in [*u.values(), *v.values()]))

    @cached_property
    def _transverse(self) -> np.ndarray:
        return self.field.plain_jacobian[np.ix_(self.absent, self.absent)]

    @cached_property
    def invasion(self) -> Program:
        """[The absent populations' own Jacobian, and its derivative by z]"""
        return self._program([self._transverse, gradient(self._transverse, self._inputs)])

    def invaders(self, z: np.ndarray) -> list[list[int]]:
        """The groups of absent populations that feed one another, as positions in `absent`."""
        from scipy.sparse.csgraph import connected_components

        size = np.abs(np.nan_to_num(self.invasion(z)[0])).max(axis=0, initial=0)
        feeds = size > NEGLIGIBLE * size.diagonal().max(initial=0)
        count, group = connected_components(feeds, connection="strong")
        return [list(np.flatnonzero(group == i)) for i in range(count)]

    def eigenvalues(self, z: np.ndarray) -> np.ndarray:
        """Those within the face, then those of invasion."""
        within = self.first(z)[1][:, :, : self.m]
        return np.hstack([eigenvalues(within), eigenvalues(self.invasion(z)[0])])

    def difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """a - b, the short way round each angle."""
        difference = a - b
        difference[..., self.angles] = (difference[..., self.angles] + np.pi) % (2 * np.pi) - np.pi
        return difference

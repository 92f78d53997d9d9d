"""All that is found out about a model in one study, and the equations that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecosweep.language.algebra import ONE, ZERO, negate, weighted_sum
from ecosweep.language.equations import Box, Equations, Pulse, Range, State, Total, blended, box_ends, changed
from ecosweep.language.expressions import Expr, Values, evaluate, names, number, substitute
from ecosweep.structure import frequencies
from ecosweep.structure.frequencies import Edge
from ecosweep.structure.placing import off_singularities, on_totals
from ecosweep.structure.totals import Weights, at_centre, is_kept, linear_totals
from ecosweep.structure.trials import Trials

#: A listed start is on a total within this share: room for thirds that are typed with six digits.
ON_TOTAL = 1e-5
# Points at which edges are tried, and at which a total must hold.
_FEW, _MANY = 16, 4096 + 64
NO_FENCE = (number(-np.inf), number(np.inf))


@dataclass(frozen=True)
class Survey:
    """A model's structure, over a box and at a sample of parameter `values`, with any listed starts."""

    model: Equations
    box: Box
    values: Values
    start_list: np.ndarray | None = None

    @cached_property
    def _few(self) -> Trials:
        return Trials(self.model, self.box, self.values, most=_FEW)

    @cached_property
    def _many(self) -> Trials:
        return Trials(self.model, self.box, self.values, most=_MANY)

    @cached_property
    def declared(self) -> list[Total]:
        return [total._replace(always=is_kept(self._many, total.weights)) for total in self.model.totals]

    def _linear(self, ids: Sequence[str]) -> list[Weights]:
        with np.errstate(all="ignore"):
            return linear_totals(self._many, ids, [total.weights for total in self.declared])

    def _is_positive(self, weights: Weights) -> bool:
        return all(np.all(~(np.asarray(w) < 0)) for w in evaluate(list(weights.values()), self._few.values))

    @cached_property
    def counters(self) -> list[str]:
        """States that only add something up, perhaps for ever, and that no other state depends on."""
        states, kept = blended(self.model).states, list(self.model.states)
        needed = {id for id, state in states.items() if state.kind in ("angle", "fraction")}
        needed |= {id for total in self.model.totals for id in total.weights}

        def left(needed: set[str], kept: list[str]) -> list[str]:
            used = needed | set(names(states[id].rate for id in kept))
            return kept if used.issuperset(kept) else left(needed, [id for id in kept if id in used])

        if len(core := left(needed, kept)) in (0, len(kept)):
            return []
        # What only takes from populations, as the recovered do, is bounded by them.
        for weights in self._linear(kept):
            sources = [states[id] for id in weights if id in core]
            if sources and all(state.is_population for state in sources) and self._is_positive(weights):
                needed |= set(weights)
        core = left(needed, kept)
        return [id for id in kept if id not in core]

    @cached_property
    def undeclared(self) -> list[Total]:
        """The totals that every orbit keeps, with the values that sampled starts get."""
        found = self._linear([id for id in self.model.states if id not in self.counters])
        return [Total(w, self.initial_total(w) or self._default_total(w), always=True) for w in found]

    def initial_total(self, weights: Weights) -> Expr | None:
        """The sum's value at the model's initial values, if it has them and they leave room for starts."""
        initial = {id: start for id in weights if (start := self.model.states[id].initial)}
        if len(initial) < len(weights):
            return None
        value = weighted_sum(weights, initial)
        empty = self._is_positive(weights) and not np.all(evaluate([value], self._many.values)[0] > 0)
        return None if empty and all(self.model.states[id].is_population for id in weights) else value

    def _default_total(self, weights: Weights) -> Expr:
        return ONE if self._are_shares(weights) else at_centre(self._few, weights)

    def _are_shares(self, weights: Weights) -> bool:
        fractions = (self.model.states[id].kind == "fraction" and w is ONE for id, w in weights.items())
        return len(weights) > 1 and all(fractions)

    @cached_property
    def _unit_sums(self) -> tuple[list[Edge], list[Edge]]:
        """The groups of frequencies that add up to 1, and those that leave a rest."""
        trials, taken = self._few, {id for total in self.declared + self.undeclared for id in total.weights}
        ids = [id for id in frequencies.in_unit_range(trials) if id not in taken and id not in self.counters]
        whole: list[Edge] = []
        partial: list[Edge] = []
        with np.errstate(all="ignore"):
            for edge in frequencies.unit_sums(trials, ids):
                # A sum that always returns to 1, as with births that make up for deaths, needs no help.
                replicates = frequencies.is_invariant(trials.jittered(), edge) and all(
                    frequencies.can_be_lost(trials, id) for id in edge.members
                )
                declared = all(self.model.states[id].kind == "fraction" for id in edge.members)
                if frequencies.is_invariant(self._many, edge) and (
                    replicates or declared or frequencies.may_repel(trials, edge)
                ):
                    (partial if frequencies.names_its_rest(trials, edge) else whole).append(edge)
        return whole, [edge for edge in partial if self._holds_the_list(edge.remainder)]

    @cached_property
    def simplices(self) -> list[Total]:
        """Frequencies whose sum stays 1 once it is, although an error in it may grow."""
        return [Total(dict.fromkeys(edge.members, ONE), ONE) for edge in self._unit_sums[0]]

    @property
    def totals(self) -> list[Total]:
        return self.declared + self.undeclared + self.simplices

    def at_list(self, expression: Expr) -> np.ndarray:
        """By (listed start, sampled point)."""
        starts = np.zeros((0, len(self.box))) if self.start_list is None else self.start_list
        value = evaluate(
            [expression], self._few.values | dict(zip(self.box, starts.T[..., None], strict=True))
        )[0]
        return np.broadcast_to(value, (len(starts), self._few.size.shape[1]))

    def _holds_the_list(self, room: Expr) -> bool:
        return bool((self.at_list(room) >= -np.finfo(float).eps * 4).all())

    def lie_on(self, total: Total) -> np.ndarray:
        """Which listed starts do."""
        sizes = sum(abs(self.at_list(weighted_sum({id: w}, total.states))) for id, w in total.weights.items())
        return (abs(self.at_list(total.sum) - self.at_list(total.value)) <= ON_TOTAL * sizes).all(axis=1)

    def _may_jump_past(self, room: Expr) -> bool:
        """Whether a pulse takes some state of the box to where there is no room."""
        after = [substitute([room], pulse.set)[0] for pulse in self.model.pulses]
        return bool(after) and bool((self._few.at(after, self._few.states(256, wide=False)) < 0).any())

    @cached_property
    def fences(self) -> dict[str, Range]:
        """The invariant ends of the box, beyond which no start can go."""
        trials, found = self._few.jittered(), {}
        shares, states = frequencies.in_unit_range(self._few), self.model.states
        ends = {
            id: [self.box[id][1], ONE, *[self.box[id][0], ZERO] * (state.kind == "real")]
            for id, state in states.items()
            if state.kind in ("population", "real") and id not in self.counters
        }
        with np.errstate(all="ignore"):
            edges = [Edge((id,), end) for id in ends for end in dict.fromkeys(ends[id])]
            crossed = frequencies.crossed(trials, edges)
        for id in ends:
            (low, high), (no_low, no_high) = self.box[id], NO_FENCE

            def is_end(end: Expr, room: Expr, id: str = id) -> bool:
                edge = Edge((id,), end)
                return (
                    edge not in crossed
                    and frequencies.is_invariant(trials, edge)
                    and frequencies.moves(trials, id)
                    and self._holds_the_list(room)
                    and not self._may_jump_past(room)
                )

            with np.errstate(all="ignore"):
                tops = [
                    top for top in [high, *[ONE] * (id in shares)] if is_end(top, Edge((id,), top).remainder)
                ]
                floors = [low, *[ZERO] * (id in shares and bool(tops))] * (states[id].kind == "real")
                floors = [floor for floor in floors if is_end(floor, negate(Edge((id,), floor).remainder))]
            if (tops or floors) and (self._few.low < self._few.high)[self._few.ids.index(id)].all():
                found[id] = (floors[0] if floors else no_low, tops[0] if tops else no_high)
        return found

    @cached_property
    def edges(self) -> list[Edge]:
        """The upper limits that an orbit may come very near to, and leave again."""
        states, partial = self.model.states, self._unit_sums[1]
        bounded = {id for edge in partial for id in edge.members}
        summed = {id for total in self.totals for id in total.weights}
        for total in self.totals:
            if total.value is ONE and all(
                w is ONE and states[id].is_population for id, w in total.weights.items()
            ):
                bounded |= set(total.weights)
        found = [
            Edge((id,), ONE) for id, state in states.items() if state.kind == "fraction" and id not in bounded
        ]
        # On a line an orbit cannot turn back. A jump that no trial saw might cross a fence.
        dimensions = len(states) - len(self.counters) + (self.model.forcing_period is not None)
        if dimensions > 1 and not self.model.pulses:
            for id, (floor, top) in self.fences.items():
                edge, positive = Edge((id,), top), states[id].is_population or floor is ZERO
                if (
                    positive
                    and top is not NO_FENCE[1]
                    and id not in bounded | summed
                    and frequencies.may_repel(self._few, edge)
                ):
                    found.append(edge)
        return partial + found

    def _fitted(self, ids: Sequence[str]) -> dict[str, State]:
        return {id: self.model.states[id]._replace(starts=self.box[id]) for id in ids}

    @cached_property
    def first_totals(self) -> list[Total]:
        """With listed starts, an undeclared total is that of the first."""
        if self.start_list is None:
            return self.totals
        first = {id: number(value) for id, value in zip(self.box, self.start_list[0], strict=True)}
        own = [total._replace(value=weighted_sum(total.weights, first)) for total in self.undeclared]
        return self.declared + own + [total for total in self.simplices if self.lie_on(total).any()]

    @cached_property
    def isolated(self) -> Equations:
        """The model with equilibria that lie apart: its totals are declared, and its counters stay zero."""
        totals = self.first_totals + [Total({id: ONE}, ZERO, always=True) for id in self.counters]
        stopped = {id: State(ZERO, self.box[id], "real") for id in self.counters}
        states = self._fitted(list(self.box)) | stopped
        pulses = self._pulses_of([id for id in states if id not in stopped])
        return changed(self.model, states=states, totals=totals, pulses=pulses) if totals else self.model

    def _pulses_of(self, ids: Sequence[str]) -> list[Pulse]:
        return [Pulse(at, {id: new[id] for id in ids if id in new}) for at, new in self.model.pulses]

    def extended(self, totals: Sequence[Total], *, counters: bool) -> Equations:
        """The model with these totals, and with a population and a total for what each edge leaves."""
        states = self._fitted([id for id in self.box if counters or id not in self.counters])
        rates = {id: state.rate for id, state in states.items()}
        pulses = self._pulses_of(list(states))
        if self.edges:
            with np.errstate(all="ignore"):
                rates = frequencies.with_rests(self._few, rates, self.edges)
                pulses = [
                    Pulse(at, frequencies.jump_with_rests(self._few, new, self.edges)) for at, new in pulses
                ]
        for edge in self.edges:
            # A real frequency, too, needs its logarithm.
            states |= {
                id: states[id]._replace(kind="population")
                for id in edge.members
                if frequencies.can_be_lost(self._few, id)
            }
            states[edge.rest] = State(ZERO, (ZERO, edge.top), "population")
        rests = [
            Total(dict.fromkeys((*edge.members, edge.rest), ONE), edge.top, always=len(edge.members) == 1)
            for edge in self.edges
        ]
        states = {id: state._replace(rate=rates[id]) for id, state in states.items()}
        return changed(self.model, states=states, totals=[*totals, *rests], pulses=pulses)

    def with_rests(self, values: Values, starts: np.ndarray) -> dict[str, np.ndarray]:
        """Starts shaped (states, points, starts), by name, and what each edge leaves of them."""
        named = dict(zip(self.box, starts, strict=True))
        known = {id: np.reshape(row, (-1, 1)) for id, row in values.items()} | named
        for edge in self.edges:
            rest, top = evaluate([edge.remainder, edge.top], known)
            named[edge.rest] = np.where(rest < 4 * np.finfo(float).eps * top, 0.0, rest)
        return named

    def starts(self, values: Values, shares: np.ndarray | None) -> np.ndarray:
        """Shaped (states, points, starts): the listed ones, or `shares` of the box put on the totals."""
        low, high = box_ends(self.box, values)
        if shares is None:
            assert self.start_list is not None
            listed = np.repeat(self.start_list.T[:, None], low.shape[1], axis=1)
            return off_singularities(self.model, self.box, values, listed)
        ids, totals, population = list(self.box), self.totals, self._few.population
        for edge in self._unit_sums[1]:
            if (self._few.high[[ids.index(id) for id in edge.members]].sum(axis=0) > 1).any():
                ids, totals = (
                    [*ids, edge.rest],
                    [*totals, Total(dict.fromkeys((*edge.members, edge.rest), ONE), ONE)],
                )
        extra = ((0, len(ids) - len(low)), (0, 0))
        return on_totals(
            np.pad(shares, extra),
            np.pad(low, extra),
            np.pad(high, extra, constant_values=1),
            np.pad(population, extra[0], constant_values=True),
            ids,
            totals,
            values,
        )[: len(low)]

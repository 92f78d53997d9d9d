"""States that are shares of a whole: the simplices and the edges that their orbits cannot leave."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecosweep.language.algebra import ONE, ZERO, add, multiply, negate, weighted_sum
from ecosweep.language.derivatives import divided_difference
from ecosweep.language.equations import TRACE
from ecosweep.language.expressions import SWITCHES, Expr, call, name, names, substitute, walk
from ecosweep.structure.totals import KEPT, free_rates
from ecosweep.structure.trials import Trials, cancels, depending, freed, gross

# With more candidates than this, only states that follow one another in the file are tried together.
_ALL_GROUPS_UP_TO = 8
# How far inside an edge the flow is asked whether it leaves.
_INSIDE = 1e-4
_TRIALS = 64


class Edge(NamedTuple):
    """The members add up to no more than `top`. What is left is a population like any other."""

    members: tuple[str, ...]
    top: Expr

    @property
    def rest(self) -> str:
        # A space keeps the name apart from any user's.
        return f"rest of {' '.join(self.members)}"

    @property
    def remainder(self) -> Expr:
        return add(self.top, negate(_sum(self.members)))


def _sum(ids: Sequence[str]) -> Expr:
    return weighted_sum(dict.fromkeys(ids, ONE), {id: name(id) for id in ids})


def in_unit_range(trials: Trials) -> list[str]:
    inside = (np.minimum(trials.low, trials.high) >= 0) & (np.maximum(trials.low, trials.high) <= 1)
    states = zip(trials.model.states.items(), inside.all(axis=1), strict=True)
    return [id for (id, state), fits in states if fits and state.kind != "angle"]


def _on(trials: Trials, edge: Edge, share: float = 1.0, *, wide: bool = False) -> np.ndarray:
    """States at which the members add up to this share of the top, many of them near its corners."""
    x, members = trials.states(_TRIALS, wide=wide), [trials.ids.index(id) for id in edge.members]
    parts = np.random.default_rng(3).random((len(members), _TRIALS, 1)) ** 4
    x[members] = share * trials.at([edge.top], x) * parts / parts.sum(axis=0)
    return x


def _change(trials: Trials, members: Sequence[str], *, of_states: bool) -> Expr:
    rates = freed([trials.model.states[id].rate for id in members], trials.ids, of_states=of_states)
    return weighted_sum(dict.fromkeys(members, ONE), dict(zip(members, rates, strict=True)))


def is_invariant(trials: Trials, edge: Edge) -> bool:
    change = _change(trials, edge.members, of_states=len(edge.members) > 1)
    return bool(cancels(trials, [change], _on(trials, edge, wide=True), KEPT).all())


def crossed(trials: Trials, edges: Sequence[Edge]) -> set[Edge]:
    """Of these edges of one state each, those that the first trial of `is_invariant` rules out.

    All are tried at once, since in a web each rate may be as large as the whole model.
    """
    if not edges:
        return set()
    x = np.repeat(trials.states(_TRIALS)[:, :1], len(edges), axis=1)
    own = [trials.ids.index(edge.members[0]) for edge in edges], np.arange(len(edges))
    x[own] = trials.at([edge.top for edge in edges], x[:, :1])[:, 0]
    rates = freed([state.rate for state in trials.model.states.values()], trials.ids, of_states=False)
    f, scale = (part[own] for part in np.split(trials.at([*rates, *gross(rates)], x), 2))
    return {edges[i] for i in np.flatnonzero((abs(f) > KEPT * scale).any(axis=1)).tolist()}


def may_repel(trials: Trials, edge: Edge) -> bool:
    rates = {id: trials.model.states[id].rate for id in edge.members}
    change = weighted_sum(dict.fromkeys(rates, ONE), rates)
    return not (trials.at([change], _on(trials, edge, 1 - _INSIDE)) > 0).all()


def moves(trials: Trials, id: str) -> bool:
    return bool(trials.at([_change(trials, [id], of_states=False)], trials.states(_TRIALS)).any())


def can_be_lost(trials: Trials, id: str) -> bool:
    """Whether the state stays at zero."""
    x, change = trials.states(_TRIALS), _change(trials, [id], of_states=False)
    usual, x[trials.ids.index(id)] = abs(trials.at([change], x)), TRACE
    return not (abs(trials.at([change], x)) > KEPT * usual).any()


def _groups(ids: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for size in range(2, len(ids) + 1):
        if len(ids) <= _ALL_GROUPS_UP_TO:
            yield from combinations(ids, size)
        else:
            yield from (tuple(ids[first : first + size]) for first in range(len(ids) - size + 1))


def unit_sums(trials: Trials, ids: Sequence[str]) -> list[Edge]:
    """The groups of these states that keep adding up to 1 once they do, and move meanwhile."""
    groups = list(_groups(ids))
    if not groups:
        return []
    # One trial of each group, all at once, leaves few to be tried in earnest.
    one = Trials(trials.model, trials.box, trials.values, most=1)
    member = np.array([[id in group for id in trials.ids] for group in map(set, groups)]).T[..., None]
    x = np.repeat(one.states(1, wide=False), len(groups), axis=1)
    x = np.where(member, x / (x * member).sum(axis=0), x)
    rates = list(free_rates(one).values())
    f, scale = (np.where(member, part, 0.0) for part in np.split(one.at([*rates, *gross(rates)], x), 2))
    found: list[Edge] = []
    for i in np.flatnonzero(abs(f.sum(axis=0)) <= KEPT * scale.sum(axis=0)):
        edge, free = Edge(groups[i], ONE), all(set(groups[i]).isdisjoint(e.members) for e in found)
        if free and is_invariant(trials, edge):
            own = [rates[trials.ids.index(id)] for id in edge.members]
            if not cancels(trials, own, _on(trials, edge), KEPT).all():
                found.append(edge)
    return found


def _vanishing(trials: Trials, roots: Sequence[Expr], edge: Edge) -> set[Expr]:
    varying = depending(roots, edge.members)
    nodes = [node for node in walk(roots) if node in varying and node.args and node.op not in SWITCHES]
    if not nodes:
        return set()
    trials, free = trials.jittered(), freed(nodes, trials.ids, of_states=False)
    on, inside = (trials.at(free, _on(trials, edge, share, wide=True)) for share in (1.0, 0.5))
    # By the median, as a trial may be near another zero of the node.
    zero = (
        abs(on) <= KEPT * np.maximum(abs(inside), np.median(abs(inside), axis=1, keepdims=True))
    ) & np.isfinite(on)
    return {
        node
        for node, flag in zip(nodes, zero.all(axis=(1, 2)) & inside.any(axis=(1, 2)), strict=True)
        if flag
    }


def names_its_rest(trials: Trials, edge: Edge) -> bool:
    """Whether the rates spell out what the members leave, as in `z = 1 - x - y`, so that it may be some."""
    rates = [trials.model.states[id].rate for id in edge.members]
    return any(
        node.op in ("+", "-")
        and all(part.op in ("+", "-", "name", "number") for part in walk([node]))
        and set(names([node])) == set(edge.members)
        for node in _vanishing(trials, rates, edge)
    )


def with_rests(trials: Trials, rates: dict[str, Expr], edges: Collection[Edge]) -> dict[str, Expr]:
    """With a rate for each edge's rest, which becomes a factor of all that vanishes on the edge.

    So `1 - x` keeps its digits however near to 1 the frequency comes.
    """
    rests = {edge.rest: negate(weighted_sum(dict.fromkeys(edge.members, ONE), rates)) for edge in edges}
    return _through_rests(trials, rates | rests, edges)


def jump_with_rests(trials: Trials, new: dict[str, Expr], edges: Collection[Edge]) -> dict[str, Expr]:
    """The same for the new values of a pulse."""
    moved = [edge for edge in edges if not new.keys().isdisjoint(edge.members)]
    return _through_rests(trials, new | {e.rest: substitute([e.remainder], new)[0] for e in moved}, edges)


def _through_rests(trials: Trials, rates: dict[str, Expr], edges: Collection[Edge]) -> dict[str, Expr]:
    roots = list(rates.values())
    vanishing = {edge: _vanishing(trials, roots, edge) for edge in edges}
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        new[node] = call(node.op, *(new[arg] for arg in node.args)) if node.args else node
        for edge, zeros in vanishing.items():
            if node in zeros and zeros.isdisjoint(node.args):
                *others, last = edge.members
                there = add(edge.top, negate(_sum(others) if others else ZERO))
                whole = substitute([new[node]], {edge.rest: edge.remainder})[0]
                slope = divided_difference(whole, last, there, name(edge.rest), edge.top)
                new[node] = multiply(negate(slope), name(edge.rest))
    return {id: new[rate] for id, rate in rates.items()}

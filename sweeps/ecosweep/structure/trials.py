"""Identities of the rates, tested at random states and at a sample of a study's points."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ecosweep.language.equations import Box, Equations, blended, box_ends
from ecosweep.language.expressions import Expr, Values, call, evaluate, in_bulk, name, number, rebuilt, walk

ARITHMETIC = ("+", "-", "*", "/", "^", "neg")
#: Half of the trials lie in the box. The others span this many decades either way, so that a term which is
#: negligible or switched off in the box has its say.
DECADES = 3.0


class _WithUnknowns(dict[str, Any]):
    def __init__(self, known: Values, trials: int) -> None:
        super().__init__(known)
        self.trials, self.random = trials, np.random.default_rng(2)

    def __missing__(self, id: str) -> np.ndarray:
        return self.random.uniform(0.2, 0.8, (self.trials, 1))


class Trials:
    """Arrays are shaped (states, trials, points)."""

    def __init__(self, model: Equations, box: Box, values: Values, *, most: int | None = None) -> None:
        """`values` has a number or a row for each parameter, of which `most` points are kept."""
        self.model, self.box, self.ids = blended(model), box, list(model.states)
        points = max(map(np.size, values.values()), default=1)
        # By the golden ratio, as an even stride would keep to one line of a grid.
        kept = (
            np.arange(points) if most is None or points <= most else np.arange(most) * 0.618034 % 1 * points
        )
        self.values = {id: row[kept.astype(int)] if np.ndim(row) else row for id, row in values.items()}
        self.low, self.high = box_ends(box, self.values)
        size = np.maximum(abs(self.low), abs(self.high))
        self.size = np.where(size > 0, size, 1.0)
        self.population = np.array([state.is_population for state in model.states.values()])

    def jittered(self) -> "Trials":
        """At other values of the same signs, where no coincidence among the parameters holds."""
        random = np.random.default_rng(1)
        return Trials(
            self.model, self.box, {id: v * random.uniform(0.8, 1.2) for id, v in self.values.items()}
        )

    def states(self, count: int, *, wide: bool = True) -> np.ndarray:
        """The same shares of the box at every point, so that no point's trials depend on its company."""
        shares, decades = np.random.default_rng(0).uniform(0.02, 0.98, (2, len(self.ids), count, 1))
        width = np.where(self.high != self.low, self.high - self.low, self.size)
        x = self.low[:, None] + width[:, None] * shares
        return x * 10 ** (DECADES * (2 * decades - 1) * (np.arange(count)[:, None] % 2) * wide)

    def at(self, roots: Sequence[Expr], x: np.ndarray) -> np.ndarray:
        """The expressions at these states. The time and each of `freed`'s unknowns take random values."""
        known = _WithUnknowns(self.values | dict(zip(self.ids, x, strict=True)), x.shape[1])
        return np.array([np.broadcast_to(value, x.shape[1:]) for value in evaluate(roots, known)], float)


def depending(roots: Sequence[Expr], ids: Collection[str]) -> set[Expr]:
    """The nodes that depend on any of these names."""
    found = {name(id) for id in ids}
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def freed(roots: Sequence[Expr], states: Collection[str], *, of_states: bool) -> list[Expr]:
    """With an unknown for each function of time, and perhaps of the states.

    No trial may fall in a short season, or beyond a threshold. What holds whatever they give holds there too.
    """
    return list(_freed(tuple(roots), tuple(states), of_states))


# A survey asks for the same few again and again.
@lru_cache(maxsize=4)
def _freed(roots: tuple[Expr, ...], states: tuple[str, ...], of_states: bool) -> Sequence[Expr]:
    nodes = list(walk(roots))
    if all(not node.args or node.op in ARITHMETIC for node in nodes):
        return roots
    of_state, of_time = depending(roots, states), depending(roots, ["t"])
    new: dict[Expr, Expr] = {}
    for node in nodes:
        if not node.args or node.op in ARITHMETIC or not (of_states if node in of_state else node in of_time):
            new[node] = rebuilt(node, new)
            continue
        args, unknown = [new[arg] for arg in node.args], name(f"unknown {len(new)}")
        if node.op == "where":
            new[node] = call(
                "+", call("*", unknown, args[1]), call("*", call("-", number(1), unknown), args[2])
            )
        elif node.op in ("min", "max", "abs"):  # these have the unit of their arguments
            new[node] = call("*", unknown, call("+", call("abs", args[0]), call("abs", args[-1])))
        else:
            new[node] = unknown
    return [new[root] for root in roots]


def gross(roots: Sequence[Expr]) -> list[Expr]:
    """The sums of the magnitudes of their terms, of which rounding error is a share."""
    return list(_gross(tuple(roots)))


@lru_cache(maxsize=4)
@in_bulk()
def _gross(roots: tuple[Expr, ...]) -> Sequence[Expr]:
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = [new[arg] for arg in node.args]
        if node.op in ("+", "-", "*"):
            new[node] = call("*" if node.op == "*" else "+", *args)
        elif node.op == "/":
            new[node] = call("/", args[0], call("abs", node.args[1]))
        else:
            new[node] = args[0] if node.op == "neg" else call("abs", node)
    return [new[root] for root in roots]


def cancels(trials: Trials, roots: Sequence[Expr], x: np.ndarray, share: float) -> np.ndarray:
    """By (root, point): whether it is no more than that share of its terms, wherever it is a number."""
    value, scale = np.split(trials.at([*roots, *gross(roots)], x), 2)
    return ~(abs(value) > share * scale).any(axis=1) & np.isfinite(value).any(axis=(1, 2))[:, None]

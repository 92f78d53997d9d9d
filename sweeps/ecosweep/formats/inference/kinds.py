"""Which states of a file are populations, and which are angles. The file does not say."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ecosweep.language.equations import TRACE, VANISHED
from ecosweep.language.expressions import Expr, Values, call, evaluate, name, names, walk

_TRIALS = 256
# How far below zero a state is tried, in its own sizes.
_DEPTHS = np.geomspace(1e-6, 1e6, 49)[:, None]


class Evidence(NamedTuple):
    """What the file does say."""

    rates: dict[str, Expr]
    parameters: dict[str, float]
    initial: dict[str, float]
    #: The limits of the plot, for the states on its axes.
    windows: dict[str, tuple[float, float]]
    #: The states that the file takes modulo 2 pi.
    folded: Collection[str]
    duration: float
    #: Whether it is a map, whose `rates` are the states' next values.
    discrete: bool = False
    #: Whether the duration is only a guess.
    open_ended: bool = False
    #: The states that it declares to be amounts of something.
    species: Collection[str] = ()


class Kinds:
    """Judged from the rates at random states, and at `values`: a number or a row for each parameter."""

    def __init__(self, evidence: Evidence, values: Values) -> None:
        self._evidence, self._rates = evidence, evidence.rates
        trials = max([_TRIALS, *(np.size(row) for row in values.values())])
        random = np.random.default_rng(0)
        self._values = {id: np.resize(row, trials) for id, row in values.items()}
        self._values["t"] = 10 ** random.uniform(-1, 3, trials)
        with np.errstate(all="ignore"):
            # States over four decades round their initial values.
            self._sizes = {
                id: (abs(x) or 1.0) * 10 ** random.uniform(-2, 2, trials)
                for id, x in evidence.initial.items()
            }
            self._signs = {id: random.choice([-1.0, 1.0], trials) for id in self._rates}
            shares = {id: random.random(trials) for id in self._rates}
            self._all_shares = evidence.discrete and self._keeps_the_unit_cube(shares)
            self._sizes = shares if self._all_shares else self._sizes
            self.angles = self._angles()
            self.positive = self._never_negative(self.angles)
            self.mortal = self._can_die_out()
            #: Those that never cross zero, but have a life of their own below it.
            self.two_sided = self._two_sided()
            if self.two_sided:
                self.positive = self._never_negative(self.angles | self.two_sided)
                self.mortal = self._can_die_out()

    def guess(self, id: str) -> tuple[str, str]:
        """The kind, and the reason for it."""
        if id in self.angles:
            return "angle", "the rates repeat when it grows by 2 pi"
        if id in self.two_sided:
            return "real", "it never crosses zero, but the rates hold it on either side"
        if id not in self.positive:
            return "real", "it may be negative"
        # A gating variable stays positive too, but beside a voltage it is no population.
        if not self.mortal and len(self.positive) < len(self._rates):
            return "real", "nothing in the model can die out"
        return "population", "it can die out" if id in self.mortal else "it stays positive"

    def is_share(self, id: str) -> bool:
        """Whether the state stays between 0 and 1."""
        if self._evidence.discrete:
            return self._all_shares and id not in self.two_sided
        return id in self.positive and not (self._rate(id, {id: 1.0}, self.positive) > 0).any()

    def _keeps_the_unit_cube(self, shares: Values) -> bool:
        """Whether a map starts in it and stays there, as the logistic map does."""
        after = evaluate(list(self._rates.values()), {**self._values, **shares})
        return all(np.all((x >= 0) & (x <= 1)) for x in (*after, *self._evidence.initial.values()))

    def _trial(self, positive: Collection[str]) -> dict[str, Any]:
        return self._values | {
            id: x if id in positive else x * self._signs[id] for id, x in self._sizes.items()
        }

    def _rate(self, id: str, held: dict[str, float], positive: Collection[str]) -> np.ndarray:
        rate = np.atleast_1d(evaluate([self._rates[id]], self._trial(positive) | held)[0])
        return np.where(abs(rate) < VANISHED, 0.0, rate)[~np.isnan(rate)]

    def _never_negative(self, others: Collection[str]) -> set[str]:
        """The largest set of states of which none falls through zero while the others are positive."""
        kept = set()
        for id, start in self._evidence.initial.items():
            # People leave a margin below a population's zero, but a smaller one than this.
            low, high = self._evidence.windows.get(id, (0.0, 1.0))
            if start >= 0 and low > -high / 2 and id not in others and self._rates[id].op != "number":
                kept.add(id)

        def falls(id: str) -> bool:
            # A map can leap below zero from anywhere.
            places: list[dict[str, float]] = [{id: TRACE}, *[{}] * self._evidence.discrete]
            return any((self._rate(id, held, kept) < 0).any() for held in places)

        while falling := set(filter(falls, kept)):
            kept -= falling
        return kept

    def _can_die_out(self) -> set[str]:
        """Those that stay at zero: alone, or together, as the stages of one species do."""

        def fed(id: str, absent: Collection[str]) -> bool:
            return bool(self._rate(id, dict.fromkeys(absent, TRACE), self.positive).any())

        absent = set(self.positive)
        while replenished := {id for id in absent if fed(id, absent)}:
            absent -= replenished
        return absent | {id for id in self.positive if not fed(id, [id])}

    def _two_sided(self) -> set[str]:
        """A population has no negative side, so none is assumed where that could hide an attractor."""
        ids = self.mortal.difference(self._evidence.species)
        alone = {id for id in ids if not self._rate(id, {id: TRACE}, self.positive).any()}
        # A power that can be swept has no value below zero.
        trial = self._trial(self.positive)
        trial |= {id: trial[id] * (1 + 1e-9) for id in self._evidence.parameters if id in trial}
        groups = [*({id} for id in alone), *filter(None, [ids - alone])]
        held = [group for group in groups if self._is_held_below_zero(group, trial)]
        mirrored = [group for group in groups if self._keeps_its_form(group, -1, self._rates, trial)]
        # An orbit's mirror image is an orbit too. That says little of a state that only fades or grows.
        found = set().union(*(g for g in mirrored if not self._keeps_its_form(g, 2, self._rates, trial)))
        # Without that symmetry it may be a weak Allee effect, if something lives on it or it is plotted so.
        consumers = alone.difference(*held)
        for group in held:
            plotted = any(self._evidence.windows.get(id, (-1, 0))[0] >= 0 for id in group)
            if not plotted and self._keeps_its_form(group, -1, consumers, trial):
                found |= group
        return found.union(*mirrored) if found or len(self.positive) < len(self._rates) else found

    def _keeps_its_form(self, group: set[str], factor: float, ids: Collection[str], trial: Values) -> bool:
        """Whether the equations of `ids` stay as they are when the group's states are multiplied so."""
        scaled = {**trial, **{id: factor * trial[id] for id in group}}

        def is_kept(id: str) -> bool:
            before, after = (evaluate([self._rates[id]], values)[0] for values in (trial, scaled))
            return bool(np.isclose(after, before * (factor if id in group else 1), 1e-9, 0).mean() > 0.98)

        return all(map(is_kept, sorted(ids, key=lambda id: id not in group)))

    def _is_held_below_zero(self, group: set[str], trial: Values) -> bool:
        """Whether it can move away from zero there, and is turned back farther out, with no pole between."""
        values = {id: row[:: max(len(row) // _TRIALS, 1)] for id, row in trial.items()}
        below = {id: -_DEPTHS * values[id] for id in group}
        rates = [self._rates[id] for id in below]
        divisors = [node.args[1] for node in walk(rates) if node.op == "/"]
        found = np.broadcast_arrays(*evaluate(rates + divisors, values | below), *below.values())
        pairs = zip(below.values(), found, strict=False)
        outward = sum(x * (new - x * self._evidence.discrete) for x, new in pairs)
        signs = np.sign(found[len(rates) : len(rates) + len(divisors)]).reshape(-1, *np.shape(outward))
        sound = ~np.isnan(outward).any(axis=0) & (signs == signs[:, :1]).all(axis=(0, 1))
        return bool((sound & (np.max(outward, axis=0) > 0) & (np.asarray(outward)[-1] < 0)).any())

    def _angles(self) -> set[str]:
        rates, values = list(self._rates.values()), self._trial(())
        if self._evidence.discrete:
            rates = [call("-", new, name(id)) for id, new in self._rates.items()]
        angles = set(self._evidence.folded) - set(names(rates))
        here = evaluate(rates, values)
        for id in self._rates.keys() & names(
            node for node in walk(rates) if node.op in ("sin", "cos", "tan")
        ):
            there = evaluate(rates, values | {id: values[id] + 2 * np.pi})
            alike = (
                np.isclose(a, b, rtol=1e-7, atol=0, equal_nan=True) for a, b in zip(here, there, strict=True)
            )
            # Rounding spoils a few trials, where terms cancel.
            if all(np.mean(trials) > 0.98 for trials in alike):
                angles.add(id)
        return angles

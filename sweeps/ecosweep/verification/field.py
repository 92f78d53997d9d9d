"""A model's rates in the coordinates that are integrated, the same for all models of one form."""

from __future__ import annotations

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ecosweep.language.cancellation import without_cancellation
from ecosweep.language.equations import Equations, landing
from ecosweep.language.expressions import Expr, call, name, walk
from ecosweep.verification.wide import Wide, evaluate_wide

#: The logarithm that stands for an exact zero.
ABSENT = -1e8
#: Beyond this logit `1 - x` loses its digits, so a frequency keeps the logit's rate that it had there.
NEARLY_FIXED = 16.0
#: An emptied population with a per-capita rate above this has an inflow. It keeps the second logarithm.
FED, REMNANT = 1e20, -25.0


class Setting(NamedTuple):
    """The numbers of one orbit's field."""

    constants: Any
    unit: Any
    #: States that stay on the edge where they are.
    held: Any
    #: The orbit is kept on `weights @ states = totals`.
    weights: Any
    totals: Any


class Form(NamedTuple):
    #: In `t`, `x 0`, `x 1`, ... and `c 0`, `c 1`, ...
    rates: tuple[Expr, ...]
    #: For each state "log", "logit" or "linear".
    scales: tuple[str, ...]
    #: Each pulse's new values, in the same names; None for a state that it leaves alone.
    jumps: tuple[tuple[Expr | None, ...], ...] = ()
    discrete: bool = False

    def are(self, *scales: str) -> np.ndarray:
        return np.isin(self.scales, scales)

    def _wide(self, y: Any, unit: Any, xp: Any) -> list[Wide]:
        def state(i: int, scale: str) -> Wide:
            if scale == "linear":
                return Wide(y[i] * unit[i])
            return Wide(unit[i], y[i]) if scale == "log" else Wide(1.0, -xp.logaddexp(0.0, -y[i]))

        return [state(i, scale) for i, scale in enumerate(self.scales)]

    def states(self, y: Any, unit: Any, xp: Any = np) -> Any:
        return xp.stack([state.value(xp) for state in self._wide(y, unit, xp)])

    def coordinates(self, x: np.ndarray, unit: np.ndarray) -> np.ndarray:
        curved = np.log(x / unit) - np.where(self.are("logit"), np.log1p(-x), 0.0)
        return np.where(self.are("linear"), x / unit, np.clip(curved, ABSENT, -ABSENT))

    def slopes(self, x: Any, unit: Any) -> list[Any]:
        """The derivative of each state by its coordinate."""
        return [
            unit[i] if scale == "linear" else x[i] if scale == "log" else x[i] * (1 - x[i])
            for i, scale in enumerate(self.scales)
        ]

    def on_totals(self, y: Any, setting: Setting, xp: Any = np) -> Any:
        """Rounding errors in a total can grow, so the rates are only ever taken on it."""
        for weights, total in zip(setting.weights, setting.totals, strict=True):
            x = self.states(y, setting.unit, xp)
            excess = sum(w * xi for w, xi in zip(weights, x, strict=True)) - total
            slope = sum(w * w * s for w, s in zip(weights, self.slopes(x, setting.unit), strict=True))
            shift = excess / xp.maximum(slope, 1e-6 * xp.abs(total * xp.abs(weights).max()) + 1e-300)
            y = xp.stack([yi - w * shift for yi, w in zip(y, weights, strict=True)])
        return y

    def _known(self, t: Any, y: Any, setting: Setting, xp: Any) -> tuple[list[Any], dict[str, Wide]]:
        """The coordinates at which expressions are evaluated, and the values of their names there."""
        y = [xp.minimum(y[i], NEARLY_FIXED) if s == "logit" else y[i] for i, s in enumerate(self.scales)]
        known = {f"x {i}": x for i, x in enumerate(self._wide(y, setting.unit, xp))} | {"t": Wide(t)}
        return y, known | {f"c {i}": Wide(c) for i, c in enumerate(setting.constants)}

    def jumped(self, pulse: int, t: Any, y: Any, setting: Setting, xp: Any = np) -> Any:
        """The coordinates after a pulse. A population that it takes to zero or below is `ABSENT`."""
        near, known = self._known(t, y, setting, xp)
        rows, values = list(y), {i: new for i, new in enumerate(self.jumps[pulse]) if new is not None}
        for i, new in zip(values, evaluate_wide([*values.values()], known, xp), strict=True):
            row = new.value(xp) / setting.unit[i]
            if self.scales[i] != "linear":
                row = xp.where(new.digits <= 0, ABSENT, xp.log(new.digits / setting.unit[i]) + new.log)
                if self.scales[i] == "logit":
                    row -= xp.log(xp.maximum(-xp.expm1(row), 1e-300))
                    row += xp.where(row > NEARLY_FIXED / 2, y[i] - near[i], 0.0)
                # Nothing comes of nothing.
                row = xp.where(
                    (y[i] < ABSENT / 2) & (row < ABSENT / 100), ABSENT, xp.clip(row, ABSENT, -ABSENT)
                )
            rows[i] = xp.broadcast_to(xp.where(setting.held[i], y[i], row), xp.shape(y[i]))
        return self.on_totals(xp.stack(rows), setting, xp)

    def pulsed(self, pulse: int, t: Any, y: Any, setting: Setting, xp: Any = np) -> Any:
        """The same within a flow, which may refill such a population faster than any step could follow."""
        after = self.jumped(pulse, t, y, setting, xp)
        return xp.where(
            (after < ABSENT / 2) & (self.velocity(t, after, setting, xp) > FED), y + REMNANT, after
        )

    def velocity(self, t: Any, y: Any, setting: Setting, xp: Any = np) -> Any:
        """Of coordinates shaped (states, ...)."""
        y, known = self._known(t, self.on_totals(y, setting, xp), setting, xp)
        rows = []
        for i, rate in enumerate(evaluate_wide(self.rates, known, xp)):
            if self.scales[i] != "linear":
                free = xp.logaddexp(0.0, y[i]) if self.scales[i] == "logit" else 0.0
                rate = Wide(rate.digits, rate.log - known[f"x {i}"].log + free)
            row = xp.where(setting.held[i], 0.0, rate.value(xp) / setting.unit[i])
            rows.append(xp.broadcast_to(row, xp.shape(y[i])))
        return xp.stack(rows)


def form_of(model: Equations, scales: tuple[str, ...]) -> tuple[Form, list[Expr]]:
    """The form, and its constants as expressions of the parameters."""
    rates = without_cancellation(model)
    values = [without_cancellation(landing(model, pulse)) for pulse in model.pulses]
    varying = {name(id): name(f"x {i}") for i, id in enumerate(model.states)} | {name("t"): name("t")}
    constants: dict[Expr, Expr] = {}

    def renamed(node: Expr) -> Expr:
        if node in varying or node.op == "number":
            return varying.get(node, node)
        return constants.setdefault(node, name(f"c {len(constants)}"))

    for node in walk(chain(rates, *values)):
        if any(arg in varying for arg in node.args):
            varying[node] = call(node.op, *map(renamed, node.args))
    jumps = tuple(
        tuple(renamed(new) if id in pulse.set else None for id, new in zip(model.states, row, strict=True))
        for pulse, row in zip(model.pulses, values, strict=True)
    )
    return Form(tuple(map(renamed, rates)), scales, jumps, model.discrete), list(constants)

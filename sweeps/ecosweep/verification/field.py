"""A model's rates in the coordinates that are integrated, the same for all models of one form."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ecosweep.language.cancellation import without_cancellation
from ecosweep.language.equations import Equations
from ecosweep.language.expressions import Expr, call, name, walk
from ecosweep.verification.wide import Wide, evaluate_wide

#: The logarithm that stands for an exact zero.
ABSENT = -1e8
#: Beyond this logit `1 - x` loses its digits, so a frequency keeps the logit's rate that it had there.
NEARLY_FIXED = 16.0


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

    def velocity(self, t: Any, y: Any, setting: Setting, xp: Any = np) -> Any:
        """Of coordinates shaped (states, ...)."""
        y = self.on_totals(y, setting, xp)
        y = [xp.minimum(y[i], NEARLY_FIXED) if s == "logit" else y[i] for i, s in enumerate(self.scales)]
        states = self._wide(y, setting.unit, xp)
        known = {f"x {i}": x for i, x in enumerate(states)} | {"t": Wide(t)}
        known |= {f"c {i}": Wide(c) for i, c in enumerate(setting.constants)}
        rows = []
        for i, rate in enumerate(evaluate_wide(self.rates, known, xp)):
            if self.scales[i] != "linear":
                free = xp.logaddexp(0.0, y[i]) if self.scales[i] == "logit" else 0.0
                rate = Wide(rate.digits, rate.log - states[i].log + free)
            row = xp.where(setting.held[i], 0.0, rate.value(xp) / setting.unit[i])
            rows.append(xp.broadcast_to(row, xp.shape(y[i])))
        return xp.stack(rows)


def form_of(model: Equations, scales: tuple[str, ...]) -> tuple[Form, list[Expr]]:
    """The form, and its constants as expressions of the parameters."""
    rates = without_cancellation(model)
    varying = {name(id): name(f"x {i}") for i, id in enumerate(model.states)} | {name("t"): name("t")}
    constants: dict[Expr, Expr] = {}

    def renamed(node: Expr) -> Expr:
        if node in varying or node.op == "number":
            return varying.get(node, node)
        return constants.setdefault(node, name(f"c {len(constants)}"))

    for node in walk(rates):
        if any(arg in varying for arg in node.args):
            varying[node] = call(node.op, *map(renamed, node.args))
    return Form(tuple(map(renamed, rates)), scales), list(constants)

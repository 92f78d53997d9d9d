"""The swept range as a unit interval or square, so that every tolerance is a share of the window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ecosweep.expressions import Expr, call, name, number

if TYPE_CHECKING:
    from ecosweep.study import Study


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    log: bool

    def share(self, value: np.ndarray) -> np.ndarray:
        if self.log:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value(self, share: np.ndarray) -> np.ndarray:
        if self.log:
            return self.low ** (1 - share) * self.high**share
        return self.low * (1 - share) + self.high * share

    def expression(self) -> Expr:
        """The parameter, with its name standing for its share."""
        if self.log:
            exponent = call("*", number(np.log(self.high / self.low)), name(self.name))
            return call("*", number(self.low), call("exp", exponent))
        return call("+", number(self.low), call("*", number(self.high - self.low), name(self.name)))


@dataclass(frozen=True)
class Window:
    study: Study
    axes: tuple[Axis, ...]
    fixed: dict[str, float]

    def values(self, shares: np.ndarray) -> dict[str, Any]:
        """Every parameter, at points given as rows of shares."""
        return self.fixed | {axis.name: axis.value(shares[:, i]) for i, axis in enumerate(self.axes)}

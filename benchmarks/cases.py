"""The maps that are timed, with their equations as a user would hand them to another tool.

Each model is written twice: as printed, in densities, and as a careful user would, in their logarithms with
what depends on the parameters alone hoisted. Both take `exp`, so that JAX, heyoka, numba and C all get the
same arithmetic.
"""

import csv
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ecokernels.codes import Kind

STARTS = 16
# Absolute, in the logarithms, and so relative in the densities.
TOLERANCE = 1e-6
HERE = Path(__file__).parent
POINTS = HERE.parent / "tests" / "data" / "points"

Rates = Callable[[Any, Any], tuple]


RODENTS = 4.05, 0.054, 0.0023, 118.7, 600.7, 1.0


def koehnke_as_printed(exp: Callable, y: Any, p: Any) -> tuple:
    (U, V), (nu, C), (r, c, e, beta, gamma, m) = y, p, RODENTS
    g = U / (1 + (U / C) ** nu)
    f = beta * gamma * g / (beta * g + gamma)
    return r * U - c * U**2 - f * V, e * f * V - m * V


def blyuss_as_printed(exp: Callable, y: Any, p: Any) -> tuple:
    (u, v), (b, a) = y, p
    return u * (1 - u) - a * v * exp(-v / u), b * v * exp(-v / u) - v


def hastings_powell_as_printed(exp: Callable, state: Any, p: Any) -> tuple:
    x, y, z = state
    f, g = 5 * x / (1 + p[0] * x), 0.1 * y / (1 + 2 * y)
    return x * (1 - x) - f * y, f * y - g * z - 0.4 * y, g * z - 0.01 * z


def koehnke(exp: Callable) -> Rates:
    r, c, e, beta, gamma, m = RODENTS

    def rates(y: Any, p: Any) -> tuple:
        U = exp(y[0])
        f_over_U = beta * gamma / (gamma + beta * U + gamma * exp(p[0] * (y[0] - p[1])))
        return r - c * U - exp(y[1]) * f_over_U, e * f_over_U * U - m

    return rates


def blyuss(exp: Callable) -> Rates:
    def rates(y: Any, p: Any) -> tuple:
        z = exp(y[1] - y[0])
        response = exp(-z)
        return 1.0 - exp(y[0]) - p[1] * z * response, p[0] * response - 1.0

    return rates


def hastings_powell(exp: Callable) -> Rates:
    def rates(y: Any, p: Any) -> tuple:
        prey, predator = exp(y[0]), exp(y[1])
        f, g = 5.0 / (1.0 + p[0] * prey), 0.1 / (1.0 + 2.0 * predator)
        return 1.0 - prey - f * predator, f * prey - g * exp(y[2]) - 0.4, g * predator - 0.01

    return rates


@dataclass(frozen=True)
class Case:
    name: str
    model: str  # ecosweep's bundled model with the same equations
    as_printed: Callable[[Callable, Any, Any], tuple]
    equations: Callable[[Callable], Rates]
    window: Mapping[str, tuple[float, float]]
    box: Mapping[str, tuple[float, float]]
    side: int  # grid points along each axis, at full size
    known: Path  # points whose regimes are known
    logged: tuple[str, ...] = ()  # the parameters that `equations` takes as logarithms

    def starts(self) -> np.ndarray:
        """Densities, shape (STARTS, states). They are those that ecosweep draws by default."""
        low, high = np.transpose(list(self.box.values()))
        return scipy.stats.qmc.scale(scipy.stats.qmc.Sobol(len(low), rng=0).random(STARTS), low, high)

    def study(self, **keys: Any) -> Any:
        import ecosweep

        return ecosweep.Study(self.model, starts={"count": STARTS, "box": dict(self.box)}, **keys)

    def sweep(self, side: int) -> dict[str, dict[str, float]]:
        return {name: {"from": low, "to": high, "points": side} for name, (low, high) in self.window.items()}

    def pairs(self, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Every start at each point, as y and p for `equations`, with the pairs along their second axis."""
        p = np.array([np.log(values[name]) if name in self.logged else values[name] for name in self.window])
        y = np.tile(np.log(self.starts()).T, p.shape[1])
        return np.ascontiguousarray(y), np.repeat(p, STARTS, axis=1)

    def stretches(self, side: int, pairs: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Endless runs of neighbours on the grid, spread evenly over it.

        A slow rival cannot do the whole grid. Neighbours take about as many steps as each other, so a
        batch of them wastes less time on waiting than a random one would.
        """
        axes = {name: np.linspace(*ends, side) for name, ends in self.window.items()}
        shape, places = (side,) * len(axes), scipy.stats.qmc.Sobol(len(axes), rng=0)
        while True:
            for place in places.random(64):
                first = np.ravel_multi_index(tuple((place * side).astype(int)), shape)
                run = np.unravel_index((first + np.arange(pairs // STARTS)) % math.prod(shape), shape)
                yield self.pairs({name: axes[name][index] for name, index in zip(axes, run, strict=True)})

    def reference(self, every: int = 1) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The points whose regimes are known, and those regimes."""
        rows = list(csv.DictReader(self.known.read_text().splitlines()))[::every]
        regimes = [sum(Kind[word.upper()] for word in row["regime"].split("+")) for row in rows]
        return {name: np.array([float(row[name]) for row in rows]) for name in self.window}, np.array(regimes)


CASES = {
    case.name: case
    for case in [
        Case(
            "koehnke-fig3",
            "koehnke",
            koehnke_as_printed,
            koehnke,
            window={"nu": (0.5, 2.5), "C": (10, 50)},
            box={"U": (1, 75), "V": (0.005, 0.3)},
            side=192,
            known=POINTS / "koehnke-fig3.csv",
            logged=("C",),
        ),
        Case(
            "blyuss-fig3a",
            "blyuss",
            blyuss_as_printed,
            blyuss,
            window={"b": (0.02, 3), "a": (0.1, 8)},
            box={"u": (0.01, 1), "v": (0.01, 1)},
            side=192,
            known=POINTS / "blyuss-fig3a.csv",
        ),
        Case(
            "hastings-powell",
            "hastings-powell",
            hastings_powell_as_printed,
            hastings_powell,
            window={"b1": (2, 3)},
            box={"x": (0.1, 1), "y": (0.05, 0.5), "z": (5, 12)},
            side=64,
            known=HERE / "hastings-powell.csv",
        ),
    ]
}

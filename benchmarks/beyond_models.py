"""Chaotic, stiff and many-species models, as text for ecosweep and as functions of logarithms for rivals."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

#: By a web's size. Each study takes seconds, so that reading the model and making the store count for little.
SIDES = {8: 96, 16: 96, 32: 28, 64: 20}
#: From a library (for `exp`, `cos` and arrays), the time, the logarithms and the swept values.
Rates = Callable[[Any, Any, Any, Any], Any]


@dataclass(frozen=True)
class Work:
    rates: Mapping[str, str]
    parameters: Mapping[str, float]
    box: Mapping[str, tuple[float, float]]
    window: Mapping[str, tuple[float, float]]
    side: int
    log_rates: Rates
    more: Mapping[str, Any] = field(default_factory=dict)
    rivals: tuple[str, ...] = ("diffrax",)

    def study(self, side: int | None = None) -> Any:
        import ecosweep

        model = ecosweep.Model(self.rates, parameters=self.parameters, starts=self.box, **self.more)
        sweep = {id: {"from": a, "to": b, "points": side or self.side} for id, (a, b) in self.window.items()}
        return ecosweep.Study(model, sweep=sweep, starts=16, attractors=8, device="cpu")


def food_chain() -> Work:
    """Hastings and Powell 1991."""

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> tuple:
        prey, predator = xp.exp(y[0]), xp.exp(y[1])
        f, g = 5.0 / (1.0 + p[0] * prey), 0.1 / (1.0 + 2.0 * predator)
        return 1.0 - prey - f * predator, f * prey - g * xp.exp(y[2]) - 0.4, g * predator - 0.01

    return Work(
        {"x": "x*(1 - x) - f*y", "y": "f*y - g*z - 0.4*y", "z": "g*z - 0.01*z"},
        {"b1": 3},
        {"x": (0.1, 1), "y": (0.05, 0.5), "z": (5, 12)},
        {"b1": (2, 3)},
        288,
        log_rates,
        {"definitions": {"f": "5*x/(1 + b1*x)", "g": "0.1*y/(1 + 2*y)"}},
        ("diffrax", "heyoka"),
    )


def measles() -> Work:
    """A seasonal SEIR model, with the rates a year of Olsen and Schaffer 1990."""

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> tuple:
        beta = 1800.0 * (1.0 + p[0] * xp.cos(2 * math.pi * t))
        return (
            0.02 * xp.exp(-y[0]) - 0.02 - beta * xp.exp(y[2]),
            beta * xp.exp(y[0] + y[2] - y[1]) - 35.86,
            35.84 * xp.exp(y[1] - y[2]) - 100.02,
        )

    return Work(
        {"S": "0.02*(1 - S) - beta*S*I", "E": "beta*S*I - 35.86*E", "I": "35.84*E - 100.02*I"},
        {"season": 0.28},
        {"S": (0.04, 0.08), "E": (1e-4, 1e-3), "I": (1e-4, 1e-3)},
        {"season": (0.2, 0.32)},
        32,
        log_rates,
        {"definitions": {"beta": "1800*(1 + season*cos(2*pi*t))"}, "forcing_period": 1},
        ("diffrax", "heyoka"),
    )


def competitors() -> Work:
    """The four of Vano et al. 2006, with their competition scaled."""
    r = (1.0, 0.72, 1.53, 1.27)
    a = [[0, 1.09, 1.52, 0], [0, 0, 0.44, 1.36], [2.33, 0, 0, 0.47], [1.21, 0.51, 0.35, 0]]

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> tuple:
        x = [xp.exp(each) for each in y]
        others = [sum(w * xj for w, xj in zip(row, x, strict=True) if w) for row in a]
        return tuple(r[i] * (1.0 - x[i] - p[0] * others[i]) for i in range(4))

    def rate(i: int) -> str:
        return f"{r[i]}*N{i}*(1 - N{i} - s*({' + '.join(f'{w}*N{j}' for j, w in enumerate(a[i]) if w)}))"

    rates = {f"N{i}": rate(i) for i in range(4)}
    box = dict.fromkeys(rates, (0.05, 0.6))
    return Work(rates, {"s": 1}, box, {"s": (0.8, 1.03)}, 128, log_rates, rivals=("diffrax", "heyoka"))


def seasons() -> Work:
    """Prey with a seasonal growth rate, after Rinaldi, Muratori and Kuznetsov 1993: tori as well as chaos."""
    year = 2 * math.pi

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> tuple:
        prey, growth = xp.exp(y[0]), 1.0 + p[0] * xp.sin(year * t)
        f = 2.0 / (p[1] + prey)
        return year * (growth * (1.0 - prey) - f * xp.exp(y[1])), year * (f * prey - 1.0)

    return Work(
        {"x": "2*pi*((1 + eps*sin(2*pi*t))*x*(1 - x) - f*y)", "y": "2*pi*(f*y - y)"},
        {"eps": 0.3, "b": 0.3},
        {"x": (0.05, 1), "y": (0.05, 0.5)},
        {"eps": (0.02, 1), "b": (0.15, 0.45)},
        24,
        log_rates,
        {"definitions": {"f": "2*x/(b + x)"}, "forcing_period": 1},
        ("diffrax", "heyoka"),
    )


def chemostat() -> Work:
    """A nutrient, an alga and a grazer, of which the nutrient turns over 1,000 times as fast."""

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> tuple:
        nutrient, alga = xp.exp(y[0]), xp.exp(y[1])
        uptake, grazing = 2.0 / (0.5 + nutrient), 1.0 / (0.3 + alga)
        return (
            1000.0 * (p[0] / nutrient - 1.0 - uptake * alga),
            uptake * nutrient - 0.2 - grazing * xp.exp(y[2]),
            0.6 * grazing * alga - p[1],
        )

    return Work(
        {"R": "1000*(supply - R - u*A)", "A": "A*(u - 0.2) - g*Z", "Z": "Z*(0.6*g - m)"},
        {"supply": 1, "m": 0.3},
        dict.fromkeys("RAZ", (0.05, 1)),
        {"supply": (0.1, 3), "m": (0.15, 0.55)},
        48,
        log_rates,
        {"definitions": {"u": "2*R/(0.5 + R)", "g": "A/(0.3 + A)"}},
        ("numbalsoda", "heyoka"),
    )


def slow_fast() -> Work:
    """Rosenzweig and MacArthur's model with a predator 1,000 times slower than its prey."""

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> tuple:
        prey = xp.exp(y[0])
        return 1000.0 * (1.0 - prey / p[0] - xp.exp(y[1]) / (1.0 + prey)), prey / (1.0 + prey) - p[1]

    return Work(
        {"N": "1000*N*(1 - N/K - P/(1 + N))", "P": "P*(N/(1 + N) - m)"},
        {"K": 3, "m": 0.4},
        {"N": (0.1, 3), "P": (0.1, 2)},
        {"K": (0.5, 6), "m": (0.2, 0.8)},
        144,
        log_rates,
        rivals=("numbalsoda", "heyoka"),
    )


def oregonator() -> Work:
    """Field and Noyes 1974."""

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> tuple:
        x, bromide = xp.exp(y[0]), xp.exp(y[1])
        return (
            77.27 * (xp.exp(y[1] - y[0]) - bromide + 1.0 - 8.375e-6 * x),
            (p[0] * xp.exp(y[2] - y[1]) - 1.0 - x) / 77.27,
            p[1] * (xp.exp(y[0] - y[2]) - 1.0),
        )

    return Work(
        {"x": "77.27*(y - x*y + x - 8.375e-6*x^2)", "y": "(f*z - y - x*y)/77.27", "z": "w*(x - z)"},
        {"f": 1, "w": 0.161},
        dict.fromkeys("xyz", (1, 10)),
        {"f": (0.3, 3), "w": (0.05, 1)},
        48,
        log_rates,
        rivals=("numbalsoda", "heyoka"),
    )


def lotka_volterra(n: int, seed: int = 0) -> Work:
    """Random interactions with a mean of mu/n and a variance of sigma^2/n, as in Bunin 2017."""
    random = np.random.default_rng([n, seed])
    r, z = random.uniform(0.5, 1.5, n), random.normal(size=(n, n)) / math.sqrt(n) * (1 - np.eye(n))

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> Any:
        x = xp.exp(y)
        return r * (1 - x - p[0] * (x.sum() - x) / n - p[1] * (z @ x))

    def rate(i: int) -> str:
        others = " + ".join(f"(mu/{n} + sigma*z{i}_{j})*N{j}" for j in range(n) if j != i)
        return f"r{i}*N{i}*(1 - N{i} - ({others}))"

    parameters = {f"r{i}": r[i] for i in range(n)} | {f"z{i}_{j}": z[i, j] for i, j in np.argwhere(z)}
    return Work(
        {f"N{i}": rate(i) for i in range(n)},
        {id: float(value) for id, value in parameters.items()} | {"mu": 3, "sigma": 0.5},
        {f"N{i}": (0.01, 1) for i in range(n)},
        {"mu": (2, 4), "sigma": (0.1, 0.9)},
        SIDES[n],
        log_rates,
    )


def allometric(n: int, seed: int = 0) -> Work:
    """Yodzis and Innes's consumers with the constants of Brose et al. 2006, on a random cascade web."""
    random, basal = np.random.default_rng([n, seed]), np.arange(n) < n // 4
    eats = np.tri(n, k=-1) * (random.random((n, n)) < 0.3) * ~basal[:, None]
    for i in np.flatnonzero(~basal):
        eats[i, random.integers(i)] = 1
    w = eats / np.maximum(eats.sum(axis=1, keepdims=True), 1)
    level = np.linalg.solve(np.eye(n) - w, np.ones(n))
    x = np.where(basal, 0.0, 0.314 * 10 ** (-0.25 * (level - 1)))
    waste = np.where(basal, 1 / 0.45, 1 / 0.85)

    def log_rates(xp: Any, t: Any, y: Any, p: Any) -> Any:
        B = xp.exp(y)
        food = w @ B**2
        appetite = 8 * x / (0.25 + p[1] * B + food)
        return basal * (1 - B / p[0]) - x + appetite * food - waste * B * (w.T @ (appetite * B))

    def food(i: int) -> str:
        return " + ".join(f"w{i}_{j}*B{j}^2" for j in np.flatnonzero(w[i]))

    def rate(i: int) -> str:
        growth = f"B{i}*(1 - B{i}/K)" if basal[i] else f"B{i}*(a{i}*F{i} - x{i})"
        return growth + "".join(f" - a{k}*B{k}*w{k}_{i}*B{i}^2*{waste[i]}" for k in np.flatnonzero(w[:, i]))

    consumers = np.flatnonzero(~basal)
    parameters = {f"x{i}": x[i] for i in consumers} | {f"w{i}_{j}": w[i, j] for i, j in np.argwhere(w)}
    definitions = {f"F{i}": food(i) for i in consumers}
    definitions |= {f"a{i}": f"8*x{i}/(0.25 + c*B{i} + F{i})" for i in consumers}
    return Work(
        {f"B{i}": rate(i) for i in range(n)},
        {id: float(value) for id, value in parameters.items()} | {"K": 1, "c": 0.5},
        {f"B{i}": (0.05, 1) for i in range(n)},
        {"K": (0.5, 5), "c": (0, 1)},
        SIDES[n],
        log_rates,
        {"definitions": definitions},
    )


WORK: dict[str, Callable[..., Work]] = {
    "food-chain": food_chain,
    "measles": measles,
    "competitors": competitors,
    "seasons": seasons,
    "chemostat": chemostat,
    "slow-fast": slow_fast,
    "oregonator": oregonator,
    **{f"lotka-volterra-{n}": partial(lotka_volterra, n) for n in SIDES},
    **{f"allometric-{n}": partial(allometric, n) for n in SIDES},
}

"""A small study of every kind of model, between which every kernel has work."""

from collections.abc import Callable

from beyond_models import WORK
from ecosweep import Model, Study
from ecosweep.language.expressions import FUNCTIONS


def _along(model: Model | str, name: str, low: float, high: float, points: int) -> Study:
    return Study(model, sweep={name: {"from": low, "to": high, "points": points}})


def vaccination() -> Study:
    """An epidemic whose susceptibles are vaccinated once a year."""
    model = Model(
        {"S": "0.5*(1 - S) - 10*S*I", "I": "10*S*I - 4*I"},
        parameters={"p": 0.3},
        starts=dict.fromkeys("SI", (0.01, 1)),
        forcing_period=1,
        pulses=[{"at": 0, "set": {"S": "S*(1 - p)"}}],
    )
    return _along(model, "p", 0.1, 0.9, 32)


def stocks() -> Study:
    """Ricker's map for five competitors in a ring."""
    steps = {f"N{i}": f"N{i}*exp(r*(1 - N{i} - {0.2 + 0.05 * i}*N{(i + 1) % 5}))" for i in range(5)}
    model = Model(steps, parameters={"r": 1}, starts=dict.fromkeys(steps, (0.1, 1)), time="discrete")
    return _along(model, "r", 1, 2.2, 8)


def every_function() -> Study:
    arguments = ("x/4", "0.3 + y/4", "x")
    terms = [f"{name}({', '.join(arguments[:count])})" for name, (count, _) in FUNCTIONS.items()]
    model = Model(
        {"x": f"1 - x + k*({' + '.join(terms)})", "y": "y*(1 - y^(1 + x/4))"},
        parameters={"k": 0.01},
        starts=dict.fromkeys("xy", (0.1, 2)),
    )
    return _along(model, "k", 0.001, 0.01, 8)


KINDS: dict[str, Callable[[], Study]] = {
    "planar": lambda: _along("koehnke", "C", 10, 50, 32),
    "stiff": lambda: WORK["oregonator"]().study(8),
    "chaotic": lambda: WORK["food-chain"]().study(12),
    "forced": lambda: WORK["seasons"]().study(4),
    "discrete": lambda: _along("ricker", "r", 1.5, 3.5, 32),
    "pulsed": vaccination,
    "8 species": lambda: WORK["lotka-volterra-8"]().study(8),
    "32 species": lambda: WORK["allometric-32"]().study(2),
    "a map of 5": stocks,
    "every function": every_function,
}

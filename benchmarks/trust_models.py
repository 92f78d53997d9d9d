"""A seeded generator of the models that ecologists write.

The random numbers are all parameters, so the models share a few dozen forms of equations, and a form is
compiled once. `generate(seed)` always gives the same model.
"""

import json
import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecosweep import Study

POINTS, STARTS = 3, 16


class Draft(NamedTuple):
    """A model in its natural units."""

    rates: dict
    parameters: dict
    #: The parameter that differs between the points, and the range that it is drawn from.
    swept: tuple
    #: The upper end of each state's starts, where it is not 1.
    highs: dict | None = None
    forced: bool = False
    #: Shares of a whole, which have no unit; and whether they are all of it.
    shares: bool = False
    simplex: bool = False


def spread(random, low, high, size=None):
    """Evenly on a log scale."""
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def drawn(random, **ranges):
    return {name: spread(random, *ends) for name, ends in ranges.items()}


def web(n, random, inflow=False):
    """Lotka-Volterra: competition, or predators on top of competing prey."""
    prey = n if random.random() < 0.5 else (n + 1) // 2
    r, a = random.uniform(0.5, 1.5, n), random.uniform(0.1, 1.6, (n, n))
    np.fill_diagonal(a, 1)
    for j in range(prey, n):
        r[j], a[j, prey:], a[j, j] = -random.uniform(0.05, 0.4), 0, random.uniform(0.02, 0.2)
        a[j, :prey] = -random.uniform(0.3, 0.8) * a[:prey, j]
    rates = {
        f"N{i}": f"N{i}*(r{i} - {' - '.join(f'a{i}{j}*N{j}' for j in range(n))})" + f" + i{i}" * inflow
        for i in range(n)
    }
    parameters = {f"r{i}": r[i] for i in range(n)} | {f"a{i}{j}": a[i, j] for i, j in np.ndindex(n, n)}
    if inflow:
        parameters |= {f"i{i}": spread(random, 1e-9, 0.1) * (random.random() < 0.7) for i in range(n)}
    return Draft(rates, parameters, ("r0", 0.3, 2))


RESPONSES = {
    "I": "a*N",
    "II": "a*N/(1 + h*N)",
    "III": "a*N^2/(1 + h*N^2)",
    "IV": "a*N/(1 + h*N^2)",
    "Ivlev": "a*(1 - exp(-h*N))/h",
    "ratio": "a*N/(P + h*N)",
}
LOGISTIC, ALLEE = "N*(1 - N/K)", "N*(1 - N/K)*(N - A)"


def predation(response, random, growth=LOGISTIC, gain="", forced=False, **ranges):
    f = RESPONSES[response]
    rates = {"N": f"{growth} - {f}*P", "P": f"e*{f}*P - m*P{gain}"}
    parameters = drawn(random, K=(1, 6), a=(1, 4), h=(0.5, 2), e=(0.4, 0.9), m=(0.1, 0.6), **ranges)
    swept = ("m", 0.1, 1.2) if "A" in ranges or response == "ratio" else ("K", 0.5, 6)
    return Draft(rates, parameters, swept, {"N": 4, "P": 2}, forced)


def single(rate, swept, random, forced=False, high=1, **ranges):
    return Draft({"N": rate}, drawn(random, **ranges) | {swept[0]: swept[1]}, swept, {"N": high}, forced)


def chemostat(random):
    rates = {"R": "D*(1 - R) - a*R*N/(k + R)", "N": "a*R*N/(k + R) - D*N - b*N*P/(c + N)"}
    rates["P"] = "b*N*P/(c + N) - (D + m)*P"
    parameters = drawn(random, D=(0.1, 1), a=(1, 3), k=(0.05, 0.5), b=(0.5, 2), c=(0.1, 0.6), m=(0.02, 0.2))
    return Draft(rates, parameters, ("D", 0.05, 1.5))


WAVE = "(1 + s*sin(2*pi*tau))"
WEEKS = "heav(mod(tau, 1) - 0.4)*heav(0.4 + w - mod(tau, 1))/w"
PEAK = "exp(-(mod(tau, 1) - 0.4)^2/(2*w^2))/(w*sqrt(2*pi))"


def epidemic(kind, random, forced=False):
    infection = f"beta*{WAVE}*S*I" if forced else "beta*S*I"
    if kind == "saturating":
        infection = "beta*S*I^2/(k + I)"
    rates = {"S": f"mu - {infection} - mu*S", "I": f"{infection} - (gamma + mu)*I"}
    if kind == "SEIR":
        rates |= {"E": f"{infection} - (sigma + mu)*E", "I": "sigma*E - (gamma + mu)*I"}
    elif kind == "closed SIRS":
        rates = {"S": f"w*R - {infection}", "I": f"{infection} - gamma*I", "R": "gamma*I - w*R"}
    elif kind == "closed SEIRS":
        rates = {"S": f"w*R - {infection}", "E": f"{infection} - sigma*E", "I": "sigma*E - gamma*I"}
        rates["R"] = "gamma*I - w*R"
    elif kind == "treated":
        rates["I"] += " - c*I/(k + I)"
    parameters = drawn(random, beta=(1, 2), mu=(0.02, 0.3), gamma=(0.5, 2), sigma=(0.5, 3), w=(0.02, 0.5))
    parameters |= drawn(random, k=(0.005, 0.05), c=(0.01, 0.1), s=(0.05, 0.6), T=(3, 20))
    return Draft(rates, parameters, ("beta", 0.5, 12), {"I": 0.3, "E": 0.3}, forced)


def replicator(n, random):
    payoffs = random.uniform(-1, 1, (n, n)) + random.uniform(-2, 2)
    fitness = [f"({' + '.join(f'a{i}{j}*x{j}' for j in range(n))})" for i in range(n)]
    mean = " + ".join(f"x{i}*{fitness[i]}" for i in range(n))
    rates = {f"x{i}": f"x{i}*({fitness[i]} - ({mean}))" for i in range(n)}
    parameters = {f"a{i}{j}": payoffs[i, j] for i, j in np.ndindex(n, n)}
    return Draft(rates, parameters, ("a01", 0.1, 3), shares=True, simplex=True)


def frequency(rate, random):
    parameters = dict(zip("abc", random.uniform(-1, 1, 3), strict=True)) | drawn(random, u=(1e-5, 0.05))
    return Draft({"x": rate}, parameters | {"d": 1}, ("d", 0.05, 2), shares=True)


def chain(kind, random):
    def near(**values):
        return {name: value * spread(random, 0.9, 1.1) for name, value in values.items()}

    if kind == "Hastings-Powell":
        f, g = "a*x/(1 + b*x)", "c*y/(1 + d*y)"
        rates = {"x": f"x*(1 - x) - {f}*y", "y": f"{f}*y - {g}*z - m*y", "z": f"{g}*z - k*z"}
        return Draft(rates, near(a=5, b=3, c=0.1, d=2, m=0.4, k=0.01), ("b", 2, 4), {"y": 0.5, "z": 12})
    if kind == "McCann-Yodzis":
        f, g = "a*x/(b + x)", "c*y/(d + y)"
        rates = {"x": f"x*(1 - x/K) - {f}*y", "y": f"{f}*y - {g}*z - m*y", "z": f"{g}*z - k*z"}
        return Draft(rates, near(a=0.8, b=0.161, c=0.23, d=0.5, m=0.4, k=0.08, K=1), ("K", 0.6, 1.1))
    if kind == "two prey":
        rates = {"x": "x*(1 - x - a*y - b*z)", "y": "y*(1 - c*x - y - z)", "z": "z*(e*(b*x + y) - m)"}
        return Draft(rates, near(a=1, b=8, c=1.5, e=0.5, m=1), ("b", 3, 11))
    rates = {"x": "x*(K - x - a*y - b*z)", "y": "y*(e*a*x - c*z/(1 + h*y) - m)"}
    rates["z"] = "z*(f*b*x + e*c*y/(1 + h*y) - k)"
    return Draft(rates, near(K=1, a=2, b=0.5, c=1.5, e=0.6, f=0.4, h=1, m=0.2, k=0.3), ("K", 0.2, 4))


_SEASON = {"forced": True, "T": (1, 6)}
FAMILIES = {
    "webs": [partial(web, n) for n in range(2, 7)],
    "holling": [partial(predation, response) for response in RESPONSES],
    "allee": [
        *(partial(predation, response, growth=ALLEE, A=(0.05, 0.4)) for response in ("I", "II", "III")),
        partial(single, "N*(N/(A + N) - m - N)", ("m", 0.05, 0.8), A=(0.02, 0.3)),
        partial(single, "N*(1 - N) - H", ("H", 0.05, 0.4)),
    ],
    "inflow": [
        partial(web, 2, inflow=True),
        partial(web, 3, inflow=True),
        partial(predation, "II", gain=" + i", i=(1e-8, 0.05)),
        partial(single, "i - b*N + N^8/(1 + N^8)", ("i", 0.02, 0.6), high=3, b=(0.4, 0.9)),
        chemostat,
    ],
    "seasons": [
        partial(predation, "II", growth=f"N*({WAVE} - N/K)", forced=True, s=(0.1, 0.9), T=(4, 15)),
        partial(single, f"N*(1 - N)*(N - A*{WAVE})", ("A", 0.1, 0.7), s=(0.1, 0.9), **_SEASON),
        partial(single, f"N*(1 - N) - H*{WEEKS}*N", ("H", 0.2, 2), w=(0.003, 0.1), **_SEASON),
        partial(single, f"N*(1 - N) - H*{PEAK}*N", ("H", 0.2, 2), w=(0.002, 0.05), **_SEASON),
        partial(predation, "I", gain=f" - H*{WEEKS}*P", H=(0.1, 1.5), w=(0.005, 0.1), **_SEASON),
    ],
    "epidemics": [
        *(
            partial(epidemic, k)
            for k in ("SIR", "SEIR", "saturating", "treated", "closed SIRS", "closed SEIRS")
        ),
        *(partial(epidemic, kind, forced=True) for kind in ("SIR", "closed SIRS")),
    ],
    "games": [
        *(partial(replicator, n) for n in (2, 3, 4)),
        partial(frequency, "x*(1 - x)*((a - d)*x + b*(1 - x))"),
        partial(frequency, "x*(1 - x)*(a + 4*b*x + 4*(c - d)*x^2)"),
        partial(frequency, "x*(1 - x)*(d*x + b*(1 - x)) + u*(1 - 2*x)"),
    ],
    "chains": [partial(chain, kind) for kind in ("Hastings-Powell", "McCann-Yodzis", "two prey", "omnivory")],
}
FORMS = [(family, form) for family, forms in FAMILIES.items() for form in forms]


def family_of(seed):
    return FORMS[seed % len(FORMS)][0]


def tables(seed):
    """The tables of a model file and of its study file. Successive seeds go through the forms in turn."""
    random = np.random.default_rng(seed)
    draft = FORMS[seed % len(FORMS)][1](random)
    # Half of the models keep their natural units, since round numbers have faults of their own.
    pace, unit = (1.0, 1.0) if random.random() < 0.5 else spread(random, 1e-5, 1e5, 2)
    names = "|".join(draft.rates)
    states = {}
    for state, rate in draft.rates.items():
        rate, high = rate.replace("tau", "(t*pace/T)"), (draft.highs or {}).get(state, 1)
        if draft.shares:
            states[state] = {"rate": f"pace*({rate})", "starts": [0, 1]}
        else:
            rate = re.sub(rf"\b({names})\b", r"(\1/unit)", rate)
            states[state] = {"rate": f"pace*unit*({rate})", "starts": [f"{high / 100}*unit", f"{high}*unit"]}
    used = set(re.findall(r"\w+", json.dumps(states)))
    parameters = {
        k: float(v) for k, v in (draft.parameters | {"pace": pace, "unit": unit}).items() if k in used
    }
    model = {"name": f"{family_of(seed)}-{seed}", **({"forcing_period": "T/pace"} if draft.forced else {})}
    name, low, high = draft.swept
    starts = {"count": STARTS, "seed": seed}
    if draft.simplex:
        starts = {"list": random.dirichlet(np.ones(len(states)), STARTS).tolist()}
    study = {"sweep": {name: np.sort(spread(random, low, high, POINTS)).tolist()}, "starts": starts}
    return model | {"parameters": parameters, "states": states}, study


def generate(seed):
    model, study = tables(seed)
    return Study.from_dict({"model": model, **study})


def _toml(table, path=()):
    lines = [f"[{'.'.join(path)}]"] if path else []
    lines += [f"{key} = {json.dumps(value)}" for key, value in table.items() if not isinstance(value, dict)]
    inner = [_toml(value, (*path, key)) for key, value in table.items() if isinstance(value, dict)]
    return "\n".join([*lines, "", *inner])


def write(seed, folder):
    """Writes `model.toml` and `study.toml` in a folder named for the model, and gives the study's path."""
    model, study = tables(seed)
    folder = Path(folder, model["name"])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.toml").write_text(_toml(model))
    (folder / "study.toml").write_text(_toml({"model": "model.toml", **study}))
    return folder / "study.toml"

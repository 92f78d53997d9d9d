"""A study's `[sample]`: parameter points drawn from distributions, the same ones whenever it is read."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ecosweep.language.scope import column, constant
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Names, shown
from ecosweep.studies.axes import read_axis

_METHODS = ("sobol", "latin", "random")
_DISTRIBUTIONS = {
    "normal": ("mean", "standard deviation"),
    "lognormal": ("mean of the logarithm", "its standard deviation"),
    "triangular": ("lowest", "commonest", "highest"),
}
_BOUNDS = ("lower", "upper")
# A share of exactly 0 or 1 would be an infinite normal deviate. This is half a step of Sobol's 30 bits.
_EDGE = 2.0**-31


def read_sample(value: object, key: Key, names: Names) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """A column for each parameter, and the table as it is stored."""
    table = key.table(value, ("count", "seed", "method", "parameters"))
    given = names.table(table.get("parameters"), key / "parameters")
    if not given:
        raise (key / "parameters").error("is missing or empty. Add a line such as K = { from = 1, to = 20 }.")
    count = (key / "count").whole(key.required(table, "count", "4096"), 1, limits.SAMPLE_VALUES // len(given))
    seed = (key / "seed").whole(table.get("seed", 0), 0, 2**63 - 1)
    method = (key / "method").choice(table.get("method", _METHODS[0]), _METHODS)
    laws = {id: _distribution(law, key / "parameters" / id) for id, law in given.items()}
    shares = _shares(method, count, len(laws), seed).clip(_EDGE, 1 - _EDGE)
    with np.errstate(all="ignore"):
        drawn = {id: _quantiles(law, row) for (id, law), row in zip(laws.items(), shares.T, strict=True)}
    for id in (id for id, values in drawn.items() if not np.isfinite(values).all()):
        raise (key / "parameters" / id).error("reaches past the largest number, 1.8e308. Narrow it.")
    columns = {id: column(values, key / "parameters" / id, "numbers") for id, values in drawn.items()}
    return columns, {"count": count, "seed": seed, "method": method, "parameters": laws}


def _distribution(value: object, key: Key) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise key.error(
            f"must be as {{ from = 1, to = 20 }} or {{ normal = [0.4, 0.05] }}, not {shown(value)}."
        )
    table = key.table(value, ("from", "to", "scale", *_DISTRIBUTIONS, *_BOUNDS))
    bounds = {end: constant(table.pop(end), key / end) for end in _BOUNDS if end in table}
    if table.keys().isdisjoint(_DISTRIBUTIONS):
        if bounds:
            raise key.error(
                f"has {' and '.join(bounds)} without a distribution. For a range, write from and to."
            )
        axis = read_axis(table | {"points": 2}, key)
        return {"from": float(axis.values[0]), "to": float(axis.values[1]), "scale": axis.scale}
    if len(table) > 1:
        raise key.error(f"has {' and '.join(table)}. Keep one distribution.")
    ((law, given),) = table.items()
    wanted = f"[{', '.join(_DISTRIBUTIONS[law])}]"
    numbers = column(given, key / law, wanted).tolist()
    if len(numbers) != len(_DISTRIBUTIONS[law]):
        raise (key / law).error(f"must be {wanted}, not {shown(given)}.")
    if not (numbers[1] > 0 if law != "triangular" else numbers == sorted(numbers) != numbers[::-1]):
        remedy = "Put them in rising order" if law == "triangular" else "Make the second positive"
        raise (key / law).error(f"is {shown(given)}, for {wanted}. {remedy}.")
    low, high = _ends({law: numbers} | bounds)
    if not low < high:
        raise key.error(f"leaves nothing of its {law} distribution to draw. Widen {' and '.join(bounds)}.")
    return {law: numbers} | bounds


def _ends(law: Mapping[str, Any]) -> tuple[float, float]:
    low, *_, high = law.get("triangular", (0 if "lognormal" in law else -np.inf, np.inf))
    return max(low, law.get("lower", low)), min(high, law.get("upper", high))


def changes_of_sign(laws: Mapping[str, Mapping[str, Any]], drawn: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Only a normal distribution crosses zero without being told to."""
    for id, law in laws.items():
        sign = np.sign(law.get("normal", [0])[0])
        bound, word = ("lower", "negative") if sign > 0 else ("upper", "positive")
        if bound not in law and (count := int((sign * drawn[id] < 0).sum())):
            yield (
                f"{id} changes sign: it is {word} in {count:,} of {len(drawn[id]):,} draws. If it cannot be, "
                f"add {bound} = 0 to sample.parameters.{id}."
            )


def _shares(method: str, count: int, size: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    if method == "random":
        return random.random((count, size))
    # Sobol's points are most even at a power of two, but any count beats random ones.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return (qmc.Sobol if method == "sobol" else qmc.LatinHypercube)(size, rng=random).random(count)


def _quantiles(law: Mapping[str, Any], shares: np.ndarray) -> np.ndarray:
    from scipy import stats

    def normal(mean: float, spread: float, ends: np.ndarray) -> np.ndarray:
        if law.keys().isdisjoint(_BOUNDS):
            return stats.norm.ppf(shares, mean, spread)
        return stats.truncnorm.ppf(shares, *(ends - mean) / spread, mean, spread)

    ends = np.array(_ends(law))
    match law:
        case {"normal": [mean, spread]}:
            return normal(mean, spread, ends).clip(*ends)
        case {"lognormal": [mean, spread]}:
            return np.exp(normal(mean, spread, np.log(ends))).clip(*ends)
        case {"triangular": [low, mode, high]}:
            whole = stats.triang((mode - low) / (high - low), low, high - low)
            first, last = whole.cdf(ends)
            return whole.ppf(first + shares * (last - first)).clip(*ends)
        case {"scale": "log"}:
            return stats.loguniform.ppf(shares, law["from"], law["to"])
    return stats.uniform.ppf(shares, law["from"], law["to"] - law["from"])

"""A state's range of starts: reading it, and checking it at the parameter values where it is used."""

from typing import Any

import numpy as np

from ecosweep.language.equations import Range
from ecosweep.language.expressions import Values, evaluate, names
from ecosweep.language.indices import At
from ecosweep.language.scope import Scope, written
from ecosweep.messages.keys import Key, shown


def read_range(
    value: object, key: Key, scope: Scope, at: At | None = None
) -> tuple[Range, list[str | float]]:
    """The two ends written out in full, and as they are stored."""
    wanted = 'a range of starts such as [0.01, 5] or [0.01, "K"]'
    ends = key.sequence(value, wanted)
    if len(ends) != 2:
        raise key.error(f"must be {wanted}, not {shown(value)}.")
    low, high = (scope.read(end, key, at or ()) for end in ends)
    full = scope.of_parameters(low, key, at), scope.of_parameters(high, key, at)
    return full, [written(low, key), written(high, key)]


def check_range(ends: Range, kind: str, values: Values, key: Key) -> None:
    """`values` holds numbers or rows of them. Ends that cross in only part of a sweep still span a range."""
    used = names(ends)
    low, high, *used_values = np.broadcast_arrays(
        *map(np.atleast_1d, [*evaluate(ends, values), *(values[id] for id in used)])
    )
    faults = (
        (~np.isfinite(low) | ~np.isfinite(high), "Both ends must be finite."),
        (np.full(low.shape, np.all(low > high)), "Put the lower end first."),
        (
            ((np.minimum(low, high) < 0) | (np.maximum(low, high) > 1)) & (kind == "fraction"),
            "A fraction lies between 0 and 1: change the range, or the kind of the state.",
        ),
        (
            (np.minimum(low, high) < 0) & (kind == "population"),
            'A population cannot be negative: change the range, or make the kind of the state "real".',
        ),
    )
    for wrong, remedy in faults:
        if wrong.any():
            i = wrong.argmax()
            point = ", ".join(f"{id} = {row[i]:g}" for id, row in zip(used, used_values, strict=True))
            raise key.error(f"is [{low[i]:g}, {high[i]:g}]{' at ' + point if point else ''}. {remedy}")


def each_range(stored: list[Any], count: int) -> list[Any]:
    """A table of several states has one range for all, or a list of them."""
    return stored if isinstance(stored[0], list) else [stored] * count

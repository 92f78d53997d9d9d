"""A GPU's first meeting with a model: a few points there, against the CPU.

Code that is right on a CPU has been wrong on a GPU, and has hung there. Nobody should publish such a map.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

import numpy as np

from ecokernels.codes import Kind
from ecokernels.system import Array
from ecosweep.engine.cache import compile_seconds
from ecosweep.engine.slots import Arrays
from ecosweep.language.expressions import Values
from ecosweep.messages.errors import EcosweepError
from ecosweep.messages.vocabulary import label

Classifier = Callable[[Values], Arrays]

POINTS = 8
# A point where the two differ is tried again so often on both, with its values changed in their last digits.
COPIES, NUDGE = 16, 1e-12
# Of a rest state's or a cycle's largest values and period. Steps in single precision leave a fifth of that.
SAME = 1e-2
# Seconds, and times the CPU's own: a lone thread of a GPU takes some tens of times as long over a step.
PATIENCE, SLOWEST = 120.0, 200
REMEDY = "That is a fault of ecosweep or of the device, not of the model. On a GPU, use --device cpu."


def _same(ours: Arrays, i: int, theirs: Arrays, j: int) -> bool:
    if any(
        (ours[name][i] != theirs[name][j]).any() for name in ("regime", "n_attractors", "kind", "survives")
    ):
        return False
    # No two runs see the same stretch of a torus, or of chaos.
    exact = ours["kind"][i] & (Kind.CHAOS | Kind.TORUS) == 0
    a, b = (
        np.nan_to_num(np.column_stack([found["maximum"][k], found["period"][k]])[exact])
        for found, k in ((ours, i), (theirs, j))
    )
    # A state that rests at zero has no digits of its own to compare.
    return np.allclose(a, b, rtol=SAME, atol=1e-9 * abs(a).max(initial=0))


def _within(seconds: float, work: Callable[[], Arrays]) -> Arrays | None:
    """Compiling aside. A device that hangs cannot be interrupted, so its thread is left behind."""
    result: Future[Arrays] = Future()

    def do() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    began = time.monotonic() - compile_seconds()
    threading.Thread(target=do, daemon=True).start()
    while not wait([result], timeout=0.1).done:
        if time.monotonic() - compile_seconds() - began > seconds:
            return None
    return result.result()


def check(cpu: Classifier, device: Classifier, name: str, values: Values, most: int = POINTS) -> int:
    """Raises if the device gives no answer at some of these points, or one that rounding does not explain.

    Gives the number of points at which rounding decides.
    """
    varied = [id for id, row in values.items() if np.ndim(row)] or [*values][:1]
    count = max((np.size(values[id]) for id in varied), default=1)

    def at(points: Array, factors: Array) -> Values:
        return {**values, **{id: np.atleast_1d(values[id])[points] * factors for id in varied}}

    def both(values: Values) -> tuple[Arrays, Arrays]:
        began = time.monotonic() - compile_seconds()
        ours = cpu(values)
        limit = PATIENCE + SLOWEST * (time.monotonic() - compile_seconds() - began)
        if (theirs := _within(limit, lambda: device(values))) is None:
            raise EcosweepError(f"a few points make no progress on {name}, in {limit:.0f} s. {REMEDY}")
        return ours, theirs

    points = np.unique(((np.arange(most) + 0.5) * count / most).astype(int))
    first = both(at(points, np.ones(len(points))))
    differing = [i for i in range(len(points)) if not _same(first[0], i, first[1], i)]
    for i, point in zip(differing, points[differing], strict=True):
        ours, theirs = both(at(np.full(COPIES, point), 1 + NUDGE * np.linspace(-1, 1, COPIES)))
        copies = range(len(ours["regime"]))
        if np.mean([any(_same(ours, j, theirs, k) for j in copies) for k in copies]) <= 0.5:
            where = ", ".join(f"{id} = {np.atleast_1d(values[id])[point]:g}" for id in varied[:4])
            here, there = (label(int(found["regime"][i])) for found in first)
            raise EcosweepError(
                f"{name} disagrees with the CPU{f' at {where}' * bool(where)}, beyond rounding: "
                f"it finds {there}, and the CPU {here}{' with other attractors' * (here == there)}. {REMEDY}"
            )
    return len(differing)

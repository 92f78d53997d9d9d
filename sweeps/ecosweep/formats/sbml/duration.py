"""How long to follow an SBML file's own orbit, round which its box of starts is drawn."""

import numpy as np

from ecosweep.language.expressions import Expr, evaluate

# SBML gives no duration. The pilot orbit lasts this many of the slowest time scale at its start, where a
# scale that is longer than the fastest by more than the second number is taken for a conserved total.
_LIFETIMES, _SPREAD = 20, 1e6
_NUDGE = 1e-6


def duration(rates: dict[str, Expr], parameters: dict[str, float], initial: dict[str, float]) -> float:
    start = np.array(list(initial.values()))
    sizes = np.where(start != 0, abs(start), min(abs(start[start != 0]), default=1.0))
    states = (start + _NUDGE * sizes)[:, None] + np.diag(_NUDGE * sizes, 1)[:-1]
    found = evaluate(list(rates.values()), parameters | dict(zip(rates, states, strict=True)) | {"t": 0.0})
    slopes = np.array([np.broadcast_to(rate, len(start) + 1) for rate in found], float)
    with np.errstate(all="ignore"):
        jacobian = np.nan_to_num((slopes[:, 1:] - slopes[:, :1]) / (_NUDGE * sizes), posinf=0, neginf=0)
        speeds = abs(np.linalg.eigvals(jacobian.clip(-1e100, 1e100)))
    speeds = speeds[speeds > max(speeds.max() / _SPREAD, 1e-100)]
    # To a power of ten, so that the last bits do not matter.
    return float(10 ** np.ceil(np.log10(_LIFETIMES / min(speeds, default=1.0)) - 0.01))

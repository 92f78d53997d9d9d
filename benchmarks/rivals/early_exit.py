"""What a user could write in an afternoon: Dormand-Prince in numba, leaving each pair once it has settled.

The state is a tuple, so that it stays in registers. There are no probes and no stability checks.
"""

import math
from collections.abc import Iterator

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from scipy.integrate import RK45

from cases import TOLERANCE, Case
from ecokernels.codes import Kind
from rivals import Rival

A, B, E = RK45.A, RK45.B, RK45.E
CAPACITY, COEXISTENCE, CYCLE = int(Kind.CAPACITY), int(Kind.COEXISTENCE), int(Kind.CYCLE)
EXTINCTION, EQUILIBRIUM, CHAOS = int(Kind.EXTINCTION), int(Kind.EQUILIBRIUM), int(Kind.CHAOS)

# Tuned on the known points: in the plane, tighter thresholds cost time and gain under 1% of them.
RESTING_RATE = 1e-5
LOG_RARE = math.log(1e-3)
STEADY_DECLINE = 1e-3
SAME_TROUGH = 1e-3
# An orbit that has not settled by then is called a cycle in the plane, and chaos elsewhere.
LAST_TIME = 30_000.0
LONGEST_STEP = 20.0

inline = numba.njit(fastmath=True, error_model="numpy", inline="always")


@inline
def _add2(y, h, k):
    return y[0] + h * k[0], y[1] + h * k[1]


@inline
def _add3(y, h, k):
    return y[0] + h * k[0], y[1] + h * k[1], y[2] + h * k[2]


@inline
def _rest(y, k, last_k):
    """The kind of rest, if each population is either still, or rare and falling steadily; else 0."""
    left = 0
    for i in range(len(y)):
        if y[i] < LOG_RARE and abs(k[i] - last_k[i]) < -STEADY_DECLINE * k[i]:
            continue
        if y[i] < LOG_RARE or abs(k[i]) > RESTING_RATE:
            return 0
        left += 1
    if left <= 1:
        return CAPACITY if left else EXTINCTION
    return COEXISTENCE if left == len(y) else EQUILIBRIUM


@inline
def _turning_value(y0, y1, slope0, slope1):
    """The cubic through a step's two ends, near where its slope vanishes."""
    s, rise = slope0 / (slope0 - slope1), y1 - y0
    return y0 + s * (slope0 + s * (3 * rise - 2 * slope0 - slope1 + s * (slope0 + slope1 - 2 * rise)))


def with_numba(case: Case, device: str) -> Iterator[Rival]:
    n, rates = len(case.box), numba.njit(case.equations(math.exp), fastmath=True, error_model="numpy")
    add, zero = {2: _add2, 3: _add3}[n], (0.0,) * n
    n_parameters = len(case.window)
    # In the plane a cycle has one trough. Elsewhere it may be period-doubled.
    remembered, unsettled = (1, CYCLE) if n == 2 else (8, CHAOS)

    @inline
    def step(y, k1, h, p):
        k2 = rates(add(y, h * A[1, 0], k1), p)
        k3 = rates(add(add(y, h * A[2, 0], k1), h * A[2, 1], k2), p)
        k4 = rates(add(add(add(y, h * A[3, 0], k1), h * A[3, 1], k2), h * A[3, 2], k3), p)
        stage = add(add(add(y, h * A[4, 0], k1), h * A[4, 1], k2), h * A[4, 2], k3)
        k5 = rates(add(stage, h * A[4, 3], k4), p)
        stage = add(add(add(y, h * A[5, 0], k1), h * A[5, 1], k2), h * A[5, 2], k3)
        k6 = rates(add(add(stage, h * A[5, 3], k4), h * A[5, 4], k5), p)
        stage = add(add(add(y, h * B[0], k1), h * B[2], k3), h * B[3], k4)
        end = add(add(stage, h * B[4], k5), h * B[5], k6)
        k7 = rates(end, p)
        error = add(add(add(zero, E[0], k1), E[2], k3), E[3], k4)
        error = add(add(add(error, E[4], k5), E[5], k6), E[6], k7)
        square = 1e-30
        for i in range(n):
            square += (h * error[i] / TOLERANCE) ** 2 / n
        return end, k7, square

    @numba.njit(fastmath={"arcp", "contract", "afn", "reassoc", "nsz"}, error_model="numpy")
    def settle(y, p, troughs):
        k, t, h, peak, count = rates(y, p), 0.0, 0.05, y[n - 1], 0
        troughs[:] = 1e300
        while t < LAST_TIME:
            end, k_end, square = step(y, k, h, p)
            if square < 1:
                kind = _rest(end, k_end, k)
                if kind:
                    return kind
                peak = max(peak, end[n - 1])
                if k[n - 1] < 0 <= k_end[n - 1]:
                    low = _turning_value(y[n - 1], end[n - 1], h * k[n - 1], h * k_end[n - 1])
                    for earlier in troughs:
                        if abs(low - earlier) < SAME_TROUGH * (peak - low):
                            return CYCLE
                    troughs[count % remembered], peak, count = low, low, count + 1
                y, k, t = end, k_end, t + h
            factor = min(5.0, 0.9 * np.float32(square) ** np.float32(-0.1)) if square < 1e7 else 0.2
            h = min(h * factor, LONGEST_STEP)
        return unsettled

    @numba.njit
    def integrate(y, p):
        kinds, troughs = np.empty(y.shape[1], np.int64), np.empty(remembered)
        for pair in range(len(kinds)):
            kinds[pair] = settle(
                to_fixed_tuple(y[:, pair], n), to_fixed_tuple(p[:, pair], n_parameters), troughs
            )
        return kinds

    yield Rival("early exit", 1, integrate, lambda kinds, p: kinds)

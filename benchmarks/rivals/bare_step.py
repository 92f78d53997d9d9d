"""Compile bare_step.c for a case. It needs a C compiler, and glibc for the vectorised `exp`."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import RK45

from cases import TOLERANCE, Case
from rivals import Rival

LANES = 256
# About what a pair needs, so that the lanes spend their time where real ones do.
STEPS = 256
FLAGS = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-shared", "-fPIC"]


def _infix(symbol: str, reflected: bool = False) -> Callable[["_C", Any], "_C"]:
    return lambda a, b: _C(f"({b} {symbol} {a})" if reflected else f"({a} {symbol} {b})")


class _C(str):
    """C source that does arithmetic by writing it down. The compiler merges what is repeated."""

    __add__, __sub__, __mul__, __truediv__ = map(_infix, "+-*/")
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_infix(symbol, reflected=True) for symbol in "+-*/")

    def __neg__(self) -> "_C":
        return _C(f"(-{self})")


def _header(case: Case) -> str:
    y = [_C(f"y[{i}]") for i in range(len(case.box))]
    p = [_C(f"p[{i}][lane]") for i in range(len(case.window))]
    rates = case.equations(lambda x: _C(f"exp({x})"))(y, p)
    braces = str.maketrans("[]", "{}")
    return f"""
#define STATES {len(y)}
#define LANES {LANES}
#define TOLERANCE {TOLERANCE}
static const double A[7][6] = {str([*RK45.A.tolist(), RK45.B.tolist()]).translate(braces)};
static const double E[7] = {str(RK45.E.tolist()).translate(braces)};
static inline __attribute__((always_inline))
void rates(const double *y, const double (*p)[LANES], int lane, double *k) {{
    {" ".join(f"k[{i}] = {rate};" for i, rate in enumerate(rates))}
}}
"""


def with_c(case: Case, device: str) -> Iterator[Rival]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.h").write_text(_header(case))
        source, library = Path(__file__).with_suffix(".c"), os.path.join(folder, "step.so")
        command = [os.environ.get("CC", "gcc"), *FLAGS, "-I", folder, str(source), "-o", library, "-lm"]
        subprocess.run(command, check=True)
        advance = ctypes.CDLL(library).advance
    lanes = np.ctypeslib.ndpointer(np.float64, ndim=2, flags="C")
    advance.argtypes, advance.restype = [lanes, lanes, ctypes.c_int], None

    def integrate(y: np.ndarray, p: np.ndarray) -> np.ndarray:
        ends, parameters = (
            [np.array(part, order="C") for part in np.hsplit(a, a.shape[1] // LANES)] for a in (y, p)
        )
        for end, part in zip(ends, parameters, strict=True):
            advance(end, part, STEPS)
        return np.hstack(ends)

    yield Rival(f"{STEPS} steps a pair, no verdict", LANES, integrate, None)

import math
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecokernels.lapack import LARGEST_PART, in_parts
from ecokernels.layout import sizes_for
from ecokernels.programs import Machine, lowered
from ecokernels.repertoire import Kernels
from ecosweep import backends
from ecosweep.engine.translation import translate
from engine import zoo

CALLERS = """
import os
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
from concurrent.futures import ThreadPoolExecutor
import jax, numpy as np
from ecokernels import spectra

@jax.jit
def solve(stack, large):
    # What follows a large product runs on a thread of the pool.
    return spectra.inverse(spectra.real_modes(stack + (large @ large).max())[1])

random = np.random.default_rng(0)
stacks = [random.normal(size=shape) for shape in ((8, 8, 512), (40, 40, 8))]
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda stack: solve(stack, np.eye(400)).block_until_ready(), stacks * 12))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a choice of cores")
def test_more_callers_than_cores_all_finish():
    assert subprocess.run([sys.executable, "-c", CALLERS], timeout=120).returncode == 0


@pytest.mark.parametrize(("leading", "n"), [((5,), 3), ((2, 33), 16), ((7,), 30)])
def test_parts_change_no_answer(leading, n):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(*leading, n, n)), random.normal(size=(*leading, n, 1))
    with jax.enable_x64(True):
        x, (_, logs) = jax.jit(lambda: (in_parts(jnp.linalg.solve, a, b), in_parts(jnp.linalg.slogdet, a)))()
    np.testing.assert_allclose(x, np.linalg.solve(a, b), rtol=1e-8)
    np.testing.assert_allclose(logs, np.linalg.slogdet(a)[1])


def test_no_program_of_a_web_hands_over_a_large_stack():
    model = zoo.competition(13)
    system = translate(model, model.parameters, forced=False).system
    programs = Kernels(system, Machine(backends.for_small_work()), sizes_for("cpu", 13)).every_program()
    text = "".join(lowered(program, "cpu").as_text() for program in programs.values())
    shapes = [[*map(int, each.split("x"))] for each in re.findall(r"@lapack_.*: \(tensor<([\dx]+)xf", text)]
    assert shapes and max(math.prod(shape) * 13 for shape in shapes) <= LARGEST_PART

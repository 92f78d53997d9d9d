"""JAX ignores some settings in silence, so these look at what it does."""

import os
import subprocess
import sys

import pytest

CALL = """
import pathlib, sys
from ecosweep.running import runtime
for setting in sys.argv[1:]:
    getattr(runtime, setting)()
import jax, numpy as np
from ecosweep import backends
from ecosweep.engine.points import machine
cpu = machine(backends.for_small_work())
# XLA runs a call in place anyway if it seems cheap, and counts no sines.
slow = jax.jit(lambda x: x * jax.lax.fori_loop(0, 50, lambda _, x: jax.numpy.sin(x), x))
slow(cpu.send(np.ones(2**20 + 1)[1:])).block_until_ready()
done = slow(cpu.send(np.ones(2**20 + 1)[1:])).is_ready()
names = [path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")]
print(done, sum("XLAEigen" in name for name in names) == 1)
"""


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="counts threads")
@pytest.mark.parametrize(
    ("settings", "inline", "one_helper"),
    [
        (["take_over"], True, False),
        (["take_over", "keep_to_one_core"], True, True),
        # A user's own program, which goes on to use JAX after a long run.
        (["keep_to_one_core"], False, False),
    ],
)
def test_calls_stay_in_their_thread_in_a_process_of_our_own(settings, inline, one_helper):
    environment = {k: v for k, v in os.environ.items() if "NPROC" not in k and "ASYNC" not in k}
    said = subprocess.check_output([sys.executable, "-c", CALL, *settings], env=environment, text=True)
    assert said.split() == [str(inline), str(one_helper)]

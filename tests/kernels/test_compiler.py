import jax
import numpy as np

from ecokernels.compiler import options_for


def test_short_loops_are_kept_in_our_programs_and_in_no_other(tmp_path):
    ours = options_for(jax.devices("cpu")[0])
    for folder, options in (("ours", ours), ("theirs", {})):
        lowered = jax.jit(lambda x: x + 1).lower(np.zeros(8, np.float32))
        lowered.compile(options | {"xla_dump_to": str(tmp_path / folder)})
        (dumped,) = (tmp_path / folder).glob("*.debug_options")
        assert ("xla_cpu_disable_loop_unrolling" in dumped.read_text()) == (folder == "ours")

"""What XLA is told when it compiles a director."""

from functools import cache
from typing import Any

import jax
import numpy as np

Options = dict[str, Any]

OPTIONS: dict[str, Options] = {
    "cpu": {
        "xla_cpu_prefer_vector_width": 512,
        # The first drops the barriers that keep XLA from copying whole tables. The second shares loops out
        # among threads, and the usual schedule whole operations. But every core has a batch of its own.
        "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
        "xla_cpu_multi_thread_eigen": False,
        # A library's sum takes longer to start than these take to finish.
        "xla_cpu_experimental_ynn_fusion_type": "",
        # LLVM would write a loop over a few rows out in scalars, then slowly fail to make vectors of them.
        "xla_backend_extra_options": "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer",
        # Each of the others shortens compiling, and the code runs no slower.
        "xla_backend_optimization_level": 1,
        "xla_llvm_disable_expensive_passes": True,
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    },
    # Not `xla_gpu_enable_command_buffer` with WHILE: on an H100, no orbit then ever gets a verdict.
    "gpu": {},
}


def on_one(device: jax.Device) -> jax.sharding.Sharding:
    """The sharding that puts an array on this device."""
    return (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(
        device
    )


@cache
def options_for(device: jax.Device) -> Options:
    """Those that this version of XLA has."""
    options, one = (
        dict(OPTIONS[device.platform]),
        jax.ShapeDtypeStruct((1,), np.int32, sharding=on_one(device)),
    )
    while True:
        try:
            jax.jit(jax.lax.neg).lower(one).compile(options)
            return options
        except jax.errors.JaxRuntimeError as error:
            if not (unknown := [name for name in options if name in str(error)]):
                raise
            del options[unknown[0]]

"""What XLA is told when it compiles a program."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

Options = dict[str, Any]
_EXTRA = "xla_backend_extra_options"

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
        # LLVM would write a loop over few lanes out in scalars, and then slowly fail to make vectors of them.
        _EXTRA: "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer",
        # Each of the others shortens compiling, and the code runs no slower.
        "xla_backend_optimization_level": 1,
        "xla_llvm_disable_expensive_passes": True,
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    },
    # Not `xla_gpu_enable_command_buffer` with WHILE: on an H100, no orbit then ever gets a verdict.
    "gpu": {},
}


def _field(number: int, content: bytes) -> bytes:
    """In the wire format of Protocol Buffers."""

    def varint(n: int) -> bytes:
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)

    return varint(number << 3 | 2) + varint(len(content)) + content


def _with_extra_options(usual: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(usual)
    def get_compile_options(*args: Any, **more: Any) -> Any:
        overrides = dict(more.get("env_options_overrides") or {})
        if (extra := overrides.pop(_EXTRA, None)) != OPTIONS["cpu"][_EXTRA]:
            return usual(*args, **more)
        options = usual(*args, **more | {"env_options_overrides": overrides})
        entries = b"".join(_field(500, _field(1, key.encode())) for key in extra.split(","))
        # Messages merge when joined. The fields are the build options, their debug options, and the map.
        return type(options).ParseFromString(options.SerializeAsString() + _field(3, _field(3, entries)))

    return get_compile_options


@cache
def _allow_extra_options() -> None:
    """Older versions take them only from `XLA_FLAGS`, which hold for the user's own programs too."""
    with suppress(ImportError, AttributeError):
        from jax._src import compiler

        compiler.get_compile_options = _with_extra_options(compiler.get_compile_options)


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
            if unknown[0] == _EXTRA and not _allow_extra_options.cache_info().currsize:
                _allow_extra_options()
            else:
                del options[unknown[0]]

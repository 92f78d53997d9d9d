"""Kernels on an NVIDIA GPU: PTX in which each thread does whole jobs, launched by XLA among its own work."""

import jax
import numpy as np

from ecokernels.backend.machine_code import Binary, Processor, generate, xla_call
from ecokernels.backend.queues import Kernel, parameters, source

# Threads in a block, and in all: about as many as an H100 holds at once, with 128 registers each.
BLOCK, MOST_THREADS = 64, 2**16
# Where the threads' scratch would take more bytes than this, there are fewer of them.
MOST_SCRATCH = 2**30


def card(capability: int) -> Processor:
    """For a compute capability such as 80. The driver compiles that PTX for any later card too."""
    return Processor("nvptx64-nvidia-cuda", f"sm_{min(capability, 80)}")


def build(kernel: Kernel, processor: Processor) -> Binary:
    names, (globals, body, scratch) = parameters(len(kernel.tables)), source(kernel, 1)
    text = f"""{globals}
define ptx_kernel void @run({", ".join(f"ptr {name}" for name in names)}) nounwind {{
%block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
%within = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
%first = mul i32 %block, {BLOCK}
%number = add i32 %first, %within
%thread = zext i32 %number to i64
{body}
ret void
}}"""
    return Binary(generate(text, processor, assembly=True), len(kernel.tables), 1, scratch)


class Launcher:
    def __init__(self, binary: Binary) -> None:
        self._binary = binary

    def traced(self, *arrays: jax.Array) -> jax.Array:
        """As `cpu.Loaded.traced`."""
        each, jobs = self._binary.scratch, len(arrays[1])
        blocks = max(min(MOST_THREADS // BLOCK, MOST_SCRATCH // (each * BLOCK), -(-jobs // BLOCK)), 1)
        sizes = {"grid_x": blocks, "block_x": BLOCK, "shared_mem_bytes": 0}
        sizes |= dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1)
        return xla_call(
            "__gpu$xla.gpu.ptx",
            each * BLOCK * blocks,
            arrays,
            name="run",
            kernel_type="ptx",
            kernel_data=self._binary.code.decode(),
            **{key: np.int32(size) for key, size in sizes.items()},
        )

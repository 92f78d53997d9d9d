"""Kernels on a CPU: object code that is loaded into the process, and called without the GIL or from XLA."""

import ctypes
import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import jax
import llvmlite.binding as llvm
import numpy as np

from ecokernels.backend.machine_code import Binary, Processor, generate, target_machine, xla_call
from ecokernels.backend.memory import WARP
from ecokernels.backend.queues import Kernel, parameters, source

# The threads that stand for a GPU's, when its form of a kernel runs here. They are those of two warps.
THREADS = (0, 1, 2, WARP - 1, WARP, WARP + 1)
_CACHE_LINE = 64
#: XLA never forgets a function that it has been told of, so its code must stay.
_registered: dict[str, "Loaded"] = {}
_registering = threading.Lock()


@cache
def host() -> Processor:
    return Processor(
        llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    )


def register_bytes(processor: Processor) -> int:
    if not processor.triple.startswith("x86"):
        return 16
    return 64 if "+avx512f" in processor.features.split(",") else 32


def _with_subnormals(body: str, *, flushed: bool) -> str:
    """Some x86 processors take a hundred times as long over a subnormal number, unless it counts as zero."""
    return f"""%usual = alloca i32
%wanted = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %usual)
store i32 {0x9FC0 if flushed else 0x1F80}, ptr %wanted
call void @llvm.x86.sse.ldmxcsr(ptr %wanted)
{body}
call void @llvm.x86.sse.ldmxcsr(ptr %usual)"""


def _handler(names: list[str]) -> str:
    """`run` for XLA's foreign function interface, whose structures are in jaxlib's `xla/ffi/api/c_api.h`."""
    given, lines = len(names) - 3, []
    for i, name in enumerate(names):
        lines += [
            f"{name}.slot = getelementptr ptr, ptr {'%args' if i < given else '%rets'}, i64 {i % given}",
            f"{name}.buffer = load ptr, ptr {name}.slot",
            f"{name}.data = getelementptr i8, ptr {name}.buffer, i64 24",
            f"{name} = load ptr, ptr {name}.data",
        ]
    newline = "\n"
    return f"""define ptr @handle(ptr %frame) {{
%extension.at = getelementptr i8, ptr %frame, i64 8
%extension = load ptr, ptr %extension.at
%extended = icmp ne ptr %extension, null
br i1 %extended, label %inspect, label %call
inspect:
%kind.at = getelementptr i8, ptr %extension, i64 8
%kind = load i32, ptr %kind.at
%asks = icmp eq i32 %kind, 1
br i1 %asks, label %describe, label %call
describe: ; version 0.3 of the interface, no traits and no state
%metadata.at = getelementptr i8, ptr %extension, i64 24
%metadata = load ptr, ptr %metadata.at
%version = getelementptr i8, ptr %metadata, i64 8
store {{i64, ptr, i32, i32, i32, i64}} {{i64 24, ptr null, i32 0, i32 3, i32 0, i64 0}}, ptr %version
ret ptr null
call:
%args.at = getelementptr i8, ptr %frame, i64 72
%args = load ptr, ptr %args.at
%rets.at = getelementptr i8, ptr %frame, i64 112
%rets = load ptr, ptr %rets.at
{newline.join(lines)}
call void @run({", ".join(f"ptr {name}" for name in names)}, i64 0)
ret ptr null
}}"""


def build(kernel: Kernel, lanes: int, processor: Processor) -> Binary:
    """With one lane it is the GPU's form, and keeps subnormal numbers as a GPU does."""
    names, (globals, body, scratch) = parameters(len(kernel.tables)), source(kernel, lanes)
    if processor.triple.startswith("x86"):
        body = _with_subnormals(body, flushed=lanes > 1)
    head = f"define void @run({', '.join(f'ptr {name}' for name in names)}, i64 %thread) nounwind noinline"
    text = f"{globals}\n{head} {{\n{body}\nret void\n}}\n{_handler(names)}"
    return Binary(generate(text, processor), len(kernel.tables), lanes, scratch)


class Loaded:
    def __init__(self, binary: Binary) -> None:
        self._binary = binary
        # The code is unloaded with this. It must lie within 2 GB of its constants, which of llvmlite's
        # linkers only this one promises, and only with its own memory manager.
        self._engine = llvm.create_mcjit_compiler(
            llvm.parse_assembly(""), target_machine(host()), use_lmm=True
        )
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(binary.code))
        self._engine.finalize_object()
        arrays = [ctypes.c_void_p] * len(parameters(binary.tables))
        self._run = ctypes.CFUNCTYPE(None, *arrays, ctypes.c_int64)(self._engine.get_function_address("run"))
        self._bytes = binary.scratch * (binary.lanes if binary.lanes > 1 else 2 * WARP)

    def __call__(self, first: int, end: int, *addresses: int) -> None:
        """Do the jobs at these places, given the addresses of the queue, tables, constants and results."""
        places, scratch = (ctypes.c_int32 * 2)(first, end), np.empty(self._bytes + _CACHE_LINE, np.uint8)
        aligned = (start := scratch.ctypes.data) + -start % _CACHE_LINE
        arrays = (places, *addresses, places, addresses[-1], aligned)
        if self._binary.lanes > 1:
            self._run(*arrays, 0)
        else:
            with ThreadPoolExecutor(len(THREADS)) as threads:
                list(threads.map(lambda thread: self._run(*arrays, thread), THREADS))

    def register(self) -> str:
        """Gives its name in XLA, which must know it before it loads a program that calls it."""
        name = f"ecosweep_{hashlib.sha256(self._binary.code).hexdigest()[:32]}"
        with _registering:
            if name not in _registered:
                handler = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(
                    self._engine.get_function_address("handle")
                )
                jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
                _registered[name] = self
        return name

    def traced(self, *arrays: jax.Array) -> jax.Array:
        """The results, within a program of JAX's, from the places and then the arrays of `__call__`."""
        return xla_call(self.register(), self._bytes, arrays)

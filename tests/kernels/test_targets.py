"""Code for processors that are not here. That it compiles says nothing of its results there."""

import re
import subprocess
import sys

import jax
import llvmlite.binding as llvm
import numpy as np
import pytest

from ecokernels import spectra
from ecokernels.backend import cpu, gpu
from ecokernels.backend.machine_code import Processor
from ecokernels.backend.queues import parameters
from ecokernels.kernels import TABLES, kernel
from ecokernels.layout import Queue, sizes_for
from ecokernels.programs import Machine, lowered
from ecokernels.repertoire import Kernels
from ecokernels.solvers import eigen
from ecosweep import Model
from ecosweep.engine.translation import translate
from engine import zoo
from kinds import every_function

MODELS = {"planar": Model.load("koehnke"), "forced": Model.load("duffing"), "looped": zoo.competition(5)}


def system_of(model):
    return translate(model, model.parameters, forced=True).system


@pytest.fixture(scope="module")
def samples():
    queue = Queue.IMPLICIT_MEASURED_LEG
    leg = kernel(system_of(every_function().model), queue, dict.fromkeys(TABLES[queue], 64))
    return [leg, spectra.kernel(eigen.real_modes, 9)]


@pytest.mark.parametrize(
    "processor",
    [
        Processor("aarch64-unknown-linux-gnu", "neoverse-n1"),
        Processor("arm64-apple-darwin", "apple-m1"),
        Processor("x86_64-unknown-linux-gnu", "haswell"),
        Processor("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512f"),
    ],
    ids=lambda processor: processor.name,
)
def test_other_cpus_need_no_library(samples, processor):
    for sample in samples:
        code = cpu.build(sample, cpu.register_bytes(processor) // 4, processor).code
        sections = [section.name() or b"" for section in llvm.ObjectFileRef.from_data(code).sections()]
        assert any(b"text" in name for name in sections)
        assert not re.search(rb"\0_?(exp|log|sin|pow|fma|fmod|floor|sqrt|memcpy|memset)f?\0", code)


def test_ptx_calls_nothing_and_takes_the_arrays_that_xla_passes(samples):
    for sample in samples:
        ptx = gpu.build(sample, gpu.card(90)).code.decode()
        assert ".target sm_80" in ptx and not re.search(r"\bcall\b|\.extern|\.local|\.approx", ptx)
        assert len(re.findall(r"\.param \.u64", ptx)) == len(parameters(len(sample.tables)))
        assert re.search(r"atom\S*\.add\.u32", ptx)


@pytest.mark.parametrize("model", MODELS)
def test_programs_lower_for_cuda_and_call_only_our_own_kernels(model):
    system, machine = system_of(MODELS[model]), Machine(jax.devices("cpu")[0], processor=gpu.card(80))
    programs = Kernels(system, machine, sizes_for("gpu", system.size)).every_program()
    assert {Queue.LEG, Queue.IMPLICIT_MEASURED_LEG} < programs.keys()
    for name, program in programs.items():
        calls = re.findall(r'custom_call @"?([\w$.]+)', lowered(program, "cuda").as_text())
        assert set(calls) <= {"__gpu$xla.gpu.ptx"} and (len(calls) == 1 or not isinstance(name, Queue)), name


def test_the_process_keeps_its_subnormal_numbers():
    from kernels.queues import in_lanes

    assert in_lanes(lambda x: 2 * x, np.ones(3))[0].tolist() == [2] * 3
    assert np.float64(1e-300) * np.float64(1e-10) > 0


SCATTERED = """
import ctypes, mmap
import jax.numpy as jnp
from ecokernels.backend import cpu, queues

kernel = queues.Kernel(queues.at_once(jnp.exp), queues.Columns(0, 0, ()), (queues.Table(1),), 1)
binary, libc = cpu.build(kernel, 8, cpu.host()), ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_size_t

def reserve(size):
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    return libc.mmap(None, ctypes.c_size_t(size), 0, flags, -1, ctypes.c_long(0))

gap, barrier = mmap.mmap(-1, mmap.PAGESIZE), reserve(2**33)
for size in [mmap.PAGESIZE << bits for bits in range(20, -1, -1)]:
    while reserve(size) > barrier:
        pass
gap.close()
cpu.Loaded(binary)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="arranges Linux's address space")
def test_code_loads_where_the_only_free_page_is_far_from_the_others():
    subprocess.run([sys.executable, "-c", SCATTERED], check=True, timeout=120)

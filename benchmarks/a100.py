"""With no GPU present: assemble every kernel of every kind of model for an A100 and an H100.

`make a100` installs what this needs, and runs it. It shows that the code compiles, and nothing of its results
or its speed there. XLA also compiles a batch's whole programs for an A100.
"""

import argparse
import os
import re
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib.resources import files
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
from jax.experimental import topologies

from ecokernels import spectra
from ecokernels.backend import gpu
from ecokernels.compiler import OPTIONS
from ecokernels.kernels import TABLES, kernel
from ecokernels.layout import sizes_for
from ecokernels.programs import Machine, lowered
from ecokernels.repertoire import Kernels
from ecosweep.engine.translation import translate
from kinds import KINDS
from measuring import print_table

CARDS = ("sm_80", "sm_90")
# From NVIDIA's data sheet for the A100-SXM4-80GB.
DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "memory_bandwidth": 2039 * 10**9,
    "device_memory_size": 80 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def a100():
    fields = " ".join(f"{key}: {value}" for key, value in DEVICE.items())
    config = (
        f"gpu_device_info {{ {fields} cuda_compute_capability {{ major: 8 minor: 0 }} }} "
        'platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB"'
    )
    return topologies.get_topology_desc("a100", "cuda", target_config=config, topology="1x1x1").devices[0]


@cache
def assembled(ptx, card):
    """Registers, and bytes that are spilled."""
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "run.ptx")).write_bytes(ptx)
        ptxas = files("nvidia.cuda_nvcc") / "bin" / "ptxas"
        done = subprocess.run(
            [ptxas, "--verbose", "--gpu-name", card, source], cwd=folder, capture_output=True, text=True
        )
    if done.returncode:
        raise SystemExit(done.stderr)
    return [re.search(rf"(\d+) {words}", done.stderr)[1] for words in ("registers", "bytes spill stores")]


def row(kind, name, make):
    binary = gpu.build(make(), gpu.card(80))
    cells = {"Model": kind, "Kernel": name.lower().replace("_", " "), "Scratch": str(binary.scratch)}
    for card in CARDS:
        cells[f"Registers, {card}"], cells[f"Spilled, {card}"] = assembled(binary.code, card)
    return cells


def programs_of(kind):
    model = KINDS[kind]().model
    system = translate(model, model.parameters, forced=True).system
    machine = Machine(jax.devices("cpu")[0], processor=gpu.card(80))
    return system, Kernels(system, machine, sizes_for("gpu", system.size)).every_program()


def kernels_of(kinds):
    solved = {1, 2}
    for kind in kinds:
        system, programs = programs_of(kind)
        for queue in filter(programs.__contains__, TABLES):
            arrays = programs[queue].written | programs[queue].read
            widths = {name: arrays[name].shape[1] for name in TABLES[queue]}
            yield kind, queue.name, partial(kernel, system, queue, widths)
        if system.size not in solved:
            solved.add(system.size)
            for solver in spectra.SOLVERS:
                yield kind, solver.__name__, partial(spectra.kernel, solver, system.size)


def whole(kind, pool):
    programs, device = programs_of(kind)[1], a100()
    compiled = list(
        pool.map(lambda each: lowered(each, device=device).compile(OPTIONS["gpu"]), programs.values())
    )
    scratch = max(each.memory_analysis().temp_size_in_bytes for each in compiled)
    return {"Model": kind, "Programs": str(len(compiled)), "Most scratch (MB)": f"{scratch / 1e6:,.0f}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=list(KINDS))
    parser.add_argument("--whole", nargs="*", choices=KINDS, default=["planar"], help="for XLA to compile")
    args = parser.parse_args()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        if args.kinds:
            rows = pool.map(lambda each: row(*each), kernels_of(args.kinds))
            print_table("Kernels, with the bytes of scratch and of spills for each thread", rows)
        if args.whole:
            print_table("Whole programs, compiled by XLA", (whole(kind, pool) for kind in args.whole))


if __name__ == "__main__":
    main()

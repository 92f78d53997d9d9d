"""Compile every program for an A100 with no GPU present, and read what a step costs from the compiled code.

`make a100` installs what this needs, and runs it. It shows that the programs compile. It measures nothing.
"""

import argparse
import math
import os
import re
from concurrent.futures import ThreadPoolExecutor

os.environ["JAX_PLATFORMS"] = "cpu"

from jax.experimental import topologies

from ecokernels.compiler import OPTIONS
from ecokernels.kernels import lanes_of
from ecokernels.layout import Queue, sizes_for
from ecokernels.programs import Machine, lowered
from ecokernels.repertoire import Kernels
from ecosweep import Model
from ecosweep.engine.translation import translate

# From NVIDIA's data sheet for the A100-SXM4-80GB.
BANDWIDTH = 2039e9
DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "memory_bandwidth": int(BANDWIDTH),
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
BYTES = {"f64": 8, "s64": 8, "f32": 4, "s32": 4, "u32": 4, "pred": 1}


def a100():
    fields = " ".join(f"{key}: {value}" for key, value in DEVICE.items())
    config = (
        f"gpu_device_info {{ {fields} cuda_compute_capability {{ major: 8 minor: 0 }} }} "
        'platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB"'
    )
    return topologies.get_topology_desc("a100", "cuda", target_config=config, topology="1x1x1").devices[0]


def size(text):
    shapes = re.findall(r"(\w+)\[([\d,]*)\]", text)
    return sum(
        BYTES.get(kind, 0) * math.prod(map(int, filter(None, dims.split(",")))) for kind, dims in shapes
    )


def cost(computations, name):
    """Launches, and bytes read and written, for one pass through a computation; loops count once a trip."""
    launches = moved = 0
    for line in computations[name].splitlines():
        if fusion := re.search(r" fusion\(.*calls=%([\w.\-]+)", line):
            launches, moved = launches + 1, moved + size(computations[fusion[1]].split("\n")[0])
        elif copy := re.search(r"= (\S+) copy\(", line):
            launches, moved = launches + 1, moved + 2 * size(copy[1])
        elif loop := re.search(r' while\(.*body=%([\w.\-]+).*known_trip_count":\{"n":"(\d+)', line):
            inner = cost(computations, loop[1])
            launches, moved = launches + int(loop[2]) * inner[0], moved + int(loop[2]) * inner[1]
    return launches, moved


def called(computations, name):
    """The bodies of the loops that lie directly in a computation, or in the graphs that it launches."""
    text = computations[name]
    graphs = re.findall(r" call\(.*to_apply=%([\w.\-]+)", text)
    loops = re.findall(r" while\(.*body=%([\w.\-]+)", text)
    return loops + [body for graph in graphs for body in called(computations, graph)]


def step_cost(text):
    """Of the loop of known length that lies directly in the queue's loop."""
    computations = {part.split(" ")[0].strip("%"): part for part in re.split(r"\n(?=%|ENTRY)", text)}
    outer = called(computations, "ENTRY")[0]
    steps = called(computations, outer)
    return max((cost(computations, name) for name in steps), default=cost(computations, outer))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="koehnke")
    model = Model.load(parser.parse_args().model)
    system, device = translate(model, model.parameters, forced=True).system, a100()
    kernels = Kernels(system, Machine(device), sizes_for("gpu", system.size))
    programs = kernels.every_program()

    def row(name):
        compiled = lowered(programs[name], device=device).compile(OPTIONS["gpu"])
        text, step = compiled.as_text(), ("", "")
        if isinstance(name, Queue) and name.name.endswith(("LEG", "SCREEN")):
            launches, moved = step_cost(text)
            step = launches, round(moved / lanes_of(system, name, kernels.sizes))
        label = name.name.lower().replace("_", " ") if isinstance(name, Queue) else f"`{name.__name__}`"
        scratch = round(compiled.memory_analysis().temp_size_in_bytes / 1e6)
        return f"| {' | '.join(map(str, (label, *step, text.count(' fusion('), scratch)))} |"

    print("| Program | Launches a step | Bytes moved a lane-step | Fusions in all | Scratch (MB) |")
    print("|---|---|---|---|---|")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for line in pool.map(row, programs):
            print(line, flush=True)


if __name__ == "__main__":
    main()

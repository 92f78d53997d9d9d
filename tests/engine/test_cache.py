"""Kernels on disk."""

import os
import subprocess
import sys

import jax

from ecokernels.backend import cpu
from ecokernels.backend.machine_code import Binary
from ecosweep.engine import cache

RUN = """
import sys, ecosweep
model = ecosweep.Model({{"{x}": "r*{x}*(1 - {x})"}}, parameters={{"r": {r}}}, starts={{"{x}": (0.1, 2)}})
ds = ecosweep.run(ecosweep.Study(model, sweep={{"r": range(1, {points})}}))
print(int(ds.regime.max()), "diffrax" in sys.modules)
"""

BESIDE_JAX = """
import os, sys, jax, numpy as np
from ecosweep.engine import cache
x, device = np.ones(4, "f"), jax.devices("cpu")[0]
def build():
    return jax.jit(lambda x: 2 * x + 1).lower(x).compile()
if sys.argv[1] == "first":
    build()  # JAX's cache now holds the kernel
    jax.clear_caches()
print(cache.compiled("key", build, device)(x)[0])
before = len(os.listdir(os.environ["JAX_COMPILATION_CACHE_DIR"]))
jax.jit(lambda x: x + len(sys.argv[1]))(x)
print(len(os.listdir(os.environ["JAX_COMPILATION_CACHE_DIR"])) > before)
"""


def test_jax_s_own_cache_spoils_no_entry_and_goes_on_working(tmp_path):
    environment = os.environ | {
        "ECOSWEEP_CACHE": str(tmp_path / "ours"),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for turn in ("first", "second"):
        out = subprocess.check_output([sys.executable, "-c", BESIDE_JAX, turn], env=environment, text=True)
        assert out.split() == ["3.0", "True"]
    assert len(os.listdir(tmp_path / "ours")) == 1


def test_a_second_process_compiles_nothing_for_other_names_values_and_grids(tmp_path):
    def run(**changes):
        command, environment = (
            [sys.executable, "-c", RUN.format(**changes)],
            os.environ | {"ECOSWEEP_CACHE": str(tmp_path)},
        )
        return subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True
        ).stdout.split()

    def entries():
        # One that is compiled again is another file.
        return {path.name: path.stat().st_ino for path in tmp_path.glob("*.kernel")}

    assert run(x="N", r=1, points=4) == ["1", "False"]
    first = entries()
    assert run(x="prey", r=2, points=9) == ["1", "False"]
    assert first and entries() == first


def test_code_is_never_loaded_on_another_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("ECOSWEEP_CACHE", str(tmp_path))
    here = cpu.host()
    others = [here._replace(**{field: "other"}) for field in here._fields]
    for turn, (processor, first) in enumerate(zip([here, *others, here], [0, 1, 2, 3, 0], strict=True)):
        monkeypatch.setattr(cpu, "host", lambda processor=processor: processor)
        found = cache.compiled("key", lambda turn=turn: Binary(b"", turn, 1, 0), jax.devices("cpu")[0])
        assert found.tables == first


def test_a_damaged_entry_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("ECOSWEEP_CACHE", str(tmp_path))
    assert cache.remembered("key", lambda: 1) == 1
    assert cache.remembered("key", lambda: 2) == 1
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.remembered("key", lambda: 3) == 3


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ECOSWEEP_CACHE", str(tmp_path / "file" / "cache"))
    assert cache.remembered("key", lambda: 1) == 1

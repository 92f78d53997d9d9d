"""A JAX_PLATFORMS that leaves out the CPU, as on many GPU sites."""

import os
import subprocess
import sys

import pytest

from running.processes import PATIENCE, finished
from store.samples import contents

FUNCTION = """
import ecosweep
model = ecosweep.Model.from_function(lambda x: [-x], starts={"x": (0.1, 1)})
"""
TRAJECTORY = """
import ecosweep, math
model = ecosweep.Model({"x": "-x"}, starts={"x": (0.1, 1)})
assert math.isclose(model.trajectory({"x": 1}, 1).values.flat[-1], math.exp(-1), rel_tol=1e-5)
"""
# The CPU's client under another name stands for a GPU that the user's own code has begun to use.
STARTED = """
import jax, jax.extend, jaxlib.xla_client
jax.extend.backend.register_backend_factory("other", jaxlib.xla_client.make_cpu_client)
jax.devices()
"""


@pytest.mark.parametrize(
    ("platforms", "code"),
    [("cuda", FUNCTION), ("cuda", TRAJECTORY), ("other", STARTED + FUNCTION)],
    ids=["function", "trajectory", "started"],
)
def test_small_work_finds_a_device(platforms, code):
    code += f"import jax; assert jax.config.jax_platforms == {platforms!r}"
    environment = os.environ | {"JAX_PLATFORMS": platforms}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, timeout=PATIENCE)


def test_a_run_on_the_cpu(small, plain, tmp_path):
    environment = os.environ | {"JAX_PLATFORMS": "cuda"}
    run = finished("run", small, "--out", tmp_path / "s.zarr", "--device", "cpu", env=environment)
    assert run.returncode == 0, run.stderr
    assert contents(tmp_path / "s.zarr") == plain
    verified = finished("verify", tmp_path / "s.zarr", "--sample", 2, env=environment)
    assert verified.returncode == 0, verified.stderr


def test_a_platform_that_cannot_start_is_named(small, tmp_path):
    run = finished("run", small, "--out", tmp_path / "s.zarr", env=os.environ | {"JAX_PLATFORMS": "abacus"})
    assert run.returncode == 2 and "unset JAX_PLATFORMS" in run.stderr and not os.listdir(tmp_path)


# JAX finds this as it finds its CUDA plugin. The CPU's client stands for the GPU's.
PLUGIN = """
import os, pathlib, jax.extend, jaxlib.xla_client

def client():
    pathlib.Path(__file__).with_name("opened").write_text(os.getenv("XLA_PYTHON_CLIENT_PREALLOCATE", "true"))
    return jaxlib.xla_client.make_cpu_client()

def initialize():
    jax.extend.backend.register_backend_factory("card", client, priority=-1)
"""


@pytest.fixture
def card(write, monkeypatch):
    """The file that says whether the card's memory was reserved, once a new process has opened it."""
    plugin = write("jax_plugins/card.py", PLUGIN)
    monkeypatch.setenv("PYTHONPATH", str(plugin.parents[1]))
    monkeypatch.delenv("JAX_PLATFORMS")
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    return plugin.with_name("opened")


@pytest.mark.parametrize(
    ("flags", "key", "opened"),
    [([], "", True), (["--device", "cpu"], "", False), ([], 'device = "cpu"\n', False)],
    ids=["auto", "flag", "study"],
)
def test_the_command_opens_no_other_device_for_the_cpu(card, small, write, tmp_path, flags, key, opened):
    run = finished("run", write("s.toml", key + small.read_text()), "--out", tmp_path / "s.zarr", *flags)
    assert run.returncode == 0, run.stderr
    assert card.exists() == opened


def test_a_program_that_uses_the_cpu_reserves_no_other_memory(card):
    subprocess.run([sys.executable, "-c", FUNCTION], check=True, timeout=PATIENCE)
    assert card.read_text() == "false"

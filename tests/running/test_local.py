"""Runs on this machine: workers, devices, and what the command line says."""

import io
import json
import os
import re
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import psutil
import pytest
import xarray as xr

import ecosweep
from ecosweep.cli import main
from ecosweep.maps.regime_map import RegimeMap
from ecosweep.running import display, local
from ecosweep.running.devices import Devices
from ecosweep.running.signals import interrupting
from ecosweep.running.sweep import complete
from ecosweep.store.location import Location
from ecosweep.store.store import Store
from running.processes import PATIENCE, finished, until
from store.samples import contents, study

WITH_PROCESSES = """
import sys, ecosweep
from ecosweep.running import local
local.SECONDS_WORTH_PROCESSES, local.MOST_THREADS = 0, 0
ecosweep.run(sys.argv[1], sys.argv[2], workers=1)
"""

ON_VIRTUAL_DEVICES = """
import json, sys, ecosweep
from ecosweep.maps.regime_map import RegimeMap
used, compute = set(), RegimeMap.compute
RegimeMap.compute = lambda self, indices, device: (used.add(device.id), compute(self, indices, device))[1]
ecosweep.run(sys.argv[1], sys.argv[2], progress=True)
print(json.dumps(sorted(used)))
"""


def test_workers_change_no_byte(small, plain, tmp_path):
    ecosweep.run(small, tmp_path / "s.zarr", workers=3, device="cpu")
    assert contents(tmp_path / "s.zarr") == plain


@pytest.mark.parametrize(("chunk", "workers"), [(1, 2), (5, 1), (12, 4)])
def test_chunks_and_shares_change_no_value(chunk, workers):
    xr.testing.assert_equal(
        ecosweep.run(study(chunk=chunk), workers=workers), ecosweep.run(study(), workers=1)
    )


def test_each_worker_gets_as_many_batches_from_all_over_the_map(tmp_path, monkeypatch):
    taken = []
    monkeypatch.setattr(local.Local, "run", lambda self, store, batches, *_: taken.extend(batches))
    study = ecosweep.Study("hastings-powell", sweep={"b1": np.linspace(2, 3, 10 * 256)})
    complete(RegimeMap(study), Location.of(tmp_path / "map.zarr"), local.Local("cpu", 2), progress=False)
    chunks = [[region[0].start // 256 for region in batch] for batch in taken]
    assert chunks == [[0, 4, 8], [1, 5, 9], [2, 6], [3, 7]]


def test_worker_processes_one_of_which_is_killed(small, plain, tmp_path, monkeypatch):
    delivered, work = [], local.WorkerProcess.work

    def work_until_killed(self, *request):
        if len(delivered) == 2:
            self._process.kill()
        delivered.append(work(self, *request))
        return delivered[-1]

    monkeypatch.setattr(local, "SECONDS_WORTH_PROCESSES", 0)
    monkeypatch.setattr(local, "MOST_THREADS", 0)
    monkeypatch.setattr(local.WorkerProcess, "work", work_until_killed)
    ecosweep.run(small, tmp_path / "s.zarr", workers=1, device="cpu")
    assert [delivery and delivery[0].points for delivery in delivered] == [2, 2, None]
    assert contents(tmp_path / "s.zarr") == plain


def test_a_long_run_starts_its_processes_before_its_store(small, plain, tmp_path, monkeypatch):
    started, start = [], local.WorkerProcess.__init__

    def noted(self):
        start(self)
        started.append((self._process, (tmp_path / "s.zarr").exists()))

    monkeypatch.setattr(local, "SURELY_LONG", (1, 1))
    monkeypatch.setattr(local.WorkerProcess, "__init__", noted)
    ecosweep.run(small, tmp_path / "s.zarr", workers=2, device="cpu")
    assert [(process.poll() is None, late) for process, late in started] == [(False, False)]
    assert contents(tmp_path / "s.zarr") == plain


@pytest.mark.parametrize("cached", [True, False])
def test_a_process_takes_a_first_batch_only_if_it_need_not_compile(
    cached, small, plain, tmp_path, monkeypatch
):
    class EnoughError(Exception):
        pass

    replies, work = [], local.WorkerProcess.work

    def first_only(self, order, batch, may_compile):
        if replies:
            raise EnoughError
        replies.append((may_compile, work(self, order, batch, may_compile) is not None, self.alive))

    if not cached:
        monkeypatch.setenv("ECOSWEEP_CACHE", str(tmp_path / "empty"))
    monkeypatch.setattr(local, "SURELY_LONG", (1, 1))
    monkeypatch.setattr(local, "MOST_THREADS", 0)
    monkeypatch.setattr(local.WorkerProcess, "work", first_only)
    with pytest.raises(EnoughError):
        ecosweep.run(small, tmp_path / "s.zarr", workers=1, device="cpu")
    assert replies == [(False, cached, True)]
    assert ecosweep.status(tmp_path / "s.zarr").chunks_done == 1


def test_a_worker_process_does_not_outlive_a_killed_script(small, tmp_path):
    (tmp_path / "unguarded.py").write_text(WITH_PROCESSES)
    with subprocess.Popen([sys.executable, tmp_path / "unguarded.py", small, tmp_path / "s.zarr"]) as script:

        def workers():
            children = psutil.Process(script.pid).children()
            return [child for child in children if "ecosweep.running.process" in child.cmdline()]

        (worker,) = until(workers, script)
        script.send_signal(signal.SIGKILL)
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_several_devices_get_a_worker_each(small, plain, tmp_path):
    command = [sys.executable, "-c", ON_VIRTUAL_DEVICES, small, tmp_path / "s.zarr"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    out = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, text=True, check=True, timeout=PATIENCE
    ).stdout
    assert "2 workers" in out and json.loads(out.splitlines()[-1]) == [0, 1]
    assert contents(tmp_path / "s.zarr") == plain


def test_beside_a_gpu_the_store_is_written_while_the_next_batches_compute(
    small, plain, tmp_path, monkeypatch
):
    start, compute, write, computed = Devices.__init__, RegimeMap.compute, Store.write, []

    def as_a_gpu(self, *args):
        start(self, *args)
        self.are_cores, self.depth = False, 2

    def after_three(self, *chunk):
        until(lambda: len(computed) >= 3)
        write(self, *chunk)

    monkeypatch.setattr(Devices, "__init__", as_a_gpu)
    monkeypatch.setattr(RegimeMap, "compute", lambda *args: (compute(*args), computed.append(1))[0])
    monkeypatch.setattr(Store, "write", after_three)
    ecosweep.run(small, tmp_path / "s.zarr", workers=1)
    assert contents(tmp_path / "s.zarr") == plain


def test_a_missing_gpu_is_an_error_and_leaves_no_store(small, tmp_path):
    run = finished("run", small, "--out", tmp_path / "s.zarr", "--device", "gpu")
    assert run.returncode == 2 and "cuda12" in run.stderr and not os.listdir(tmp_path)


@pytest.mark.gpu
def test_a_gpu_gives_the_same_regimes(small, plain_store):
    import jax

    if jax.default_backend() != "gpu":
        pytest.skip("needs a GPU")
    on_gpu = ecosweep.run(small, device="gpu")
    assert on_gpu.attrs["device"].startswith("gpu")
    xr.testing.assert_equal(on_gpu.regime, ecosweep.open(plain_store).regime)


def test_a_failure_is_recorded_and_finished_chunks_are_kept(small, tmp_path, monkeypatch):
    budget, compute = iter(range(3)), RegimeMap.compute
    monkeypatch.setattr(RegimeMap, "compute", lambda *a: compute(*a) if next(budget, -1) >= 0 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ecosweep.run(small, tmp_path / "s.zarr", workers=1)
    status = ecosweep.status(tmp_path / "s.zarr")
    assert (status.state, status.chunks_done) == ("failed", 3) and "division by zero" in str(status)
    partial = ecosweep.open(tmp_path / "s.zarr").load()
    missing = partial.regime.values == 0
    assert missing.sum() == 42 and (partial.outcome.values[missing] == -1).all()
    assert partial.basin_fraction.isnull().values[missing].all()


def test_memory_does_not_grow_with_the_grid(tmp_path, monkeypatch):
    # One point's real result stands for all, so that many chunks are quick.
    one = RegimeMap(study()).compute(np.arange(1), None)
    monkeypatch.setattr(
        RegimeMap, "compute", lambda _, i, __: {k: v.repeat(len(i), 0) for k, v in one.items()}
    )

    def peak(chunks):
        grid = study(sweep={"nu": np.linspace(1, 2, 128 * chunks), "C": np.linspace(10, 50, 128)})
        tracemalloc.start()
        try:
            assert ecosweep.run(grid, tmp_path / str(chunks), workers=1).regime.data.npartitions >= chunks
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # whatever is imported or cached on first use
    assert peak(20) < 1.3 * peak(2)


def test_the_closing_summary(small, tmp_path, capsys):
    assert main(["run", str(small), "--out", str(tmp_path / "deep" / "s.zarr"), "--device", "cpu"]) == 0
    out, regime = capsys.readouterr().out, ecosweep.open(tmp_path / "deep" / "s.zarr").regime.values
    assert f"{(regime == 4).mean():.2%}  cycle\n" in out and f"{(regime == 1).mean():.2%}  capacity\n" in out
    assert "Unresolved: 0.00%" in out and "Device: cpu" in out
    assert re.search(r"192 pairs in .*: [\d,]+ pairs a second", out)


def test_the_summary_shows_two_attractors_of_one_kind(capsys):
    rates = {"x": "x*(1 - x - a*y)", "y": "y*(1 - y - a*x)"}
    rivals = ecosweep.Model(rates, parameters={"a": 1}, starts=dict.fromkeys("xy", (0.1, 1)))
    ecosweep.run(ecosweep.Study(rivals, sweep={"a": [0.5, 2, 3, 4]}), progress=True)
    assert "With several attractors: 75.00%" in capsys.readouterr().out


def test_the_summary_says_why_points_are_unresolved(capsys):
    centre = ecosweep.Model({"N": "N*(1 - P)", "P": "P*(N - 1)"}, starts=dict.fromkeys("NP", (0.5, 2)))
    ecosweep.run(ecosweep.Study(centre), progress=True)
    out = capsys.readouterr().out
    assert "Unresolved: 100.00% (1 of 1)" in out and "neutral: the motion is neutrally stable" in out


def test_more_attractors_than_slots_is_a_warning():
    with pytest.warns(UserWarning, match="set attractors = 2"):
        ecosweep.run(study(attractors=1))


def test_a_signal_that_python_discards_is_raised_again():
    class Collected:
        def __del__(self):
            signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(KeyboardInterrupt), interrupting(signal.SIGUSR1):
        Collected()
        until(lambda: False)


def test_a_signal_waits_for_the_end_of_an_import(tmp_path, monkeypatch):
    (tmp_path / "signalled.py").write_text("import signal\nsignal.raise_signal(signal.SIGUSR1)\nwhole = True")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt), interrupting(signal.SIGUSR1):
        __import__("signalled")
        until(lambda: False)
    assert sys.modules.pop("signalled").whole


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(monkeypatch):
    monkeypatch.setattr(display, "LOG_INTERVAL", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    for terminal, expected in ((False, "[map]: 50.0%"), (True, "50%")):
        monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
        stream.isatty = lambda terminal=terminal: terminal
        with display.progress("[map]", 1, 4, shown=True) as advance:
            if not terminal:  # it speaks before any point is done
                until(lambda stream=stream: "25.0%, compiling" in stream.getvalue())
            advance(1)
            if not terminal:
                until(lambda stream=stream: " left" in stream.getvalue())
        assert expected in stream.getvalue() and ("━" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["run", "koehnke-fig33", "--out", "s.zarr"], "koehnke-fig3"),
        (["run", "koehnke", "--out", "s.zarr", "--workers", "0"], "workers"),
        (["run", "koehnke", "--out", "s.zarr", "--device", "tpu"], "tpu"),
        (["run", "koehnke", "--out", ""], "path"),
        (["run", "koehnke", "--out", "pigeon://s.zarr"], "pigeon"),
        (["submit", "koehnke", "--out", "s.zarr", "--tasks", "0"], "tasks"),
        (["submit", "koehnke", "--out", "s.zarr", "--profile", "site.toml"], "site.toml"),
        (["status", "s.zarr"], "no store"),
        (["cancel", "s.zarr"], "no store"),
        (["stauts"], '"status"'),
    ],
)
def test_bad_input(arguments, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert named in capsys.readouterr().err and not os.listdir(tmp_path)


@pytest.mark.parametrize("arguments", [["--help"], ["submit", "--help"], ["run", "typo", "--out", "s.zarr"]])
def test_help_and_typos_import_nothing_heavy(arguments):
    code = f"import sys; from ecosweep.cli import main; main({arguments}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"jax", "xarray", "zarr", "scipy", "matplotlib", "distributed"} & {
        *modules.splitlines()[-1].split()
    }

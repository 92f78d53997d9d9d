"""Whatever stops a run, the finished store equals that of an undisturbed one, to the byte."""

import json
import os
import random
import shutil
import signal

import pytest

import ecosweep
from ecosweep import registry
from ecosweep.cli import main
from ecosweep.store.location import Location
from ecosweep.store.store import Store
from running.processes import PATIENCE, finished, started, until
from store.samples import CHUNKS, contents, done, lose


def files(store):
    return sum(len(names) for _, _, names in os.walk(store))


def test_repeated_sigkills(small, plain, tmp_path):
    store, seeded = tmp_path / "killed.zarr", random.Random(3)
    total = sum(map(bool, plain.values()))
    # A moment is a number of files, whatever the machine's speed. The first two are in creation.
    moments = [1, seeded.randrange(2, 20), *sorted(seeded.sample(range(25, total - 30), 4))]
    for moment in moments:
        with started("run", small, "--out", store, "--device", "cpu") as run:
            until(lambda: files(store) >= moment, run, pause=0.0005)  # noqa: B023
            run.kill()
            assert run.wait() == -signal.SIGKILL, run.stderr.read()
    status = ecosweep.status(store)
    assert status.state == "failed" and 0 < status.chunks_done < CHUNKS and "killed" in str(status)
    ecosweep.run(small, store, device="cpu")
    assert contents(store) == plain


def test_creation_may_stop_after_any_file(small, tmp_path, monkeypatch):
    problem, write = registry.load(small), Location.write
    create = Store.create
    create(Location.of(tmp_path / "whole"), problem)
    for allowed in range(files(tmp_path / "whole") + 1):
        store, budget = Location.of(tmp_path / str(allowed)), iter(range(allowed))
        with monkeypatch.context() as patch, pytest.raises(StopIteration):
            patch.setattr(Location, "write", lambda *a, left=budget, **k: (next(left), write(*a, **k)))
            create(store, problem)
        create(store, problem)
        assert contents(store.folder) == contents(tmp_path / "whole")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_run_and_says_how_to_go_on(number, small, plain, tmp_path):
    store = tmp_path / "stopped.zarr"
    with started("run", small, "--out", store, "--workers", 1) as run:
        until(lambda: done(store), run)
        run.send_signal(number)
        _, message = run.communicate(timeout=PATIENCE)
    assert run.returncode == 1 and "same command again" in message and "Traceback" not in message
    assert ecosweep.status(store).state == "stopped" and done(store) < CHUNKS
    ecosweep.run(small, store, device="cpu")
    assert contents(store) == plain


def test_a_second_run_is_refused_and_status_shows_the_first(small, plain, tmp_path, capsys):
    store = tmp_path / "contested.zarr"
    with started("run", small, "--out", store, "--workers", 1) as first:
        until(lambda: done(store) and ecosweep.status(store).seconds_left, first)
        first.send_signal(signal.SIGSTOP)
        assert main(["run", str(small), "--out", str(store)]) == 1
        assert f"being written by process {first.pid}" in capsys.readouterr().err
        assert main(["status", str(store), "--json"]) == 0
        status = json.loads(capsys.readouterr().out)
        assert status["state"] == "running" and status["chunks_running"] == 1 and status["seconds_left"] > 0
        assert status["chunks_done"] == done(store) and status["points"] == 48
        first.send_signal(signal.SIGCONT)
        assert first.wait(PATIENCE) == 0
    assert contents(store) == plain


def test_two_runs_that_start_together(small, plain, tmp_path):
    arguments = "run", small, "--out", tmp_path / "raced.zarr"
    with started(*arguments) as one, started(*arguments) as other:
        assert sorted(run.wait(PATIENCE) for run in (one, other)) in ([0, 0], [0, 1])
    assert contents(tmp_path / "raced.zarr") == plain


def test_a_disk_that_refuses_writes(small, plain, plain_store, tmp_path):
    store = shutil.copytree(plain_store, tmp_path / "full.zarr")
    lose(store, "regime/c.1.1", "mean/c.1.1.0.0", "regime/c.2.0")
    run = finished("run", small, "--out", store, through=("bash", "-c", 'ulimit -f 0 && exec "$@"', "bash"))
    assert run.returncode == 1 and f"cannot write {store}" in run.stderr and "again" in run.stderr
    assert "Traceback" not in run.stderr
    ecosweep.run(small, store, device="cpu")
    assert contents(store) == plain


def test_only_what_is_missing_or_damaged_is_computed(small, plain, plain_store, tmp_path, capsys):
    store = shutil.copytree(plain_store, tmp_path / "holed.zarr")
    lose(store, "regime/c.0.0", "period/c.1.0.0")
    (store / "mean/c.2.0.0.0").write_bytes(b"")
    (store / "outcome/c.3.0.0").write_bytes(plain["outcome/c.3.0.0"][:-3])
    (store / f"regime/c.4.{'0' * 32}.partial").write_bytes(b"half")
    untouched = (store / "regime/c.0.1").stat()
    assert main(["run", str(small), "--out", str(store), "--device", "cpu"]) == 0
    assert "40 of the points were done already" in capsys.readouterr().out
    assert (store / "regime/c.0.1").stat().st_ino == untouched.st_ino
    assert contents(store) == plain
    assert main(["run", str(small), "--out", str(store)]) == 0
    assert "Nothing was left" in capsys.readouterr().out

"""A real dask.distributed cluster of processes, on loopback."""

import os
import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import ecosweep
from ecosweep.cli import main
from ecosweep.running import cluster as executor
from running import remote
from running.processes import PATIENCE, started, until
from store.samples import CHUNKS, contents, done, lose, study


@pytest.fixture(scope="module")
def client():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, env={"JAX_PLATFORMS": "cpu"}, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def tasks(client):
    return sum(str(key).startswith("ecosweep-") for key in list(client.cluster.scheduler.tasks))


def test_a_worker_killed_midway(client, small, plain, tmp_path):
    store, victim = tmp_path / "cluster.zarr", min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(ecosweep.run, small, store, client=client)
        until(lambda: done(store) >= 4 or run.done())
        os.kill(victim, signal.SIGKILL)
        assert done(store) < CHUNKS
        run.result(PATIENCE)
    assert contents(store) == plain


def test_workers_write_their_own_chunks(client, small, plain, plain_store, tmp_path, monkeypatch):
    store = shutil.copytree(plain_store, tmp_path / "resumed.zarr")
    lose(store, "regime/c.0.0", "regime/c.3.1", "regime/c.2.2")
    monkeypatch.delattr("ecosweep.store.store.Store.write")  # in this process only
    assert main(["run", str(small), "--out", str(store), "--scheduler", client.scheduler.address]) == 0
    assert contents(store) == plain


def test_a_store_behind_a_url(client, small, plain, tmp_path):
    remote.register()
    client.run(remote.register)
    url = f"remote://{tmp_path}/url.zarr"
    assert ecosweep.run(small, url, client=client).regime.values.all()
    assert ecosweep.status(url).complete and contents(tmp_path / "url.zarr") == plain


def test_without_a_store(client):
    xr.testing.assert_identical(ecosweep.run(study(), client=client), ecosweep.run(study(), device="cpu"))


def test_a_refined_study(client, tmp_path):
    sweep = {"nu": {"from": 1, "to": 2, "points": 17}, "C": {"from": 15, "to": 35, "points": 17}}
    refined = study(sweep=sweep, refine=2, chunk=64)
    ecosweep.run(refined, tmp_path / "cluster.zarr", client=client)
    ecosweep.run(refined, tmp_path / "local.zarr", device="cpu")
    assert contents(tmp_path / "cluster.zarr") == contents(tmp_path / "local.zarr")


def test_a_missing_gpu_leaves_no_store(client, small, tmp_path):
    with pytest.raises(ecosweep.InputError, match="cuda12"):
        ecosweep.run(small, tmp_path / "gpu.zarr", client=client, device="gpu")
    assert not os.listdir(tmp_path)


def test_ten_billion_pairs_start_with_a_few_tasks(client, tmp_path):
    axis = "{ from = 1.2, to = 25, points = 25000 }"
    (tmp_path / "huge.toml").write_text(f'model = "koehnke"\nchunk = 256\n[sweep]\nC = {axis}\nr = {axis}')
    store = tmp_path / "huge.zarr"
    with started(
        "run", tmp_path / "huge.toml", "--out", store, "--scheduler", client.scheduler.address
    ) as run:
        until(lambda: done(store), run)
        # A task that has just been released may linger for a moment.
        assert 0 < tasks(client) <= 2 * (2 * executor.TASKS_PER_THREAD + executor.SPARE_TASKS)
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 1
    until(lambda: not tasks(client))
    assert ecosweep.status(store).points * 16 == 10**10


def test_a_scheduler_that_is_not_there(small, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(executor, "CONNECT_TIMEOUT", 0.5)
    command = ["run", str(small), "--out", str(tmp_path / "s.zarr"), "--scheduler"]
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert main([*command, f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 1
    assert "no dask scheduler answers" in capsys.readouterr().err
    for address in ("", "tcp://127.0.0.1:port", "pigeon://127.0.0.1:1"):
        assert main([*command, address]) == 2
    assert not os.listdir(tmp_path)

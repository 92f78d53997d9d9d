"""A real dask.distributed cluster of processes, on loopback."""

import os
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import ecosweep
from ecosweep.cli import main
from ecosweep.running import cluster as executor
from ecosweep.running import order
from ecosweep.running.work import Receipt
from running import remote
from running.processes import PATIENCE, started, until
from store.samples import CHUNKS, contents, done, lose, study

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, env={"JAX_PLATFORMS": "cpu"}, **LOOPBACK) as cluster,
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
        assert 0 < tasks(client) <= 2 * (2 * executor.TASKS_PER_THREAD + executor.SPARE_TASKS) + done(store)
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 1
    until(lambda: not tasks(client))
    assert ecosweep.status(store).points * 16 == 10**10


@pytest.fixture
def idling(monkeypatch):
    """A cluster in this process, whose tasks take time and no processor, and a long run on it."""

    def work(self, batch):
        time.sleep(0.1)
        return Receipt(), []

    monkeypatch.setattr(order.Order, "work", work)
    monkeypatch.setattr(executor, "CENSUS_INTERVAL", 0.05)
    long = ecosweep.Study("koehnke", sweep={"C": range(1, 5001)}, chunk=1)
    with (
        ThreadPoolExecutor(1) as pool,
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, lambda: pool.submit(ecosweep.run, long, client=client, device="cpu")


def test_an_adaptive_cluster_grows_to_its_maximum(idling):
    client, start = idling
    # A task takes a fifth of the target, as a usual chunk does of dask's usual five seconds.
    with dask.config.set({"distributed.adaptive.target-duration": "500ms"}):
        client.cluster.adapt(minimum=1, maximum=8, interval="100ms")
        run = start()
        until(lambda: len(client.cluster.scheduler.workers) == 8 or run.done(), pause=0.05)
    assert not run.done()


def test_a_run_tells_of_lost_workers_takes_new_ones_and_at_last_gives_up(idling, monkeypatch, capsys):
    client, start = idling
    run, finished = start(), client.cluster.scheduler.task_prefixes
    until(lambda: "ecosweep" in finished or run.done())
    client.cluster.scale(0)
    until(lambda: "lost all its workers" in capsys.readouterr().err or run.done())
    before = finished["ecosweep"].state_counts["memory"]
    client.cluster.scale(1)
    until(lambda: finished["ecosweep"].state_counts["memory"] > before + 2 or run.done())
    assert not run.done()
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "200ms"}):
        client.cluster.scale(0)
        with pytest.raises(ecosweep.EcosweepError, match=r"no worker for 0\.2 s"):
            run.result(PATIENCE)


def test_a_run_ends_with_its_scheduler(idling):
    client, start = idling
    run = start()
    until(lambda: "ecosweep" in client.cluster.scheduler.task_prefixes or run.done())
    client.cluster.close()
    with pytest.raises(ecosweep.EcosweepError, match="has closed"):
        run.result(PATIENCE)


def test_the_workers_of_a_node_take_a_device_each(tmp_path):
    def taken(address):
        def devices():
            with order._devices("auto").least_busy() as one, order._devices("auto").least_busy() as other:
                return {one.id, other.id}

        return client.submit(devices, workers=[address], pure=False).result(PATIENCE)

    environment = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2", "TMPDIR": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, env=environment, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        first, second = client.nthreads()
        assert [taken(first), taken(second)] == [{0}, {1}]
        client.restart_workers([first])
        (heir,) = until(lambda: set(client.nthreads()) - {first, second})
        assert taken(heir) == {0}
        client.retire_workers([second])
        until(lambda: len(client.nthreads()) == 1)
        client.run(lambda: order._devices.cache_clear())
        assert taken(heir) == {0, 1}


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

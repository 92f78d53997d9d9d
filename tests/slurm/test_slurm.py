"""Job arrays and a dask-jobqueue cluster, on a real one-node SLURM on loopback."""

import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import ecosweep
from ecosweep.cli import main
from ecosweep.running import records
from ecosweep.slurm.task import MOST_FRUITLESS
from ecosweep.store.location import Location
from running.processes import PATIENCE, until
from store.samples import CHUNKS, contents, done, lose

LOCAL_SLURM = Path(__file__).with_name("local-slurm")
DAEMONS = all(
    shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") for name in ("slurmctld", "slurmd", "munged")
)

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(
        not DAEMONS or os.geteuid() != 0, reason="needs root and the packages slurm-wlm and munge"
    ),
]


def two_free_ports():
    while True:
        with socket.socket() as one, socket.socket() as other:
            one.bind(("127.0.0.1", 0))
            if other.connect_ex(("127.0.0.1", one.getsockname()[1] + 1)):
                return one.getsockname()[1]


@pytest.fixture(scope="module", autouse=True)
def slurm():
    # Not under pytest's folder: munge wants parents that everyone may enter.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, pytest.MonkeyPatch.context() as patch:
        os.chmod(folder, 0o755)
        patch.setenv("LOCAL_SLURM_PORT", str(two_free_ports()))
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        subprocess.run(["bash", LOCAL_SLURM, "start", folder], check=True)
        yield
        subprocess.run(["bash", LOCAL_SLURM, "stop", folder], check=True)


def frozen_midway(store, beyond=0):
    """Halts the only task once it has added a chunk, so that it cannot finish before the test has acted."""
    until(lambda: done(store) > beyond)
    (record,) = records.read(Location.of(store))
    os.kill(record.pid, signal.SIGSTOP)
    assert done(store) < CHUNKS
    return record.pid


def nearly_done(plain_store, store):
    shutil.copytree(plain_store, store)
    lose(store, "regime/c.1.1")
    return store


def test_an_array(small, plain, tmp_path, capsys):
    store, profile = tmp_path / "array.zarr", tmp_path / "site.toml"
    profile.write_text('partition = "main"\ntime = 10\nmemory = "1G"\ncpus = 1\nsetup = ["echo set up"]')
    command = ["submit", str(small), "--out", str(store), "--profile", str(profile), "--tasks", "3", "--wait"]
    assert main(command) == 0
    assert contents(store) == plain
    logs = [log.read_text() for log in Path(f"{store}.logs").iterdir()]
    assert len(logs) == 3 and all("set up" in log and "16 points to go" in log for log in logs)
    assert main(command) == 0 and "Nothing was submitted" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["a b'c\"d%j#e$HOME;`true`é[1]*", "back\\slash\nline %A"])
def test_any_path_stays_a_path(name, small, plain, plain_store, tmp_path):
    store = nearly_done(plain_store, tmp_path / name / f"{name}.zarr")
    job = ecosweep.submit(small, store, tasks=5)
    assert (job.result(PATIENCE).regime > 0).all()
    assert contents(store) == plain
    assert "2 points to go" in Path(f"{store}.logs", f"{job.id}_0.log").read_text()
    assert os.listdir(tmp_path) == [name] and len(os.listdir(f"{store}.logs")) == 1


def test_a_task_is_requeued_at_its_time_limit_and_on_preemption(small, plain, tmp_path):
    store = tmp_path / "requeued.zarr"
    job = ecosweep.submit(small, store, tasks=1, profile={"cpus": 1, "time": 10})
    assert "--signal=B:USR1@60" in job.script
    for name in ("USR1", "TERM"):  # the warning that the script asks for, and what preemption sends
        pid = frozen_midway(store, done(store))
        subprocess.run(["scancel", "--batch", f"--signal={name}", job.id], check=True)
        os.kill(pid, signal.SIGCONT)
        until(lambda: job.status().state == "queued", pause=0.2)
        assert 0 < job.status().chunks_done < CHUNKS
    job.wait(PATIENCE)
    assert contents(store) == plain
    assert Path(f"{store}.logs", f"{job.id}_0.log").read_text().count("points to go") == 3


def test_cancel_and_submit_again(small, plain, tmp_path, capsys):
    store = tmp_path / "cancelled.zarr"
    job = ecosweep.submit(small, store, tasks=1)
    frozen_midway(store)
    assert job.status().state == "running" and job.status().job == job.id
    assert ecosweep.submit(small, store).id == job.id
    assert main(["cancel", str(store)]) == 0 and f"Cancelled job {job.id}" in capsys.readouterr().out
    assert job.status().state == "stopped"
    with pytest.raises(ecosweep.EcosweepError, match="incomplete"):
        job.wait(PATIENCE)
    kept = {path: path.stat().st_ino for path in store.glob("regime/c.?.?")}
    ecosweep.submit(small, store, tasks=2).wait(PATIENCE)
    assert kept and all(path.stat().st_ino == inode for path, inode in kept.items())
    assert contents(store) == plain


def test_a_damaged_chunk_is_submitted_again(small, plain, plain_store, tmp_path):
    store = shutil.copytree(plain_store, tmp_path / "s.zarr")
    file = store / "period" / "c.0.0.0"
    file.write_bytes(file.read_bytes()[::-1])
    ecosweep.submit(small, store).wait(120)
    assert contents(store) == plain


def test_a_plain_scancel_is_not_undone(small, tmp_path):
    job = ecosweep.submit(small, tmp_path / "s.zarr", tasks=1)
    frozen_midway(tmp_path / "s.zarr")
    subprocess.run(["scancel", job.id], check=True)
    with pytest.raises(ecosweep.EcosweepError, match="cancelled"):
        job.wait(PATIENCE)


def test_a_task_that_never_finishes_a_chunk_is_not_requeued_for_ever(small, tmp_path):
    store = tmp_path / "s.zarr"
    job = ecosweep.submit(small, store, tasks=1, profile={"directives": {"hold": True}})
    with records.kept(Location.of(store), records.Record(task=0, fruitless=MOST_FRUITLESS)):
        pass
    subprocess.run(["scontrol", "release", job.id], check=True)
    log = Path(f"{store}.logs", f"{job.id}_0.log")
    until(lambda: log.exists() and "points to go" in log.read_text())  # JAX is still to be imported
    os.kill(records.of_task(Location.of(store), 0).pid, signal.SIGUSR1)
    with pytest.raises(ecosweep.EcosweepError, match="more time"):
        job.wait(PATIENCE)


def test_a_queued_job(small, tmp_path, capsys):
    job = ecosweep.submit(small, tmp_path / "held.zarr", tasks=3, profile={"directives": {"hold": True}})
    assert [run.state for run in job.status().runs] == ["queued"] * 3
    with pytest.raises(TimeoutError):
        job.wait(0.1)
    assert capsys.readouterr().err.count("SLURM says JobHeldUser") == 1
    copy = shutil.copytree(job.store, tmp_path / "copy.zarr")
    assert main(["cancel", str(copy)]) == 0 and job.status().state == "queued"
    job.cancel()
    assert job.status().state == "stopped"


@pytest.mark.parametrize(
    ("profile", "complaint"),
    [('setup = "no-such-command"', "command not found"), ("gpus = 1", "a GPU was asked for")],
)
def test_waiting_for_a_failed_job_points_at_its_log(profile, complaint, small, tmp_path, capsys):
    (tmp_path / "site.toml").write_text(profile)
    options = ["--profile", str(tmp_path / "site.toml"), "--tasks", "1", "--wait"]
    assert main(["submit", str(small), "--out", str(tmp_path / "failed.zarr"), *options]) == 1
    (log,) = (tmp_path / "failed.zarr.logs").iterdir()
    assert str(log) in capsys.readouterr().err and complaint in log.read_text()
    assert ecosweep.status(tmp_path / "failed.zarr").state == "failed"


def test_the_profile_wins_over_the_environment(small, tmp_path, monkeypatch, capsys):
    ignored = {"PARTITION": "short", "TIMELIMIT": "3", "MEM_PER_CPU": "2G", "GRES": "gpu:1", "WAIT": "1"}
    for name, value in (ignored | {"ACCOUNT": "ours"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    profile = {"partition": "main", "time": 10, "memory": "1G", "gpus": 0, "directives": {"hold": True}}
    job = ecosweep.submit(small, tmp_path / "s.zarr", profile=profile, tasks=1)
    seen = subprocess.check_output(["squeue", "-h", "-j", job.id, "-o", "%P %l %m %b %a"], text=True)
    job.cancel()
    assert seen.split() == ["main", "10:00", "1G", "N/A", "ours"]
    notes = capsys.readouterr().err
    assert all(f"SBATCH_{name}={value} is ignored" in notes for name, value in ignored.items())
    assert "SBATCH_ACCOUNT=ours in the environment also goes" in notes


def test_waiting_ends_if_the_job_can_never_start(small, tmp_path):
    job = ecosweep.submit(small, tmp_path / "s.zarr", profile={"partition": "short", "time": 60}, tasks=2)
    with pytest.raises(ecosweep.EcosweepError, match="PartitionTimeLimit, which waiting will not cure"):
        job.wait(PATIENCE)
    job.cancel()


def test_waiting_ends_if_no_node_suits_the_job(small, tmp_path, monkeypatch):
    monkeypatch.setattr("ecosweep.slurm.job.SCHEDULED_WITHIN", 3)
    job = ecosweep.submit(
        small, tmp_path / "s.zarr", profile={"cpus": 1, "directives": {"ntasks": 64}}, tasks=1
    )
    with pytest.raises(ecosweep.EcosweepError, match="PartitionConfig"):
        job.wait(20)
    job.cancel()


def test_a_job_knows_whether_it_was_given_a_gpu(tmp_path, monkeypatch):
    # As when it is submitted from within a job that has one.
    for name in ("CUDA_VISIBLE_DEVICES", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "SLURM_GPUS_ON_NODE"):
        monkeypatch.setenv(name, "1")
    code = "from ecosweep.running.devices import in_job_without_gpu as f; print(f())"
    for options, answer in (([], "True"), (["--gres=gpu:1"], "False")):
        log = tmp_path / answer
        wrapped = shlex.join([sys.executable, "-c", code])
        subprocess.run(["sbatch", *options, f"--output={log}", f"--wrap={wrapped}"], check=True)
        assert until(lambda log=log: log.exists() and log.read_text().strip()) == answer


def test_a_task_without_a_gpu_keeps_off_the_node_s(small, plain, plain_store, tmp_path):
    store = nearly_done(plain_store, tmp_path / "s.zarr")
    with pytest.raises(ecosweep.EcosweepError, match="SLURM gave it none"):
        ecosweep.submit(small, store, device="gpu").wait(PATIENCE)
    # JAX fails if it so much as tries to open this platform.
    ecosweep.submit(small, store, profile={"setup": "export JAX_PLATFORMS=rocm"}).wait(PATIENCE)
    assert contents(store) == plain


def test_slurm_accepts_the_examples_and_its_refusal_is_passed_on(small, tmp_path):
    for example in ("cpu", "gpu"):
        script = ecosweep.submit(small, tmp_path / "s.zarr", profile=example, dry_run=True).script
        subprocess.run(["sbatch", "--test-only"], input=script, text=True, check=True)
    with pytest.raises(ecosweep.EcosweepError, match=r"(?i)invalid partition"):
        ecosweep.submit(small, tmp_path / "s.zarr", profile={"partition": "nowhere"})


def test_a_dask_jobqueue_cluster(small, plain, tmp_path):
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    with (
        SLURMCluster(
            cores=1,
            memory="2GB",
            log_directory=str(tmp_path / "logs"),
            local_directory=str(tmp_path),
            scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.scale(jobs=2)
        ecosweep.run(small, tmp_path / "jobqueue.zarr", client=client)
    assert contents(tmp_path / "jobqueue.zarr") == plain

"""Site profiles and the scripts that they give. None of this needs SLURM."""

import os
import shlex

import pytest

import ecosweep
from ecosweep.cli import main
from ecosweep.slurm.profile import Profile
from ecosweep.slurm.submission import Entry


@pytest.fixture(autouse=True)
def no_slurm(monkeypatch, tmp_path):
    """The machine may have a SLURM of its own, which these tests must not ask."""
    monkeypatch.setenv("PATH", str(tmp_path))


def directives(small, profile, **options):
    script = ecosweep.submit(small, "s.zarr", profile=profile, dry_run=True, **options).script
    words = (
        shlex.split(line)[1].partition("=") for line in script.splitlines() if line.startswith("#SBATCH")
    )
    return {option.removeprefix("--"): value for option, _, value in words}


def test_a_dry_run_prints_the_script_and_changes_nothing(small, tmp_path, capsys):
    store = tmp_path / "it's $HOME.zarr"
    assert main(["submit", str(small), "--out", str(store), "--profile", "gpu", "--dry-run"]) == 0
    script = capsys.readouterr().out
    assert script.startswith("#!/bin/bash\n#SBATCH") and not os.listdir(tmp_path)
    assert shlex.split(script.splitlines()[-1])[-3:] == [str(store), "2", "gpu"]


def test_any_directive_can_be_set_or_left_out(small):
    assert directives(small, None).keys() == {"job-name", "array", "output", "open-mode", "requeue", "signal"}
    others = {"qos": "low", "exclusive": True, "mail_type": "END", "comment": 'a "b" #c', "signal": False}
    profile = {"partition": "p", "account": "a", "time": 90, "memory": "4G", "cpus": 8, "gpus": "a100:2"}
    given = directives(small, profile | {"directives": others})
    wanted = {"partition": "p", "account": "a", "time": "90", "mem": "4G", "cpus-per-task": "8", "qos": "low"}
    wanted |= {"gres": "gpu:a100:2", "exclusive": "", "mail-type": "END", "comment": 'a "b" #c'}
    assert wanted.items() <= given.items() and "signal" not in given


def test_the_array_fits_the_work_and_the_site(small):
    assert directives(small, {"tasks": 3})["array"] == "0-2"
    assert directives(small, {"tasks": 3}, tasks=500)["array"] == "0-23"
    large = ecosweep.Study("koehnke", sweep={"C": range(1, 5001)}, chunk=1)
    assert directives(large, None, tasks=5000)["array"] == "0-1000"


@pytest.mark.parametrize(
    ("time", "seconds"), [("10", 600), ("10:30", 630), ("1:00:05", 3605), ("1-2", 93600), ("1-0:30", 88200)]
)
def test_time_as_slurm_reads_it(time, seconds):
    assert Profile.load({"time": time}).seconds == seconds


@pytest.mark.parametrize(
    ("profile", "named"),
    [
        ({"partiton": "p"}, 'Did you mean "partition"'),
        ({"time": "1h"}, "time"),
        ({"memory": "1.5G"}, "memory"),
        ({"cpus": 0}, "cpus"),
        ({"account": "a\necho"}, "one line"),
        ({"setup": [1]}, r"setup\[0\]"),
        ({"memory": "1G", "directives": {"mem-per-gpu": "1G"}}, "mem-per-gpu"),
        ({"time": 5, "directives": {"time": 6}}, "second time"),
        ({"directives": {"array": "0-9"}}, "tasks"),
        ({"directives": {"a b": 1}}, "long option"),
    ],
)
def test_a_bad_profile(profile, named):
    with pytest.raises(ecosweep.InputError, match=named):
        Profile.load(profile)


@pytest.mark.parametrize(
    ("partitions", "reason", "stuck"),
    [
        ("a", "QOSMaxWallDurationPerJobLimit", True),
        ("a", "AssocMaxGRESPerJob", True),
        ("a", "QOSMinGRES", True),
        ("a,b", "launch failed requeued held", True),
        ("a,b", "PartitionTimeLimit", False),
        ("a", "QOSMaxCpuPerUserLimit", False),
        ("a", "AssocMaxJobsLimit", False),
        ("a", "ReqNodeNotAvail, Reserved for maintenance", False),
    ],
)
def test_which_reasons_never_clear(partitions, reason, stuck):
    assert Entry("PENDING", partitions, reason).is_stuck == stuck


def test_without_slurm_no_store_is_made(small, tmp_path):
    with pytest.raises(ecosweep.EcosweepError, match="sbatch was not found"):
        ecosweep.submit(small, tmp_path / "s.zarr")
    assert not os.listdir(tmp_path)

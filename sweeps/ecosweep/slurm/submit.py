"""`ecosweep.submit`."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import TYPE_CHECKING

from ecosweep import registry
from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.messages.keys import Key, Table
from ecosweep.running import devices, records
from ecosweep.running.lock import locked
from ecosweep.running.sweep import advising, tidy
from ecosweep.slurm import commands, environment, script
from ecosweep.slurm.job import Job
from ecosweep.slurm.profile import MOST_TASKS, Profile
from ecosweep.slurm.submission import Submission, save_plan
from ecosweep.store.location import Location
from ecosweep.store.skeleton import tilings
from ecosweep.store.store import Store, is_ready

if TYPE_CHECKING:
    from ecosweep.store.problem import Problem
    from ecosweep.studies.study import Study

# Within the number of jobs that most sites let one user run.
DEFAULT_TASKS = 16


def submit(
    study: str | os.PathLike[str] | Study | Problem,
    out: str | os.PathLike[str],
    *,
    profile: str | os.PathLike[str] | Table | None = None,
    tasks: int | None = None,
    device: str | None = None,
    dry_run: bool = False,
) -> Job:
    """Compute what is missing of a study as a SLURM job array. If the store has a job already, return that.

    Parameters
    ----------
    study
        A study file, the name of a bundled study, or a `Study`.
    out
        The store, at a path or an fsspec URL that the compute nodes can write.
    profile
        A site profile: a file, "cpu" or "gpu" for the examples, or a dictionary with the file's keys.
    tasks
        The most tasks in the array. By default, the profile's number, or 16.
    device
        "auto", "cpu" or "gpu". By default the study's choice; "auto" means "gpu" if the profile asks for one.
    dry_run
        Only fill in `Job.script`. Nothing is written or submitted.
    """
    problem, location, site = registry.load(study), Location.of(out), Profile.load(profile)
    if location.in_memory:
        raise InputError(f"{location} is in this process's memory, where no job can write. Give a path.")
    most = (site.tasks or DEFAULT_TASKS) if tasks is None else Key("tasks").whole(tasks, 1, MOST_TASKS)
    choice = devices.check_choice(problem.device if device is None else device)
    if device is None and choice == "auto" and site.asks_for_gpus:
        choice = "gpu"
    exists = is_ready(location, problem)

    def filled(blocks: int) -> tuple[script.Script, int]:
        size = min(most, max(blocks, 1))
        if size > DEFAULT_TASKS:  # asking takes ten seconds where SLURM does not answer
            size = min(size, commands.largest_array())
        return script.fill(problem.name, location, site, size, choice), size

    if dry_run:
        blocks = Store(location, registry.from_dict).missing_blocks() if exists else tilings(problem)[1]
        batch, _ = filled(len(blocks))
        environment.overruled(batch.directives)
        return Job(location, None, batch.text)

    with advising(location, resumable=False):
        if not exists:
            commands.require("sbatch")
        store = Store.create(location, problem)
        if active := _active(location):
            return Job(location, active)
        store.discard_damage()
        if not len(store.missing_blocks()) and records.FOLDER not in location.names():
            return Job(location, None)
        # Held until the job is on record, so that it is not submitted twice. Its tasks wait for that.
        with locked(location):
            if active := _active(location):
                return Job(location, active)
            if not len(missing := store.missing_blocks()):
                tidy(store)
                return Job(location, None)
            batch, size = filled(len(missing))
            save_plan(store, missing)
            records.forget_ended(location, job_too=True)
            submission = _sbatch(batch, size, location)
            with suppress(FileNotFoundError):  # where there are no locks, a quick job may have finished
                submission.save(location)
    return Job(location, submission, batch.text)


def _active(location: Location) -> Submission | None:
    submission = Submission.read(location)
    return submission if submission and not submission.cancelled and submission.queue() else None


def _sbatch(batch: script.Script, tasks: int, location: Location) -> Submission:
    if batch.log_folder:
        batch.log_folder.mkdir(parents=True, exist_ok=True)
    commands.require("sbatch")
    try:
        answer = commands.call(
            "sbatch", "--parsable", script=batch.text, without=environment.overruled(batch.directives)
        )
    except EcosweepError as error:
        raise EcosweepError(
            f"SLURM refused the job. Check the profile; --dry-run shows the script.\n{error}"
        ) from None
    # A site's wrapper may print notices first.
    id, _, cluster = answer.strip().rpartition("\n")[2].partition(";")
    return Submission(id, cluster, batch.job_name, tasks, batch.log_pattern, location.resolved)

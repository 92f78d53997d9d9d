"""One task of a job array: `python -m ecosweep.slurm.task STORE TASKS DEVICE`."""

import os
import re
import signal
import sys
import traceback
from contextlib import suppress

from ecosweep import registry
from ecosweep.messages.errors import EcosweepError
from ecosweep.running import records, runtime
from ecosweep.running.devices import in_job_without_gpu
from ecosweep.running.local import Local
from ecosweep.running.lock import locked
from ecosweep.running.report import Report
from ecosweep.running.signals import Interrupted, interrupting
from ecosweep.running.sweep import advising, compute, tidy
from ecosweep.slurm.commands import call
from ecosweep.slurm.submission import share
from ecosweep.store.location import Location
from ecosweep.store.store import Store

# A task whose time never suffices for one chunk would be requeued for ever, at the user's expense.
MOST_FRUITLESS = 3
_SIGNALS = signal.SIGUSR1, signal.SIGTERM


def _own_device(choice: str) -> str:
    """Keep off the GPUs that SLURM has not given to this job."""
    if in_job_without_gpu():
        if choice == "auto":
            choice = "cpu"
        elif choice == "gpu" and _node_allots_gpus():
            raise EcosweepError(
                "it is to compute on a GPU, and SLURM gave it none. "
                "Put gpus = 1 in the profile, or submit with --device cpu."
            )
    return choice


def _node_allots_gpus() -> bool:
    """On some sites a GPU just comes with its node."""
    try:
        node = call("scontrol", "show", "node", os.environ.get("SLURMD_NODENAME", ""))
    except EcosweepError:
        return False
    return bool(re.search(r"\bGres=\S*gpu", node))


def _work(store: Store, task: int, tasks: int, device: str) -> None:
    location = store.location
    with locked(location, shared=True):
        before = records.of_task(location, task)
        with records.kept(location, records.Record(task=task)) as record:
            blocks, report = share(store, task, tasks), Report(store.problem)
            try:
                print(
                    f"Task {task} of {tasks} on {record.host}: {store.blocks.points(blocks):,} points to go"
                )
                if len(blocks):
                    compute(store, blocks, Local(_own_device(device), None), report, record, progress=True)
            except Interrupted:
                if len(share(store, task, tasks)) == len(blocks):
                    record.fruitless = before.fruitless + 1
                if record.fruitless > MOST_FRUITLESS:
                    raise EcosweepError(
                        f"it was stopped {record.fruitless} times in a row before it had finished a chunk. "
                        "Give it more time in the profile."
                    ) from None
                raise
    print(report.speed())
    if not len(store.missing_blocks()):
        tidy(store)


def _requeue(cause: signal.Signals) -> None:
    job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    # TERM comes with a cancel, which must stand, but also with preemption and with the time limit itself.
    unwanted = r"\b(JobState=RUNNING|JobState=TIMEOUT|JobState=PREEMPTED|Reason=TimeLimit|PreemptTime=\d)"
    if cause == signal.SIGUSR1 or re.search(unwanted, call("scontrol", "show", "job", job)):
        print("Asking SLURM to requeue this task.")
        call("scontrol", "requeue", job)


def main(address: str, tasks: str, device: str) -> int:
    location = Location.of(address)
    for number in _SIGNALS:  # once the work has stopped: a requeue sends TERM itself
        signal.signal(number, signal.SIG_IGN)
    try:
        with interrupting(*_SIGNALS), advising(location, resumable=False):
            _work(
                Store(location, registry.from_dict),
                int(os.environ["SLURM_ARRAY_TASK_ID"]),
                int(tasks),
                device,
            )
        return 0
    except Interrupted as stop:
        print(f"Stopped by {stop.args[0].name}. Finished chunks are kept.")
        try:
            _requeue(stop.args[0])
        except EcosweepError as error:
            print(f"Not requeued: {error}\nSubmit the study again to go on.")
    except EcosweepError as error:
        print(f"ecosweep: {error}")
    except Exception:
        traceback.print_exc()
    return 1


if __name__ == "__main__":
    runtime.take_over()
    with suppress(AttributeError):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")  # type: ignore[union-attr]
    os._exit(main(*sys.argv[1:]))  # a normal exit would wait for the kernels that are still running

"""SLURM's commands. None of them needs accounting."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection

from ecosweep.messages.errors import EcosweepError

# Variables of a user's shell that would filter what is listed or cancelled.
_INTERFERING = re.compile(r"SQUEUE_.*|SCANCEL_.*")
# SLURM's default for MaxArraySize.
USUAL_ARRAY_SIZE = 1001


def require(command: str) -> None:
    if shutil.which(command) is None:
        raise EcosweepError(
            f"SLURM's {command} was not found. Do this on the cluster's login node; "
            "`ecosweep run` computes on this machine."
        )


def call(command: str, *arguments: str, script: str = "", without: Collection[str] = ()) -> str:
    require(command)
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in without and not _INTERFERING.fullmatch(name)
    }
    result = subprocess.run(
        [command, *arguments], input=os.fsencode(script), capture_output=True, env=environment
    )
    if result.returncode:
        raise EcosweepError(
            os.fsdecode(result.stderr).strip() or f"{command} ended with code {result.returncode}"
        )
    return os.fsdecode(result.stdout)


def largest_array() -> int:
    try:
        config = call("scontrol", "show", "config")
    except EcosweepError:
        return USUAL_ARRAY_SIZE
    sizes = re.findall(r"(?:^MaxArraySize\s*=\s*|\bmax_array_tasks=)(\d+)", config, re.MULTILINE)
    return max(min(map(int, sizes), default=USUAL_ARRAY_SIZE), 1)

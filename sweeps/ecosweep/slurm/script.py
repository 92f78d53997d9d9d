"""Filling in the job template. Whatever a path holds, it stays a path."""

import hashlib
import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from string import Template

from ecosweep.formats import bundled
from ecosweep.slurm.profile import Directives, Profile
from ecosweep.store.location import Location

# A task is warned a tenth of its time before the limit, but within these bounds, in seconds. Finished chunks
# are on disk already, so it needs only the time to ask to be requeued.
SHORTEST_WARNING, LONGEST_WARNING = 10, 60


@dataclass(frozen=True)
class Script:
    text: str
    directives: Directives
    job_name: str
    log_pattern: str
    #: SLURM does not create it, and without it fails a job with no word.
    log_folder: Path | None


def fill(name: str, location: Location, profile: Profile, tasks: int, device: str) -> Script:
    job_name = f"{re.sub(r'[^A-Za-z0-9_.-]+', '_', name)[:40]}-{_digest(location)}"
    logs = Path(f"{location}.logs" if location.folder else os.path.abspath(f"{job_name}.logs"))
    pattern = os.path.join(str(logs).replace("%", "%%"), "%A_%a.log")
    warning = min(max((profile.seconds or 3600) // 10, SHORTEST_WARNING), LONGEST_WARNING)
    directives: Directives = {
        "job-name": job_name,
        "array": f"0-{tasks - 1}",
        "output": pattern,
        "open-mode": "append",
        "requeue": not profile.directives.get("no-requeue"),
        "signal": f"B:USR1@{warning}",
    }
    directives |= profile.directives
    setup, own_log = profile.setup, directives["output"] != pattern
    if own_log:
        pattern = os.path.abspath(str(directives["output"] or "slurm-%A_%a.out"))
    elif "\\" in pattern or not pattern.isprintable():
        # No #SBATCH line can name such a path, so the shell opens the log, and SLURM's own notes are lost.
        directives["output"] = "/dev/null"
        file = '/"${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID.log"'
        setup = [f"exec >>{shlex.quote(str(logs))}{file} 2>&1", *setup]

    text = Template((bundled.folder("slurm") / "array.sbatch").read_text(encoding="utf-8")).substitute(
        directives="\n".join(_line(option, value) for option, value in directives.items() if value),
        setup="\n".join(setup),
        python=shlex.quote(profile.python),
        store=shlex.quote(location.address),
        tasks=tasks,
        device=device,
    )
    folder = Path(pattern).parent if own_log else logs
    return Script(
        text,
        directives,
        str(directives["job-name"] or "sbatch"),
        pattern,
        None if own_log and "%" in str(folder) else folder,
    )


def _digest(location: Location) -> str:
    return hashlib.sha256(os.fsencode(location.address)).hexdigest()[:6]


def _line(option: str, value: str | bool) -> str:
    """sbatch reads these lines itself, by rules that are not the shell's."""
    if isinstance(value, bool):
        return f"#SBATCH --{option}"
    if not re.fullmatch(r"[\w@%+=:,./-]+", value, re.ASCII):
        value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return f"#SBATCH --{option}={value}"

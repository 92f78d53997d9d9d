"""The user's SBATCH_* variables, which sbatch lets override a script. Here the script wins."""

import os
import sys

from ecosweep.slurm.profile import Directives

# Variables that are not named after their option.
_OPTIONS = {
    "SBATCH_ARRAY_INX": "array",
    "SBATCH_CPU_FREQ_REQ": "cpu-freq",
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_REQ_SWITCH": "switches",
    "SBATCH_TIMELIMIT": "time",
    "SBATCH_WAIT4SWITCH": "switches",
    "SLURM_CLUSTERS": "clusters",
    "SLURM_HINT": "hint",
}
# Options that say the same thing in other ways, so that one would undo or contradict another.
_RIVALS = (
    {"mem", "mem-per-cpu", "mem-per-gpu"},
    {"gres", "gpus", "gpus-per-node", "gpus-per-socket", "gpus-per-task"},
    {"cpus-per-task", "cpus-per-gpu"},
    {"requeue", "no-requeue"},
    {"exclusive", "oversubscribe"},
)
# With these, submitting would not return, or errors would miss the log that `status` names.
_NEVER = {"wait", "error"}


def overruled(directives: Directives) -> list[str]:
    """The variables to keep from sbatch. Says what becomes of each."""
    settled = {*directives, *_NEVER}
    # Leaving one option out is no word on its rivals.
    settled = settled.union(*(rivals for rivals in _RIVALS if any(map(directives.get, rivals))))
    names = []
    for name, value in sorted(os.environ.items()):
        if name.startswith("SBATCH_") or name in _OPTIONS:
            option = _OPTIONS.get(name, name.removeprefix("SBATCH_").lower().replace("_", "-"))
            if option not in settled:
                print(f"{name}={value} in the environment also goes to sbatch.", file=sys.stderr)
                continue
            names.append(name)
            if directives.get(option) != value:
                print(f"{name}={value} is ignored: the profile and the script decide that.", file=sys.stderr)
    return names

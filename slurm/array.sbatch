#!/bin/bash
${directives}

# The warning of the time limit would end a task that is still setting up.
trap '' USR1
set -e
${setup}
# With exec, SLURM's signals reach the task and not this shell.
exec ${python} -P -m ecosweep.slurm.task ${store} ${tasks} ${device}

"""Starting the command line as a process, and waiting for what it does."""

import subprocess
import sys
import time
from contextlib import contextmanager

# Seconds. Only a hung test waits so long.
PATIENCE = 240


@contextmanager
def started(*arguments, through=(), **options):
    command = [*through, sys.executable, "-m", "ecosweep", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(*arguments, **options):
    with started(*arguments, **options) as process:
        out, err = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(arguments, process.returncode, out, err)


def until(condition, process=None, pause=0.005):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert process is None or process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline, "what the test waits for has not happened"
        time.sleep(pause)
    return result

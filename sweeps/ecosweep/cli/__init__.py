"""The command line. Each command is a module here, with `add_arguments(parser)` and `main(args)`."""

import argparse
import difflib
import importlib
import os
import signal
import sys
from collections.abc import Sequence

import ecosweep
from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.running import runtime
from ecosweep.running.signals import interrupting

# Only the chosen command's module is imported, so that `--help` and a typo answer at once.
COMMANDS = {
    "new": "write a commented model and study to start from",
    "check": "validate a model or study, and estimate its cost",
    "convert": "write an SBML or XPPAUT model as TOML, to edit",
    "list": "show the bundled models and studies",
    "run": "compute a study into a store, or resume it",
    "submit": "compute a study as a SLURM job array",
    "status": "show what is done, running and failed, and the time left",
    "cancel": "cancel a store's SLURM job, keeping its finished chunks",
    "plot": "draw a figure from a store",
    "explore": "write a map as one HTML page, with orbits at a click",
    "query": "list the attractors at one point",
    "curves": "find the bifurcation curves of a map",
    "verify": "check a sample of a store against plain integration",
    "reproduce": "compute and draw the papers' figures",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input and 1 for anything else."""
    if argv is None:
        runtime.take_over()
    # A Greek name must not crash a terminal that cannot show it.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with interrupting(signal.SIGINT, signal.SIGTERM):
            args = _parse(sys.argv[1:] if argv is None else argv)
            if getattr(args, "device", None) == "cpu":
                runtime.keep_to_the_cpu()
            code = args.main(args) or 0
        sys.stdout.flush()
        return code
    except SystemExit as stop:  # argparse has printed its help or its complaint
        return int(stop.code or 0)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt as stop:
        _complain("interrupted", stop)  # a command that has saved work says so in a note
        # A kernel cannot be interrupted, and a normal exit would wait for its thread.
        os._exit(1)
    except Exception as error:
        if os.environ.get("ECOSWEEP_TRACEBACK"):
            raise
        if isinstance(error, EcosweepError | OSError):
            _complain(str(error), error)
        else:
            _complain(f"{type(error).__name__}: {error}\nSet ECOSWEEP_TRACEBACK=1 to see where.", error)
        return 2 if isinstance(error, InputError) else 1


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="ecosweep", description=ecosweep.__doc__)
    version = ecosweep.__version__ if "--version" in argv else ""
    parser.add_argument("--version", action="version", version=f"ecosweep {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    chosen = argv[0] if argv else "-"
    if chosen not in COMMANDS and (close := difflib.get_close_matches(chosen, COMMANDS, n=1)):
        raise InputError(f'"{chosen}" is not a command. Did you mean "{close[0]}"?')
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name == chosen:
            module = importlib.import_module(f"ecosweep.cli.{name}")
            command.description = module.__doc__
            command.formatter_class = argparse.RawDescriptionHelpFormatter
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return parser.parse_args(argv or ["--help"])


def _complain(message: str, error: BaseException) -> None:
    print(f"ecosweep: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr, flush=True)

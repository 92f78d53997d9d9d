"""A site profile: what a cluster wants to be told about a job. Every key may be left out."""

import datetime
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ecosweep.formats import bundled
from ecosweep.formats.toml import read_toml
from ecosweep.messages.keys import Key, Table, shown

#: By sbatch's long option. True is an option without a value, and False one that is left out.
Directives = dict[str, str | bool]

MOST_TASKS = 10**6

# The keys that are one directive each.
_OPTIONS = {
    "partition": "partition",
    "account": "account",
    "time": "time",
    "memory": "mem",
    "cpus": "cpus-per-task",
    "gpus": "gres",
}
_KEYS = (*_OPTIONS, "tasks", "python", "setup", "directives")
_RESERVED = {
    "array": "Use the key tasks, or --tasks.",
    "wait": "Use `ecosweep submit --wait`.",
    "test-only": "Use `ecosweep submit --dry-run`.",
    "wrap": "Remove it.",
    "quiet": "Remove it.",
}
_TIME = re.compile(r"(?:(\d+)-)?(\d+(?::\d+){0,2})")
_SIZE = re.compile(r"\d+([KMGT]B?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Profile:
    directives: Directives
    setup: list[str]
    python: str
    tasks: int | None

    @classmethod
    def load(cls, source: str | os.PathLike[str] | Table | None) -> "Profile":
        """From a file, the name of an example, or a dictionary in the shape of the file."""
        if source is None or isinstance(source, Mapping):
            key, data = Key("profile"), source
        else:
            examples = {path.stem: path for path in sorted(bundled.folder("slurm").glob("*.toml"))}
            path = bundled.find(source, examples, "profiles")
            key, data = Key(str(Path(path))), read_toml(path)
        data = key.table(data, _KEYS)
        setup = data.get("setup", [])
        lines = (
            [setup] if isinstance(setup, str) else (key / "setup").sequence(setup, "a list of shell lines")
        )
        return cls(
            _directives(data, key),
            [(key / "setup" / i).text(line).replace("\r\n", "\n") for i, line in enumerate(lines)],
            os.path.expanduser((key / "python").text(data.get("python", sys.executable))),
            (key / "tasks").whole(data["tasks"], 1, MOST_TASKS) if "tasks" in data else None,
        )

    @property
    def asks_for_gpus(self) -> bool:
        given = {name: str(value) for name, value in self.directives.items() if value}
        return any(
            (name.startswith("gpus") or (name == "gres" and "gpu" in value))
            and not re.search(r"(^|:)0$", value)
            for name, value in given.items()
        )

    @property
    def seconds(self) -> int | None:
        """The time limit."""
        if not (match := _TIME.fullmatch(str(self.directives.get("time")))):
            return None
        parts = [int(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
        return 86400 * int(match[1] or 0) + sum(unit * part for unit, part in zip(units, parts, strict=False))


def _directives(data: Table, key: Key) -> Directives:
    directives: Directives = {}
    for name, option in _OPTIONS.items():
        value = data.get(name, False)
        if value is False or value == "" or (name == "gpus" and value == 0):
            continue
        if value is True:
            raise (key / name).error("needs a value, and not true. Give one, or leave the key out.")
        if name == "cpus":
            value = (key / name).whole(value, 1, 4096)
        directives[option] = ("gpu:" if name == "gpus" else "") + str(_value(option, value, key / name))

    for written, value in (key / "directives").table(data.get("directives")).items():
        where, option = key / "directives" / written, written.removeprefix("--").replace("_", "-")
        if not re.fullmatch(r"[a-z][a-z0-9-]+", option):
            raise where.error('must be a long option of sbatch, such as qos or "mail-type".')
        if option in _RESERVED:
            raise where.error(f"cannot be set in a profile. {_RESERVED[option]}")
        if option in directives and value is not False:
            raise where.error(f"sets --{option} a second time. Remove one of the two.")
        directives[option] = _value(option, value, where)

    if data.get("gpus") == 0:
        directives.setdefault("gres", False)

    if len(sizes := [name for name in ("mem", "mem-per-cpu", "mem-per-gpu") if directives.get(name)]) > 1:
        raise key.error(f"asks for memory by both --{sizes[0]} and --{sizes[1]}. Leave one of them out.")
    return directives


def _value(option: str, value: object, key: Key) -> str | bool:
    if isinstance(value, bool):
        return value
    if not isinstance(
        value, str | int | datetime.time
    ):  # TOML reads 02:00:00, without quotes, as a time of day
        raise key.error(f"must be text, a whole number, true or false, not {shown(value)}.")
    text = str(value)
    if not text.isprintable():
        raise key.error(f"must be one line of plain text, not {shown(text)}.")
    if option == "time" and not (_TIME.fullmatch(text) or text.upper() in ("INFINITE", "UNLIMITED")):
        raise key.error(
            f'is {shown(text)}, which SLURM refuses. Write minutes, "02:30:00", or days as in "1-12:00:00".'
        )
    if option in ("mem", "mem-per-cpu", "mem-per-gpu") and not _SIZE.fullmatch(text):
        raise key.error(
            f'is {shown(text)}, which SLURM refuses. Write a whole number and a unit, as in "8G" or "500M".'
        )
    return text

"""Write a commented model.toml and study.toml to start from. No file is overwritten."""

import argparse
import os
import shlex
from pathlib import Path

from ecosweep.files.outputs import replacing
from ecosweep.formats import bundled
from ecosweep.messages.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="FOLDER", nargs="?", default=".", help="made if need be (default: the current one)"
    )


def main(args: argparse.Namespace) -> None:
    folder = Path(os.path.expanduser(args.folder))
    model, study = folder / "model.toml", folder / "study.toml"
    for path in (model, study):
        if os.path.lexists(path):
            raise InputError(f"{path} exists already, and is left as it is. Give another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(model) as first, replacing(study) as second:
            for draft, path in ((first, model), (second, study)):
                draft.write_bytes((bundled.folder("configs") / "new" / path.name).read_bytes())
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}. Give another folder.") from None
    study_path, store, figure = (
        shlex.quote(str(folder / name)) for name in (study.name, "map.zarr", "map.png")
    )
    print(
        f"Wrote {model} and {study}. Edit them, then:",
        f"ecosweep check {study_path}",
        f"ecosweep run {study_path} --out {store}",
        f"ecosweep plot {store} --out {figure}",
        sep="\n  ",
    )

"""Write a model as an ecosweep TOML file, to edit: an SBML file, an XPPAUT file or a bundled model.

What was inferred about its states is written at the top, as comments.
"""

import argparse
import os
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file of any format, or a bundled name")
    parser.add_argument("--out", metavar="FILE.toml", help="where to write it (default: standard output)")


def main(args: argparse.Namespace) -> None:
    from ecosweep.files.outputs import replacing
    from ecosweep.formats.toml import toml_text
    from ecosweep.messages.errors import InputError
    from ecosweep.studies.model import Model

    out = None if args.out is None else Path(os.path.expanduser(args.out))
    if out is not None and out.suffix.lower() != ".toml":
        raise InputError(f'--out is "{args.out}", but the file will be TOML. End its name with .toml.')
    model = Model.load(args.model)
    tables, file = model.to_dict(), model._ode
    tables["definitions"] |= {id: tables["parameters"].pop(id) for id in (file.switches() if file else ())}
    text = toml_text(tables, file.report({}) if file else "")
    if out is None:
        print(text, end="")
        return
    with replacing(out) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {out}.")

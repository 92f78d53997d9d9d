"""Show the bundled models and studies. Any of these names may stand where a file's path goes."""

import argparse

from ecosweep.formats import bundled
from ecosweep.formats.sbml.screening import screened
from ecosweep.formats.toml import read_toml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def main(args: argparse.Namespace) -> None:
    groups = {"Models": bundled.models(), "Studies": bundled.studies()}
    width = max(len(name) for files in groups.values() for name in files) + 2
    for title, files in groups.items():
        print(f"{title}, in {next(iter(files.values())).parent}")
        for name, path in files.items():
            about = screened(path).title if path.suffix == ".xml" else read_toml(path).get("description", "")
            print(f"  {name:<{width}}{about}")
        print()
    print("`ecosweep check NAME --quick` shows the equations and the sweep.")

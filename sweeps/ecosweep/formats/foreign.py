"""Other programs' model files, which are known by their endings. Any other file is TOML."""

from pathlib import Path

from ecosweep.formats import sbml, xpp
from ecosweep.formats.inference import ForeignFile

ENDINGS = (*xpp.ENDINGS, *sbml.ENDINGS)


def read_foreign(path: Path) -> ForeignFile:
    return sbml.SbmlFile(path) if path.suffix.lower() in sbml.ENDINGS else xpp.OdeFile(path)

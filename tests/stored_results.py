"""Small results that the tests of queries and plots share. Each is computed once a process."""

import functools
import tempfile
import uuid
from pathlib import Path

import ecosweep
from ecosweep import Study, registry
from ecosweep.store.location import Location
from ecosweep.store.store import Store

FILES = Path(__file__).with_name("data") / "cases" / "files"
FOLDER = tempfile.TemporaryDirectory(prefix="ecosweep-results-")

#: At nu = 1.38 these are capacity, capacity + coexistence, capacity + cycle, capacity and cycle.
C = [22.5, 24.0, 24.3, 24.35, 25.5]
WINDOW = {"nu": {"from": 0.5, "to": 2.5, "points": 9}, "C": {"from": 10, "to": 50, "points": 11}}

STUDIES = {
    "map": lambda: Study("koehnke", sweep={"nu": [1.3, 1.38, 1.5], "C": C}, chunk=4),
    "window": lambda: Study("koehnke", sweep=WINDOW, chunk=16),
    "cube": lambda: Study("koehnke", sweep={"nu": [1, 1.38], "C": [15, 20, 24.3, 30], "m": [0.9, 1, 1.1]}),
    "table": lambda: Study("koehnke", points={"nu": [1, 1, 1.38, 1.38], "C": [30, 20, 24.3, 24.35]}),
    "point": lambda: Study("koehnke", parameters={"nu": 1.38, "C": 24.3}),
    "line": lambda: Study(
        "koehnke", parameters={"nu": 1}, sweep={"C": {"from": 10, "to": 30, "points": 24, "scale": "log"}}
    ),
    "refined": lambda: Study(
        "koehnke",
        sweep={"nu": {"from": 0.5, "to": 1, "points": 33}, "C": {"from": 2, "to": 20, "points": 33}},
        refine=2,
    ),
}


@functools.cache
def store(name):
    path = Path(FOLDER.name) / f"{name}.zarr"
    if name == "partial":
        ecosweep.run(STUDIES["window"](), path, workers=1)
        # As a killed run leaves it: the numbers of a chunk are written, and its regimes are not.
        (path / "regime" / "c.0.0").unlink()
        (path / ".runs").mkdir()
    else:
        ecosweep.run(STUDIES[name](), path, workers=1)
    return str(path)


def result(name):
    return ecosweep.open(store(name))


def unstarted(study, path):
    """A store of which nothing has been computed."""
    Store.create(Location.of(path), registry.load(study))
    return ecosweep.open(path)


def blank(study):
    """The same in memory, for a test to fill in by hand. No kernel is compiled."""
    return unstarted(study, f"memory://{uuid.uuid4().hex}").load()


def format_1():
    """The first release's store, half finished."""
    return ecosweep.open(Path(__file__).with_name("store") / "format-1.zip")

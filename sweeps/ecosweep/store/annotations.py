"""What a study says to its readers, and no result depends on: the text columns of its table."""

import re

import numpy as np

from ecosweep.store.identity import is_text
from ecosweep.store.problem import Coordinate, Problem


def annotated_coordinates(problem: Problem) -> dict[str, Coordinate]:
    coordinates, study = problem.coordinates(), problem.to_dict()
    texts = {name: ("point", column) for name, column in study.get("points", {}).items() if is_text(column)}
    taken = {name.casefold() for name in (*coordinates, *problem.variables())}
    for wanted, (dim, column) in texts.items():
        # It names a folder, and is a word in the attribute that lists the coordinates.
        name = re.sub(r"[\W_]+", "_", wanted).strip("_")[:60] or "text"
        while name.casefold() in taken:
            name += "_"
        # zarr would store no file for empty text alone, and that would look like damage.
        if any(column):
            taken.add(name.casefold())
            coordinates[name] = Coordinate(dim, np.array(column, object))
    return coordinates

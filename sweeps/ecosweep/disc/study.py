"""A sweep of the habitat problem, as the store and the executors see it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ecosweep.disc import checks
from ecosweep.disc.equation import DEFAULTS, FAULTS, Flag
from ecosweep.formats import bundled
from ecosweep.formats.toml import read_toml
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, Table
from ecosweep.store.problem import Arrays, Coordinate, Problem, Tally, Variable
from ecosweep.studies.axes import read_axis
from ecosweep.studies.outline import outline
from ecosweep.studies.parameters import plain, read_grid

if TYPE_CHECKING:
    import jax

_KEYS = (
    *("problem", "name", "description", "parameters", "sweep", "points", "ids"),
    *("method", "N", "M", "places", "device", "chunk"),
)
# The centre and the paper's three radii, every 1.5 degrees over the half of the disc that symmetry leaves.
PLACES = {"r": [0, 0.6, 0.9, 1], "theta": {"from": 0, "to": math.pi, "points": 121}}
MOST_PLACES = 10**6
# About a second of work, unless that many points would hold more than CHUNK_DENSITIES (32 MB).
CHUNK_POINTS, CHUNK_DENSITIES = 1024, 2**22

_FLAGS = {
    "flag_masks": [flag.value for flag in Flag],
    "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
}
VARIABLES = {
    "flag": Variable("uint8", 0, (), {"long_name": "what became of the point; 0 if not computed", **_FLAGS}),
    "edge": Variable("float64", np.nan, (), {"long_name": "density at the middle of the attacked arc"}),
    "centre": Variable("float64", np.nan, (), {"long_name": "density at the centre, which is the mean"}),
    "residual": Variable("float64", np.nan, (), {"long_name": "largest boundary error at the nodes"}),
    "density": Variable("float64", np.nan, ("r", "theta"), {"long_name": "prey density"}),
}


class HabitatStudy(Problem):
    kind = "habitat"
    marker = "flag"
    tallied = ("flag",)

    def __init__(self, data: Table, key: Key, folder: Path | None = None) -> None:
        data = key.table(data, _KEYS)
        self.name = (key / "name").text(data.get("name", self.kind))
        self.description = (key / "description").text(data.get("description", ""))
        self.device = (key / "device").choice(data.get("device", "auto"), ("auto", "cpu", "gpu"))
        self.chunk = (key / "chunk").whole(data["chunk"], 1, limits.CHUNK) if "chunk" in data else None
        self.method = (key / "method").choice(data.get("method", checks.METHODS[0]), checks.METHODS)
        self._grid = grid = read_grid(data, DEFAULTS, key, folder)
        self.parameters, self.axes, self.scales, self.points = (
            grid.parameters,
            grid.axes,
            grid.scales,
            grid.points,
        )
        self.dims, self.shape = grid.dims, grid.shape
        places = PLACES | (key / "places").table(data.get("places"), PLACES)
        self.places = {name: read_axis(axis, key / "places" / name) for name, axis in places.items()}
        self._densities = math.prod(len(axis.values) for axis in self.places.values())
        (key / "places").within(self._densities, MOST_PLACES, "places", "Use fewer.")
        try:
            self.N, self.M = checks.scheme(self.method, data.get("N"), data.get("M"))
            checks.attack((self.parameters | (self.points or self.axes))["q0"], self.method)
            checks.radii("places.r", self.places["r"].values)
        except InputError as error:
            raise InputError(f"{key.source}: {error}") from None

    @classmethod
    def load(cls, source: Any) -> Self:
        path = bundled.find_study(source)
        return cls({"name": path.stem} | read_toml(path), Key(str(path)), path.parent)

    @classmethod
    def from_dict(cls, data: Table) -> Self:
        return cls(data, Key("habitat study"))

    def to_dict(self) -> dict[str, Any]:
        optional = {"M": self.M, "chunk": self.chunk}
        return {
            "name": self.name,
            "description": self.description,
            **plain(self._grid.keys()),
            "method": self.method,
            "N": self.N,
            "places": plain({name: axis.stored for name, axis in self.places.items()}),
            "device": self.device,
            **{key: value for key, value in optional.items() if value},
        }

    def coordinates(self) -> dict[str, Coordinate]:
        axes = {
            name: Coordinate(name, axis, {"scale": self.scales[name]}) for name, axis in self.axes.items()
        }
        table = {"point": np.arange(self.shape[0]), **self.points} if self.points else {}
        columns = {name: Coordinate("point", column) for name, column in table.items()}
        return axes | columns | {name: Coordinate(name, axis.values) for name, axis in self.places.items()}

    def variables(self) -> dict[str, Variable]:
        return VARIABLES

    def chunk_points(self) -> int:
        return self.chunk or min(CHUNK_POINTS, CHUNK_DENSITIES // self._densities)

    def compute(self, indices: np.ndarray, device: "jax.Device") -> Arrays:
        import jax

        from ecosweep.disc.solution import solve

        values = self._grid.values_at(indices)
        q0, alpha = (np.broadcast_to(values[name], indices.shape) for name in ("q0", "alpha"))
        with jax.default_device(device):
            u = solve(q0, alpha, method=self.method, N=self.N, M=self.M)
        return {
            "flag": u.flag,
            "edge": u(1, 0),
            "centre": u(0, 0),
            "residual": u.residual,
            "density": u(self.places["r"].values[:, None], self.places["theta"].values),
        }

    def tally(self, arrays: Arrays) -> Tally:
        return Tally(("flag", flag) for flag in np.ravel(arrays["flag"]).tolist())

    def summary(self, tally: Tally) -> list[str]:
        counts = {"solved, with no flag": tally["flag", Flag.SOLVED]}
        for flag, fault in FAULTS.items():
            if count := sum(count for (_, bits), count in tally.items() if bits & flag):
                counts[f"{str(flag.name).lower()}: {fault}"] = count
        return [f"{count / self._grid.size:9.2%}  {words} ({count:,})" for words, count in counts.items()]

    def __repr__(self) -> str:
        varied = self.points or self.axes
        lines = [
            f"{name}: {len(varied[name]):,} values, {varied[name].min():g} to {varied[name].max():g}"
            if name in varied
            else f"{name} = {value:g}"
            for name, value in self.parameters.items()
        ]
        method = f"{self.method}, N = {self.N}" + (f", M = {self.M}" if self.M else "")
        return outline(
            f"Habitat study {self.name}", self.description, {"parameters": lines, "method": [method]}
        )

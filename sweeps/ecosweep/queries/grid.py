"""The layout of a result, which may have been narrowed with `sel` or `isel`."""

import difflib
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TypeVar, cast

import numpy as np
import xarray as xr

from ecosweep.disc.study import HabitatStudy
from ecosweep.messages.errors import InputError
from ecosweep.messages.limits import STORE_NAMES
from ecosweep.registry import problem_of, study_of
from ecosweep.studies.study import Study

T = TypeVar("T")

#: Points that are held in memory at once when a whole store is walked through: some tens of megabytes.
BLOCK_POINTS = 2**16


#: What an integer or boolean variable holds where nothing was computed.
_BLANK = {"regime": 0, "flag": 0, "n_attractors": 0, "reason": 0, "kind": 0, "outcome": -1, "survives": False}
_STUDIES: dict[tuple[str, ...], Study | HabitatStudy] = {}
MOST_STUDIES = 16


def result(ds: xr.Dataset) -> xr.Dataset:
    """A result with its own types. The points that `ds.where` has masked count as not computed."""
    if marker(ds).dtype.kind != "f":
        return ds
    blanks = {name: blank for name, blank in {**_BLANK, "computed": False}.items() if name in ds}
    return ds.assign({name: ds[name].fillna(blank).astype(type(blank)) for name, blank in blanks.items()})


def is_habitat(ds: xr.Dataset) -> bool:
    return ds.attrs.get("problem") == "habitat"


def marker(ds: xr.Dataset) -> xr.DataArray:
    """The variable that is 0 at the points not computed yet."""
    name = "flag" if isinstance(ds, xr.Dataset) and is_habitat(ds) else "regime"
    if not isinstance(ds, xr.Dataset) or name not in ds:
        raise InputError(f'this needs the Dataset of a result, with its variable "{name}"')
    return ds[name]


def layout(ds: xr.Dataset) -> Study | HabitatStudy:
    """The study of any kind, for its `parameters`, `axes`, `scales` and `points`.

    It is parsed once. Of a table it has just one row, since the Dataset has them all.
    """
    key = tuple(str(ds.attrs.get(name)) for name in ("format_version", "problem", "model", "study"))
    if (found := _STUDIES.get(key)) is None:
        if len(_STUDIES) >= MOST_STUDIES:
            _STUDIES.clear()
        first = ds.isel(point=slice(1)) if "point" in ds.dims else ds
        found = _STUDIES[key] = cast(HabitatStudy, problem_of(first)) if is_habitat(ds) else study_of(first)
    return found


def study(ds: xr.Dataset) -> Study:
    if is_habitat(ds):
        raise InputError("this needs the regimes of an ODE study, and this result is a habitat's")
    return cast(Study, layout(ds))


def habitat(ds: xr.Dataset) -> HabitatStudy:
    return cast(HabitatStudy, layout(ds))


def axes(ds: xr.Dataset) -> list[str]:
    """The dimensions that are left of the sweep: parameters, or `point` for a table."""
    return [str(dim) for dim in marker(ds).dims]


def swept(ds: xr.Dataset) -> list[str]:
    """The parameters that the study varies, whether or not a selection has fixed them since."""
    return list(layout(ds).points or layout(ds).axes)


def is_table(ds: xr.Dataset) -> bool:
    return layout(ds).points is not None


def is_log(ds: xr.Dataset, parameter: str) -> bool:
    return layout(ds).scales.get(parameter) == "log"


def position(ds: xr.Dataset, parameter: str, values: np.ndarray | float) -> np.ndarray:
    """Values on the axis's own scale, on which distances and midpoints are taken."""
    return np.log(values) if is_log(ds, parameter) else np.asarray(values, float)


def value_at(ds: xr.Dataset, parameter: str, positions: np.ndarray) -> np.ndarray:
    return np.exp(positions) if is_log(ds, parameter) else positions


def cell_edges(ds: xr.Dataset, axis: str) -> np.ndarray:
    """The borders of an ascending axis's cells: halfway between points, and the end points themselves."""
    centres = position(ds, axis, ds[axis].values)
    return value_at(ds, axis, np.r_[centres[0], (centres[1:] + centres[:-1]) / 2, centres[-1]])


def parameters(ds: xr.Dataset) -> dict[str, float | np.ndarray]:
    """Every parameter's value at the result's points, flattened in the order of the axes."""
    values: dict[str, float | np.ndarray] = dict(layout(ds).parameters)
    sizes = {axis: ds.sizes[axis] for axis in axes(ds)}
    for name in swept(ds):
        if name not in ds.coords:
            raise InputError(f'the value of "{name}" has been dropped; select without drop=True')
        values[name] = ds[name].variable.set_dims(sizes).values.ravel() if sizes else float(ds[name])
    return values


def integrated(ds: xr.Dataset) -> xr.DataArray:
    """Where there are numbers: not in an unfinished chunk, nor at a point whose regime was only inferred."""
    finished = marker(ds) != 0
    return finished & ds["computed"].astype(bool) if "computed" in ds else finished


def used(ds: xr.Dataset) -> xr.DataArray:
    """The slots that hold an attractor."""
    return (ds["kind"] != 0) & integrated(ds)


def blocks(ds: xr.Dataset) -> Iterator[xr.Dataset]:
    """The result in pieces that fit in memory, in the order of its points."""
    return map(ds.isel, block_slices(ds))


def block_slices(ds: xr.Dataset) -> Iterator[dict[str, slice]]:
    steps, room = {}, BLOCK_POINTS
    for axis in reversed(axes(ds)):
        steps[axis] = max(1, min(ds.sizes[axis], room))
        room //= steps[axis]
    names = axes(ds)
    for corner in itertools.product(*(range(0, ds.sizes[axis], steps[axis]) for axis in names)):
        yield {axis: slice(i, i + steps[axis]) for axis, i in zip(names, corner, strict=True)}


def thinned(ds: xr.Dataset, most: int) -> xr.Dataset:
    """Evenly spread points, the ends among them, at most `most` along each axis."""

    def kept(axis: str) -> np.ndarray:
        last = ds.sizes[axis] - 1
        if "computed" in ds:
            # A refined map's integrated points lie on lattices whose strides are powers of two.
            lattice = study(ds).axes[axis][:: 2 ** math.ceil(math.log2((last + 1) / (most - 1)))]
            index = np.union1d(np.flatnonzero(np.isin(ds[axis].values, lattice)), [0, last])
            if most // 4 <= len(index) <= most:
                return index
        return np.linspace(0, last, most).round().astype(int)

    return ds.isel({axis: kept(axis) for axis in axes(ds) if ds.sizes[axis] > most})


def for_each_point(ds: xr.Dataset, value: xr.DataArray) -> xr.DataArray:
    """A user's array, over the result's axes."""
    if extra := set(value.dims) - set(axes(ds)):
        raise InputError(
            f"the value must be one number for each point: select on {', '.join(map(str, extra))}"
        )
    if value.dtype.kind not in "biuf":
        raise InputError(f"the value must be real numbers or a mask, not of type {value.dtype}")
    whole = value.reset_coords(drop=True).broadcast_like(marker(ds))
    return whole.reindex_like(marker(ds), copy=False)


def label(ds: xr.Dataset, name: str) -> tuple[str, str]:
    """A parameter's or a state's long name and unit: its CF attributes, or else the model's `[labels]`."""
    attrs = ds[name].attrs if name in ds.variables and name not in STORE_NAMES else {}
    own = {} if is_habitat(ds) else study(ds).model.labels.get(name, {})
    return str(attrs.get("long_name", own.get("name", ""))), str(attrs.get("units", own.get("unit", "")))


def size(ds: xr.Dataset) -> int:
    return math.prod(ds.sizes[axis] for axis in axes(ds))


def choose(name: str, known: Iterable[str], what: str) -> str:
    """`name`, if it is one of `known`."""
    known = [str(each) for each in known]
    if name in known:
        return name
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(known) or 'none'}."
    raise InputError(f'"{name}" is not {what}. {hint}')


def has(ds: xr.Dataset, variable: str) -> bool:
    """Whether the result has one of the variables that an old store lacks, and whose name a study may use."""
    return variable in ds and variable not in {*swept(ds), *study(ds).model.quantities}


def answers(parts: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """A coordinate with the name of one of these gets a closing _, since users select answers by name."""
    own = {str(name) for part in parts.values() for name in part.coords}
    renamed = {
        id: new for new, id in beside({}, ((id, id) for id in own & parts.keys()), {*own, *parts}).items()
    }
    return xr.Dataset(
        {
            name: part.rename({id: renamed[id] for id in renamed.keys() & part.coords.keys()})
            for name, part in parts.items()
        }
    )


def beside(
    named: Mapping[str, T], derived: Iterable[tuple[str, T]], taken: Collection[str] = ()
) -> dict[str, T]:
    """The user's own names stay. One of ours that would repeat a name, or a `taken` one, gets a closing _."""
    columns = dict(named)
    for name, column in derived:
        while name in columns or name in taken:
            name += "_"
        columns[name] = column
    return columns

"""What a click shows: the stored numbers of as many points as the file has room for."""

from typing import Any

import numpy as np
import xarray as xr

from ecokernels.codes import EXPLANATIONS, Kind, Outcome
from ecosweep.explorer import packing, starts
from ecosweep.explorer.frame import NEEDED, NEEDED_BY_STATE, Frame
from ecosweep.language.expressions import Values
from ecosweep.plots import style
from ecosweep.plots.diagrams import MOVING
from ecosweep.queries import grid
from ecosweep.structure.seasons import seasons
from ecosweep.studies.study import Study

#: Numbers that are read into memory, at four bytes each.
MOST_NUMBERS = 2**26
#: Numbers in a piece. A click unpacks one piece.
PIECE = 2**20
#: Starts whose fates are kept: at a point, and in all. A point keeps the least, if the study has so many.
LEAST_STARTS, MOST_STARTS, MOST_PAIRS = 16, 4096, 2**20


def records_of(frame: Frame, looks: np.ndarray, room: int) -> dict[str, Any]:
    """Within about `room` characters. If not all points fit, each square of a map keeps one of each look."""
    ds, study = frame.ds, grid.study(frame.ds)
    values, integrated = grid.parameters(ds), grid.integrated(ds).values.ravel()
    slots = min(study.attractors, int(ds["n_attractors"].max()))
    count = min(study.n_starts, int(np.clip(MOST_PAIRS // looks.size, LEAST_STARTS, MOST_STARTS)))
    common = starts.common(study, values, count)
    width = 2 + count + 4 * slots + len(study.box) * (4 * slots + count * (common is None))

    def chosen(side: int) -> np.ndarray:
        return _one_of_each(frame.shape, looks, integrated, side)

    side, widest = 1, max(frame.shape[1:])
    while len(held := chosen(side)) * width > MOST_NUMBERS and side < widest:
        side *= 2
    fields = _stored(ds.isel(attractor=slice(slots), start=slice(count)), held, study.n_starts)
    fields |= _derived(study, starts.taken(values, held), len(held), count * (common is None))
    step = max(PIECE // sum(map(len, fields.values())), 1)
    while True:
        pieces = [
            packing.series(np.vstack([rows[:, first : first + step] for rows in fields.values()]))
            for first in range(0, len(held), step)
        ]
        mask = packing.series(np.bincount(held, minlength=looks.size)[None])
        if len(mask) + sum(map(len, pieces)) <= room or side >= widest:
            break
        side *= 2
        fewer = chosen(side)
        fields, held = {name: rows[:, held.searchsorted(fewer)] for name, rows in fields.items()}, fewer
    return {
        "held": mask,
        "thinned": len(held) < int(integrated.sum()),
        "pieces": pieces,
        "step": step,
        "fields": [[name, len(rows)] for name, rows in fields.items()],
        "starts": {
            "count": study.n_starts,
            "listed": study.start_list is not None,
            "common": None if common is None else packing.floats(common),
        },
        **_vocabulary(),
    }


def _one_of_each(shape: tuple[int, int, int], looks: np.ndarray, usable: np.ndarray, side: int) -> np.ndarray:
    """The first usable point of each look in each square. Those of a doubled side are among them."""
    points = np.flatnonzero(usable)
    if side == 1:
        return points
    map_, row, column = np.unravel_index(points, shape)
    keys = np.ravel_multi_index((map_, row // side, column // side, looks[points]), (*shape, looks.max() + 1))
    return np.sort(points[np.unique(keys, return_index=True)[1]])


def _stored(ds: xr.Dataset, held: np.ndarray, n_starts: int) -> dict[str, np.ndarray]:
    """Each variable as integers, by (entry, held point)."""
    names, axes = [*NEEDED, *NEEDED_BY_STATE, "outcome"], grid.axes(ds)
    sizes = {name: ds[name].size // grid.size(ds) for name in names}
    fields = {name: np.empty((size, len(held)), np.int32) for name, size in sizes.items()}
    first = 0
    for block in grid.blocks(ds[["regime", *names]]):
        count = grid.size(block)
        here = slice(*held.searchsorted([first, first + count]))
        if here.start < here.stop:
            block = block.compute().transpose("attractor", "state", "start", *axes)
            for name in names:
                rows = block[name].values.reshape(sizes[name], count)[:, held[here] - first]
                if name == "basin_fraction":
                    rows = np.rint(np.nan_to_num(rows) * n_starts).astype(int)
                fields[name][:, here] = packing.decimals(rows) if rows.dtype.kind == "f" else rows
        first += count
    # At rest these differences are zero.
    fields["minimum"] -= fields["mean"]
    fields["maximum"] -= fields["mean"]
    return fields


def _derived(study: Study, values: Values, points: int, count: int) -> dict[str, np.ndarray]:
    """What the page cannot work out: where steps must end in a forcing, and `count` starts that move."""
    fields = dict.fromkeys(("landmarks", "shares"), np.empty((0, points), np.int32))
    if points and study.model.forcing_period is not None:
        landmarks = seasons(study.model, study.box, values).landmarks
        fields["landmarks"] = packing.grains(np.broadcast_to(landmarks, (len(landmarks), points)))
    if points and count:
        fields["shares"] = packing.grains(starts.shares(study, values, count).reshape(points, -1).T)
    return fields


def _vocabulary() -> dict[str, Any]:
    def fate(kind: Kind) -> dict[str, Any]:
        motion = "rest" if kind not in MOVING else "periodic" if kind == Kind.CYCLE else "aperiodic"
        return {"words": style.words(kind), "colour": style.colour(kind), "motion": motion}

    return {
        "kinds": {kind.value: fate(kind) for kind in Kind},
        "misses": {
            Outcome.DIVERGENT.value: fate(Kind.DIVERGENT),
            Outcome.NO_SLOT.value: {"words": "further attractors", "colour": "#ffffff"},
        },
        "unresolved": fate(Kind.UNRESOLVED),
        "reasons": [[bit.value, text] for bit, text in EXPLANATIONS.items()],
        "format": {
            "digits": packing.DIGITS,
            "decades": packing.DECADES,
            "grain": packing.GRAIN,
            "noShare": packing.NO_SHARE,
        },
    }

"""Follow a sample of a result's pairs, and count what is found."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key
from ecosweep.queries import grid
from ecosweep.verification import sampling
from ecosweep.verification.comparison import Finding, Judge, contradictions
from ecosweep.verification.pairs import pairs_at

_NEEDED = (
    *("regime", "n_attractors", "reason", "kind", "basin_fraction", "period"),
    *("minimum", "mean", "maximum", "survives", "outcome"),
)
MOST_LISTED = 20


@dataclass(frozen=True)
class Verification:
    """`checked` is the sum of `agree`, `disagree` and `inconclusive`."""

    checked: int
    agree: int
    disagree: int
    inconclusive: int
    #: The inconclusive pairs that the store itself leaves unresolved.
    unresolved: int
    #: Those of them that the plain integration settles.
    settled: int
    #: Each has its `point` and `start`, as values by name, the `start_index`, and `why`.
    disagreements: list[dict[str, Any]]

    @classmethod
    def of(cls, found: list[tuple[dict[str, Any], Finding]]) -> Verification:
        counts = Counter(finding.verdict for _, finding in found)
        unresolved = counts["unresolved"] + counts["settled"]
        return cls(
            checked=len(found),
            agree=counts["agree"],
            disagree=counts["disagree"],
            inconclusive=counts["inconclusive"] + unresolved,
            unresolved=unresolved,
            settled=counts["settled"],
            disagreements=[pair | {"why": each.why} for pair, each in found if each.verdict == "disagree"],
        )

    def __str__(self) -> str:
        lines = [
            f"Checked {self.checked:,} pairs: {self.agree:,} agree, {self.disagree:,} disagree, "
            f"{self.inconclusive:,} inconclusive."
        ]
        if self.inconclusive > self.unresolved:
            lines.append(
                "An inconclusive pair is no fault: the plain integration reached no firm end to compare, "
                "as is usual beside a border."
            )
        if self.unresolved:
            lines.append(
                f"The store leaves {self.unresolved:,} of the inconclusive unresolved; "
                f"the plain integration settles {self.settled:,} of those."
            )
        lines += [f"{place(each)}: {each['why']}" for each in self.disagreements[:MOST_LISTED]]
        if self.disagree > MOST_LISTED:
            lines.append(f"... and {self.disagree - MOST_LISTED:,} more.")
        return "\n".join(lines)


def place(pair: dict[str, Any]) -> str:
    point, start = (", ".join(f"{k}={v:.10g}" for k, v in pair[part].items()) for part in ("point", "start"))
    return f"{f'At {point}, from' if point else 'From'} start {pair['start_index']} ({start})"


def _checked(ds: xr.Dataset) -> xr.Dataset:
    study = grid.study(ds)
    if missing := [name for name in (*_NEEDED, "start", *grid.swept(ds)) if name not in ds.variables]:
        raise InputError(f'verify needs "{missing[0]}", which has been dropped. Select without dropping it.')
    for dim, labels in (("attractor", range(study.attractors)), ("state", study.model.states)):
        if dim not in ds.dims or ds[dim].values.tolist() != list(labels):
            raise InputError(f'verify needs every "{dim}", in order. Select only points and starts.')
    final = ["final"] * grid.has(ds, "final")
    if "start" not in ds.dims:
        along = {name: ds[name].expand_dims("start") for name in ("outcome", *final)}
        ds = ds.drop_vars([*along, "start"]).assign(along)
    return ds[[name for name in (*_NEEDED, *final, "computed") if name in ds]]


def findings(ds: xr.Dataset, sample: int, seed: int = 0) -> Iterator[tuple[dict[str, Any], Finding]]:
    """Each sampled pair, and what is found of it."""
    ds, study = _checked(ds), grid.study(ds)
    points, starts = sampling.sample(ds, sample, seed)
    if not len(points):
        raise InputError("this result has no computed point to verify. Run its study first.")
    distinct = np.unique(points)
    loaded = sampling.at_points(ds, distinct).transpose("sampled point", "start", "attractor", "state")
    for i, point in enumerate(distinct):
        here, chosen = loaded.isel({"sampled point": i}), starts[points == point]
        values, stored = sampling.parameters(ds, here), {str(name): here[name].values for name in here}
        faults = "; ".join(contradictions(stored, all_starts=ds.sizes["start"] == study.n_starts))
        x = sampling.starts(ds, values)[chosen]
        with np.errstate(all="ignore"):
            judges = [Judge(study, pair, stored) for pair in pairs_at(study, values, x)]
            faults = faults or "; ".join(judges[0].false_attractors())
            found = [
                Finding("disagree", faults) if faults else judge.finding(start)
                for start, judge in zip(chosen, judges, strict=True)
            ]
        for start, state, finding in zip(chosen, x.tolist(), found, strict=True):
            where = {
                "point": {name: values[name] for name in grid.swept(ds)},
                "start": dict(zip(study.model.states, state, strict=True)),
                "start_index": int(ds["start"].values[start]),
            }
            yield where, finding


def verify(ds: xr.Dataset, sample: int = 200, seed: int = 0) -> Verification:
    key = Key("verify")
    sample, seed = (key / "sample").whole(sample, 1, 10**9), (key / "seed").whole(seed, 0, 2**63 - 1)
    return Verification.of(list(findings(ds, sample, seed)))

"""An ODE study as the store and the executors see it: the variables of a regime map, and its summary."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ecokernels.codes import EXPLANATIONS, Kind, Outcome, Reason
from ecosweep import engine
from ecosweep.language.expressions import evaluate
from ecosweep.maps import refinement
from ecosweep.messages import vocabulary
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Table
from ecosweep.messages.limits import STORE_NAMES
from ecosweep.store.problem import Arrays, Coordinate, Problem, Tally, Variable
from ecosweep.store.tiling import Region, flat_indices, region_shape, tiles_of
from ecosweep.studies.declared_totals import notes
from ecosweep.studies.study import Study, doubts, initial_in_use, surprises, survey_of

if TYPE_CHECKING:
    import jax


def _flags(key: str, codes: type[Enum]) -> dict[str, Any]:
    """CF attributes that name the codes."""
    return {
        key: [code.value for code in codes],
        "flag_meanings": " ".join(code.name.lower() for code in codes),
    }


def _variable(dtype: str, fill: float, dims: tuple[str, ...], long_name: str, **attrs: Any) -> Variable:
    return Variable(dtype, fill, dims, {"long_name": long_name, **attrs})


_SLOT, _EXTENT = ("attractor",), ("attractor", "state")

VERDICTS = {
    "regime": _variable("uint16", 0, (), "kinds present; 0 if not computed", **_flags("flag_masks", Kind)),
    "n_attractors": _variable("uint16", 0, (), "distinct attractors found"),
    "reason": _variable("uint16", 0, (), "why the point is unresolved", **_flags("flag_masks", Reason)),
    "kind": _variable("uint16", 0, _SLOT, "kind; 0 in an unused slot", **_flags("flag_masks", Kind)),
    "basin_fraction": _variable("float64", np.nan, _SLOT, "share of the sampled starts"),
    "period": _variable("float64", np.nan, _SLOT, "period of a cycle"),
    "exponent": _variable("float64", np.nan, _SLOT, "leading eigenvalue, Floquet or Lyapunov exponent"),
    "minimum": _variable("float64", np.nan, _EXTENT, "minimum on the attractor"),
    "mean": _variable("float64", np.nan, _EXTENT, "time average on the attractor"),
    "maximum": _variable("float64", np.nan, _EXTENT, "maximum on the attractor"),
    "survives": _variable("bool", False, _EXTENT, "whether the attractor keeps the population"),
    "peaks": _variable("uint16", 0, _EXTENT, "local maxima in one period of a cycle"),
    "outcome": _variable(
        "int16",
        Outcome.NOT_COMPUTED.value,
        ("start",),
        "attractor slot that the start reached; negative if none",
        **_flags("flag_values", Outcome),
    ),
    "final": _variable("float64", np.nan, ("start", "state"), "where a neutral or saddle start came to rest"),
}
COMPUTED = _variable("bool", False, (), "whether the point was integrated; if not, its regime is inferred")

#: A store may lack these: it is of the first release, or its study has something else of that name.
OPTIONAL = {"final", "peaks"}
#: What a refined map's inferred points take from their neighbours.
LABELS = ("regime", "n_attractors", "reason")


class RegimeMap(Problem):
    kind = "ode"
    marker = "regime"
    unit = "pairs"

    def __init__(self, study: Study) -> None:
        self.study = study
        self.name, self.device = study.name, study.device
        self.dims, self.shape = tuple(study.dims), tuple(study.shape)
        self.tallied = (*LABELS, "computed") if study.refine else LABELS
        self._check_names()
        taken = OPTIONAL & {*self.dims, *(study.points or ()), *study.model.quantities}
        self._verdicts = {name: variable for name, variable in VERDICTS.items() if name not in taken}
        self._block = refinement.block_shape(self.shape, study.refine) if study.refine else None

    @classmethod
    def load(cls, source: Any) -> Self:
        return cls(Study.load(source))

    @classmethod
    def from_dict(cls, data: Table) -> Self:
        return cls(Study.from_dict(dict(data)))

    def to_dict(self) -> dict[str, Any]:
        return self.study.to_dict()

    def unused_keys(self) -> set[str]:
        return {
            f"model.states.{id}.initial" for id in self.study.model.states.keys() - initial_in_use(self.study)
        }

    def coordinates(self) -> dict[str, Coordinate]:
        study = self.study
        axes = {
            name: Coordinate(name, axis, {"scale": study.scales[name]}) for name, axis in study.axes.items()
        }
        columns = {name: Coordinate("point", column) for name, column in (study.points or {}).items()}
        labels = {
            **({"point": np.arange(study.size)} if "point" in self.dims else {}),
            "attractor": np.arange(study.attractors),
            "state": np.array(list(study.model.states), dtype=object),
            "start": np.arange(study.n_starts),
        }
        return axes | columns | {name: Coordinate(name, values) for name, values in labels.items()}

    def variables(self) -> dict[str, Variable]:
        quantities = {name: Variable("float64", np.nan) for name in self.study.model.quantities}
        return self._verdicts | ({"computed": COMPUTED} if self.study.refine else {}) | quantities

    def chunk_points(self) -> int:
        return self.study.chunk or engine.chunk_points(self.study)

    def batch_points(self, platform: str) -> int:
        if self.study.chunk and platform == "cpu":  # the user has chosen how much work may be lost
            return self.study.chunk
        return engine.batch_points(self.study, platform)

    def compile_seconds(self) -> float:
        return engine.compile_seconds()

    def block_shape(self) -> tuple[int, ...] | None:
        return self._block

    def compute(self, indices: np.ndarray, device: "jax.Device") -> Arrays:
        values = self.study.values_at(indices)
        found = engine.classify(self.study, values, device=device)
        verdicts = {name: found[name] for name in self._verdicts}
        if self.study.refine:
            return verdicts | {
                "signature": refinement.signature(verdicts, engine.equilibria(self.study, values))
            }
        return verdicts | self._quantities(indices)

    def evaluate(
        self, blocks: Sequence[Region], chunk_shape: tuple[int, ...], compute: Callable[[np.ndarray], Arrays]
    ) -> Iterator[tuple[Region, Arrays]]:
        if not self.study.refine:
            yield from super().evaluate(blocks, chunk_shape, compute)
            return
        for block in blocks:
            refined = refinement.refine(block, self.shape, self.study.refine, compute)
            for chunk in tiles_of(block, chunk_shape):
                yield chunk, self._refined_chunk(refined, chunk)

    def _refined_chunk(self, refined: refinement.Refined, chunk: Region) -> Arrays:
        rows, computed = refined.sources(chunk)
        arrays = {"computed": computed} | {name: refined.results[name][rows] for name in LABELS}
        for name in self._verdicts.keys() - arrays.keys():
            known = refined.results[name][rows[computed]]
            arrays[name] = np.full(rows.shape + known.shape[1:], VERDICTS[name].fill, dtype=known.dtype)
            arrays[name][computed] = known
        quantities = self._quantities(flat_indices(chunk, self.shape))
        return arrays | {name: values.reshape(region_shape(chunk)) for name, values in quantities.items()}

    def _quantities(self, indices: np.ndarray) -> Arrays:
        quantities = self.study.model.quantities
        # Arrays throughout: NumPy gives NaN where a quantity is undefined, and Python's floats would raise.
        values = {
            name: np.asarray(value, dtype=float) for name, value in self.study.values_at(indices).items()
        }
        with np.errstate(all="ignore"):
            results = evaluate(list(quantities.values()), values)
        return {name: np.broadcast_to(r, indices.shape) for name, r in zip(quantities, results, strict=True)}

    def tally(self, arrays: Arrays) -> Tally:
        tally = Tally()
        for name in self.tallied:
            counts = np.bincount(np.ravel(arrays[name]))
            tally.update({(name, int(value)): int(counts[value]) for value in np.flatnonzero(counts)})
        return tally

    def effort(self, tally: Tally, points: int) -> int:
        return self.study.n_starts * (tally["computed", 1] if self.study.refine else points)

    def summary(self, tally: Tally) -> list[str]:
        counts, reasons = _counts(tally, "regime"), _counts(tally, "reason")
        unresolved = sum(count for code, count in counts.items() if code & Kind.UNRESOLVED)
        lines = [
            f"{self._share(count)}  {vocabulary.label(code)}"
            for code, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
        ]
        if several := sum(count for found, count in _counts(tally, "n_attractors").items() if found > 1):
            lines.append(f"With several attractors: {self._share(several).strip()}")
        lines.append(f"Unresolved: {self._share(unresolved).strip()} ({unresolved:,} of {self.study.size:,})")
        for reason, explanation in EXPLANATIONS.items():
            if count := sum(count for bits, count in reasons.items() if bits & reason):
                lines.append(f"{self._share(count)}  {str(reason.name).lower()}: {explanation}")
        if unresolved:
            lines += [f"Perhaps a cause: {doubt}" for doubt in doubts(self.study)]
        lines += notes(survey_of(self.study))
        if self.study.refine:
            share = self._share(tally["computed", 1]).strip()
            lines.append(f"Integrated: {share} of the points; the other regimes are inferred")
        return lines

    def warnings(self, tally: Tally) -> list[str]:
        slots = self.study.attractors
        crowded = {found: count for found, count in _counts(tally, "n_attractors").items() if found > slots}
        chosen = list(surprises(self.study))
        if not crowded:
            return chosen
        return [
            *chosen,
            f"{sum(crowded.values()):,} of {self.study.size:,} points have more attractors than there are "
            f"slots ({slots}). They are counted in n_attractors but not described; "
            f"set attractors = {max(crowded)} in the study to keep them all.",
        ]

    def _share(self, count: int) -> str:
        text = f"{count / self.study.size:.2%}"
        return f"{'<0.01%' if count and text == '0.00%' else text:>9}"

    def _check_names(self) -> None:
        study = self.study
        for key, names in (
            ("sweep", study.axes),
            ("points", study.points),
            ("quantities", study.model.quantities),
        ):
            if taken := STORE_NAMES.intersection(names or ()):
                raise InputError(f'{study.name}: {key} has "{min(taken)}", which the store uses. Rename it.')


def _counts(tally: Tally, variable: str) -> dict[int, int]:
    return {value: count for (name, value), count in tally.items() if name == variable}

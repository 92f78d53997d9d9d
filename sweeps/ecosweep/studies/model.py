"""Differential equations or a map, with their parameters and their box of starts."""

from __future__ import annotations

import dataclasses
import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ecosweep.formats import bundled
from ecosweep.formats.foreign import ENDINGS, read_foreign
from ecosweep.formats.inference import ForeignFile
from ecosweep.formats.toml import read_toml
from ecosweep.formats.xpp import OdeFile
from ecosweep.language.equations import Equations
from ecosweep.language.expressions import Values
from ecosweep.language.indices import Index, entries
from ecosweep.language.scope import Scope, constant
from ecosweep.messages.keys import Key, Names, Table
from ecosweep.structure.survey import Survey
from ecosweep.studies.alignment import Alignment, Named
from ecosweep.studies.arrays import is_array, read_array
from ecosweep.studies.declared_totals import check_totals
from ecosweep.studies.model_tables import MODEL_KEYS, read_model
from ecosweep.studies.notebook import Displayed, model_html, model_latex
from ecosweep.studies.outline import model_outline
from ecosweep.studies.parameters import Grid, read_grid
from ecosweep.studies.sanity import Setting, check_study
from ecosweep.studies.start_ranges import check_range, each_range, read_range

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike


class Model(Equations, Displayed):
    """A model, from the keys of a model file.

    A state is a table of `rate`, `starts` and `kind`, or its rate, with the rest in `starts` and `kinds`:

        Model({"N": "r*N*(1 - N/K)"}, parameters={"r": 1, "K": 10}, starts={"N": (0.01, "K")})

    With `time="discrete"` it is a map, and each state has its `next` value in the place of a rate.
    """

    description: str
    #: The "name" and the "unit" of those parameters, states and quantities that have them.
    labels: dict[str, dict[str, str]]
    _json: str
    _scope: Scope
    #: What its arrays' labels call the entries of each index that only counts.
    _named: dict[str, Named]
    #: The XPPAUT or SBML file that it was read from.
    _ode: ForeignFile | None = None

    def __init__(
        self,
        states: Mapping[str, str | Table],
        *,
        parameters: Mapping[str, ArrayLike | os.PathLike[str]] | None = None,
        definitions: Mapping[str, str] | None = None,
        quantities: Mapping[str, str] | None = None,
        starts: Mapping[str, Sequence[float | str]] | None = None,
        kinds: Mapping[str, str] | None = None,
        forcing_period: float | str | None = None,
        totals: Mapping[str, float | str] | None = None,
        indices: Mapping[str, int | Sequence[str]] | None = None,
        labels: Mapping[str, str | Mapping[str, str]] | None = None,
        name: str = "model",
        description: str = "",
        time: str = "continuous",
        pulses: Sequence[Table] | None = None,
    ) -> None:
        key = Key("Model")
        if callable(states) or isinstance(states, str | os.PathLike):
            way = "from_function" if callable(states) else "load"
            raise key.error(f'takes rates by state, as in {{"N": "r*N"}}. Did you mean Model.{way}(...)?')
        law = "next" if isinstance(time, str) and time == "discrete" else "rate"
        tables = {
            id: dict(state) if isinstance(state, Mapping) else {law: state}
            for id, state in (key / "states").table(states).items()
        }
        for argument, field, given in (("starts", "starts", starts), ("kinds", "kind", kinds)):
            known = Names("state", tables, aliases={head.partition("[")[0]: head for head in tables})
            for id, value in known.table(given, key / argument).items():
                tables[id][field] = value
        arguments = locals() | {"states": tables}
        self._set(**read_model({id: arguments[id] for id in MODEL_KEYS}, key, any_case=False))

    @classmethod
    def load(cls, source: str | os.PathLike[str] | Model) -> Model:
        """From a TOML file, an XPPAUT `.ode` file, an SBML file or a bundled name."""
        if isinstance(source, Model):
            return source
        model = cls._of_file(bundled.find(source, bundled.models(), "models"))
        if model._ode is not None:
            print(model._ode.report({}), file=sys.stderr)
        return model

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        *,
        starts: Mapping[str, Sequence[float | str]],
        parameters: Mapping[str, float] | None = None,
        **keys: Any,
    ) -> Self:
        """From rates in `jax.numpy`. `starts` names the states, in order; `keys` are those of `Model`.

        The function takes states, parameters and `t` by name, or else `(t, y, p)` as in diffrax, or `(y, p)`.
        It is traced once, and the model holds its equations.
        """
        from ecosweep.formats.functions import traced

        rates, definitions, defaults = traced(function, starts, parameters, keys.get("quantities"))
        label = getattr(function, "__name__", "")
        keys = {"name": label if label.isidentifier() else "model"} | keys
        definitions |= keys.pop("definitions", None) or {}
        return cls(rates, parameters=defaults, definitions=definitions, starts=starts, **keys)

    @classmethod
    def from_dict(cls, data: Table) -> Self:
        """From a dictionary in the shape of a model file."""
        return cls._of(data, Key("Model"))

    def to_dict(self) -> dict[str, Any]:
        """In the shape of a model file, and safe for JSON."""
        return json.loads(self._json)

    def equilibria(self, /, **parameters: float) -> xr.Dataset:
        """The equilibria and their eigenvalues, at the default parameters but for those given."""
        from ecosweep.dynamics import steady_states

        steady_states.require_autonomous(self)
        return steady_states.equilibria(self._at(parameters))

    def trajectory(
        self, start: Mapping[str, float] | ArrayLike, t: ArrayLike, /, **parameters: float
    ) -> xr.DataArray:
        """The orbit from `start`, up to the time `t` or at the times `t`."""
        from ecosweep.dynamics import trajectories

        return trajectories.trajectory(dataclasses.replace(self._at(parameters), model=self), start, t)

    @classmethod
    def _of(cls, data: object, key: Key, ode: ForeignFile | None = None, folder: Path | None = None) -> Self:
        model = object.__new__(cls)
        model._set(_ode=ode, **read_model(data, key, isinstance(ode, OdeFile), folder))
        return model

    @classmethod
    def _of_file(cls, path: Path) -> Self:
        if path.suffix.lower() not in ENDINGS:
            return cls._of({"name": path.stem} | read_toml(path), Key(str(path)), folder=path.parent)
        ode = read_foreign(path)
        return cls._of(ode.tables(), Key(str(path)), ode)

    def _for_study(self, values: Values, kinds: Mapping[str, str], box: object, key: Key) -> Model:
        """With a study's kinds. A state of another kind may need the study's box to be valid at all."""
        if self._ode is not None:
            ode = self._ode.for_study(values, kinds)
            return self._of(ode.tables(), Key(str(ode.path)), ode)
        data, ranges = self.to_dict(), self._names("state").spread(box, key / "starts" / "box")
        for head, table in data["states"].items():
            ids = self._entries(head.partition("[")[0])
            all_kinds = [kinds.get(id, self.states[id].kind) for id in ids]
            all_ends = each_range(table["starts"], len(ids))
            for i, id in enumerate(ids):
                where, full = Key(key.source, f"the model's states.{id}.starts"), self.states[id].starts
                if id in kinds and id in ranges:
                    where = key / "starts" / "box" / id
                    full, all_ends[i] = read_range(ranges[id], where, self._scope)
                check_range(full, all_kinds[i], self.parameters, where)
            table |= (
                {"kind": all_kinds, "starts": all_ends}
                if "over" in table
                else {"kind": all_kinds[0], "starts": all_ends[0]}
            )
        if not kinds:
            return self
        (model := self._of(data, key / "model"))._set(_named=self._named)
        return model

    def _grid(self, data: Table, key: Key, folder: Path | None, inherited: Mapping[str, float]) -> Grid:
        """A study's points. A whole vector or matrix that it sets gives way to the entries that it names."""
        fixed, where = (key / "parameters").table(data.get("parameters")), key / "parameters"
        defaults = self.parameters | {id: value for id, value in inherited.items() if id in self.parameters}
        names = self._names("parameter")
        for id in [id for id in fixed if id in names.groups]:
            if is_array(value := fixed.pop(id)):
                values = self._array(id, value, where / id, folder)
            else:
                values = [constant(value, where / id)] * len(names.groups[id])
            defaults |= dict(zip(names.groups[id], values, strict=True))
        return read_grid({**data, "parameters": fixed}, defaults, key, folder, names)

    def _array(self, id: str, value: object, key: Key, folder: Path | None) -> list[float]:
        """Other numbers for the entries of one of its vectors or matrices."""
        axes, alignment = self._scope.arrays.axes[id], Alignment(self._named)
        return read_array(value, axes, (), alignment, key, folder)[0].ravel().tolist()

    def _at(self, parameters: Mapping[str, float]) -> Survey:
        """At one point, checked as a study of that point is."""
        key = Key("Study")
        grid = self._grid({"parameters": parameters}, key, None, {})
        model = self._for_study(grid.sample(), {}, None, key)
        box = {id: state.starts for id, state in model.states.items()}
        check_study(Setting(model, grid, box), key)
        if model._ode is not None and model != self:
            print(model._ode.report({}), file=sys.stderr)
        check_totals(survey := Survey(model, box, grid.parameters), key)
        return survey

    def _names(self, noun: str) -> Names:
        """Of every "parameter" or every "state"."""
        others = dict.fromkeys(self._scope.declared, "defined by a formula or as a constant")
        others |= dict.fromkeys(self.states, "a state") | dict.fromkeys(self.parameters, "a parameter")
        names, groups = self.states if noun == "state" else self.parameters, {}
        aliases: dict[str, str] = {}
        for id, axes in self._scope.arrays.axes.items():
            if (ids := entries(id, axes))[0] in names:
                groups[id], others[id] = ids, f"made of entries, such as {ids[0]}"
                # An entry with a name is known by its number as well.
                numbered = entries(id, [Index.counting("", len(axis)) for axis in axes])
                aliases |= dict(zip(numbered, ids, strict=True))
        return Names(noun, names, self._scope.any_case, others, aliases, groups)

    def _entries(self, id: str) -> list[str]:
        return entries(id, self._scope.arrays.axes.get(id, ()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._json == other._json

    def __hash__(self) -> int:
        return hash(self._json)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return model_outline(self.to_dict())

    def _repr_latex_(self) -> str:
        return model_latex(self.to_dict(), self._scope.declared)

    def _repr_html_(self) -> str:
        return model_html(self.to_dict())

"""SBML files, of levels 2 and 3, as the tables of a model file."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecosweep.formats.inference import ForeignFile
from ecosweep.formats.inference.forcing import forcing_period
from ecosweep.formats.inference.kinds import Evidence
from ecosweep.formats.sbml.duration import duration
from ecosweep.formats.sbml.screening import refusal, screened
from ecosweep.language.algebra import ZERO
from ecosweep.language.expressions import Expr, evaluate, names, number
from ecosweep.language.printer import abbreviated
from ecosweep.language.scope import Scope
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key

if TYPE_CHECKING:
    from ecosweep.formats.sbml.system import System

ENDINGS = (".xml", ".sbml")


class SbmlFile(ForeignFile):
    def __init__(self, path: Path) -> None:
        key = Key(str(path))
        title, system, self._species = _read(path, key)
        remarks, parameters, scope = system.remarks, system.parameters, Scope()
        for id in (*system.rates, *parameters, *system.formulas):
            scope.declare(id, system.keys[id], state=id in system.rates)
        scope.define(system.formulas)
        formulas = {id: scope.resolve(body, system.keys[id]) for id, body in system.formulas.items()}
        rates = {id: scope.resolve(rate, system.keys[id]) for id, rate in system.rates.items()}
        period = _period(rates or formulas, system)
        written, starts = dict(system.rates), dict(system.initial)
        # The kinds and the box need some start, where the file gives none.
        initial = dict.fromkeys(rates, 1.0)
        for id, start in starts.items():
            full = scope.resolve(start, system.keys[id])
            initial[id] = system.keys[id].number(evaluate([full], parameters)[0])
            starts[id] = start if names([start]) else number(initial[id])
        if not rates:
            if not parameters and not formulas:
                raise key.error("has no species and no parameter. Add the model's equations.")
            id = next(id for n in range(len(system.keys) + 1) if (id := "still" + "_" * n) not in system.keys)
            rates, written, starts, initial, period = {id: ZERO}, {id: ZERO}, {id: ZERO}, {id: 0.0}, None
            remarks.append(f"no reaction or rate rule changes anything, so {id} stands in for a state")

        roots = written | system.formulas | {f"{id}(0)": start for id, start in starts.items()}
        roots |= {"forcing period": period} if period else {}
        texts, parts = abbreviated(list(roots.values()), system.keys)
        # Now, since the inference below takes minutes on a model that is far too large.
        length = sum(map(len, [*texts, *parts.values()]))
        key.within(length, limits.MODEL_LENGTH, "characters of expressions", "Use a smaller model.")
        self._texts = dict(zip(roots, texts, strict=True))
        # A formula of the parameters is stored with the results, unless it is only another name for one.
        quantities = {
            id: self._texts[id]
            for id, full in formulas.items()
            if full not in scope.varying and system.formulas[id].args and id not in limits.STORE_NAMES
        }
        labelled = {*rates, *parameters, *quantities}
        self._fixed = {
            "name": path.stem,
            "description": title,
            "forcing_period": self._texts.get("forcing period"),
            "parameters": parameters,
            "definitions": {id: self._texts[id] for id in formulas if id not in quantities} | parts,
            "quantities": quantities,
            "labels": {id: text for id, text in system.titles.items() if id in labelled},
        }
        if period:
            remarks.append(f"forcing period {self._texts['forcing period']}; starts are at t = 0")
        guess = duration(rates, parameters, initial)
        evidence = Evidence(rates, parameters, initial, {}, (), guess, open_ended=True, species=self._species)
        super().__init__(path, evidence, remarks)

    def tables(self) -> dict[str, Any]:
        states = {
            id: {"rate": self._texts[id], **self._state(id), "initial": self._texts.get(f"{id}(0)")}
            for id in self.evidence.rates
        }
        return self._fixed | {"states": states}

    def _guess(self, id: str) -> tuple[str, str]:
        if id not in self._species:
            return super()._guess(id)
        if id in self._kinds.positive:
            return "population", "it can die out" if id in self._kinds.mortal else "it stays positive"
        return "real", "its rate may take it below zero"

    def _range(self, id: str, kind: str) -> tuple[list[float | str], str]:
        ends, source = super()._range(id, kind)
        if kind == "real" and id in self._species and self.evidence.initial[id] >= 0:
            # Whatever the rates allow, its author did not mean a species to start below zero.
            ends = [max(float(ends[0]), 0.0), ends[1]]
        return ends, source


def _read(path: Path, key: Key) -> tuple[str, "System", set[str]]:
    """The model's title, its equations, and the names of its species."""
    xml, title, marks = screened(path)
    if find_spec("libsbml") is None:
        raise key.error(
            'is SBML, which needs the extra "sbml". Install it: pip install "ecosweep[sbml]", '
            "or pip install python-libsbml."
        )
    from ecosweep.formats.sbml.document import read_document
    from ecosweep.formats.sbml.network import Network
    from ecosweep.formats.sbml.system import System

    document = read_document(xml, key)
    network = Network(document.getModel(), key.source, marks)
    return title, System(network), set(network.species)


def _period(expressions: Mapping[str, Expr], system: "System") -> Expr | None:
    try:
        return forcing_period(
            {Key(id): each for id, each in expressions.items()}, system.rates, system.parameters
        )
    except InputError as error:
        id = str(error).partition(" ")[0]
        raise refusal(
            system.keys[id],
            "non-periodic time in its rate" if id in system.rates else "non-periodic time",
            "Use the time only inside sin, cos or rem, with one common period, and replace a dose or a ramp "
            "by the value at which it ends.",
        ) from None

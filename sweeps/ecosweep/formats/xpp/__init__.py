"""XPPAUT's `.ode` files as the tables of a model file."""

import math
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

from ecosweep.formats.inference import ForeignFile
from ecosweep.formats.inference.forcing import forcing_period, is_timeless
from ecosweep.formats.inference.kinds import Evidence
from ecosweep.formats.xpp.arithmetic import rewritten, special
from ecosweep.formats.xpp.formulas import Formulas
from ecosweep.formats.xpp.statements import Statements, read_statements
from ecosweep.language.algebra import ZERO, add, negate
from ecosweep.language.expressions import Expr, Values, evaluate, name, names, number, substitute
from ecosweep.language.parser import NAME, NUMBER
from ecosweep.language.printer import abbreviated
from ecosweep.language.scope import RESERVED, Scope, constant
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, advice, shown

#: BioModels gives its exports the second.
ENDINGS = (".ode", ".xpp")

# How long the pilot orbit may be, if the file does not say. XPPAUT's own 20 is too short for slow variables.
_TOTAL = 500.0


class OdeFile(ForeignFile):
    def __init__(self, path: Path) -> None:
        found, key = read_statements(path), Key(str(path))
        if not found.rates:
            raise key.error("has no differential equation. Add a line such as x'=-x.")
        key.within(len(found.rates), limits.STATES, "states", "Use a smaller model.")
        key.within(len(found.parameters), limits.NAMES, "parameters", "Use fewer.")
        formulae = (found.fixed, found.derived, found.auxiliary, found.functions)
        key.within(sum(map(len, formulae)), limits.NAMES, "named formulas", "Use fewer.")
        scope, formulas = Scope(), Formulas(found)
        for id, line in (found.rates | found.parameters | found.fixed | found.derived).items():
            # T is time there too, and Pi the constant.
            scope.declare(id if id in ("t", "pi") else line.name, line.key, state=id in found.rates)
        parameters = {line.name: constant(line.text, line.key) for line in found.parameters.values()}
        begin, backwards = _option(found, "t0", 0.0), _option(found, "dt") < 0 and not found.discrete
        # Our time starts at 0, and runs the way that XPPAUT's steps go.
        clock = {"t": add(number(begin), negate(name("t")) if backwards else name("t"))}
        bodies, written = (
            {line.name: substitute([formulas.read(line)], clock)[0] for line in lines.values()}
            for lines in (found.fixed | found.derived, found.rates)
        )
        scope.define(bodies)
        if backwards:
            written = {id: negate(rate) for id, rate in written.items()}
            found.remarks.append("dt is negative, so time runs backwards as in XPPAUT: all rates change sign")
        rates = {id: scope.resolve(rate, scope.declared[id]) for id, rate in written.items()}
        period, self._refusal = None, ""
        try:
            period = forcing_period(
                {scope.declared[id]: rate for id, rate in rates.items()}, rates, parameters
            )
        except InputError as refusal:
            if not is_timeless(rates.values(), parameters):
                raise
            self._refusal = str(refusal)
        quantities = _quantities(found, formulas, scope)

        starts, initial = _initial(found, formulas, scope, parameters, begin)
        self._expressions = written | bodies | quantities | ({"forcing period": period} if period else {})
        # A file without any has not chosen to start from nothing.
        self._expressions |= {f"{id}(0)": start for id, start in starts.items() if found.initial}
        self._bodies, self._quantities = [id for id in bodies if id not in quantities], list(quantities)
        self._resolve = lambda expression: scope.resolve(expression, key)
        self._about = {"name": path.stem, "description": found.description}
        self._about |= {"time": "discrete"} if found.discrete else {}
        # The evidence follows the file's own orbit in plain densities, from a start that may be a 0/0.
        chosen = special([*rates.values()], lambda expression: expression, parameters, initial, ())
        rates = dict(zip(rates, rewritten([*rates.values()], chosen), strict=True))
        remarks = [f"{line}: as in XPPAUT, {what}" for line, what in formulas.surprises.items()]
        super().__init__(path, _evidence(found, rates, parameters, initial), remarks + found.remarks)
        self._values: Values = parameters
        if self._refusal:
            self._remarks.append(
                f"t is held at {begin:g}, since all that depends on it is multiplied by zero"
            )
        self._folds = [line.name for id, line in found.rates.items() if f"fold {id}" in found.options]
        if period:
            length = self._texts()[0]["forcing period"]
            self._remarks.append(f"forcing period {length}; starts are at t = {begin:g}")

    def for_study(self, values: Values, kinds: Mapping[str, str]) -> Self:
        if self._refusal and not is_timeless(self.evidence.rates.values(), values):
            raise InputError(self._refusal)
        other = super().for_study(values, kinds)
        other._values = values
        for id in self._folds:
            if id not in other._overrides and id not in other._kinds.angles.intersection(
                self.evidence.folded
            ):
                raise Key(str(self.path)).error(
                    f"folds {id}, but an angle here is modulo 2 pi, in rates that repeat with it. "
                    f'Rescale {id}; or, if it never reaches its ends, give it the kind "real" in a study.'
                )
        return other

    def switches(self) -> list[str]:
        values, found = dict(self.evidence.parameters), []
        for id in values if self._refusal else ():
            if is_timeless(self.evidence.rates.values(), trial := values | {id: values[id] + math.pi}):
                values |= trial
            else:
                found.append(id)
        return found

    def _texts(self) -> tuple[dict[str, str], dict[str, str]]:
        """Each expression's text, and the definitions of their long parts."""
        evidence, roots = self.evidence, list(self._expressions.values())
        populations = [id for id in evidence.rates if self._kind(id)[0] == "population"]
        roots = rewritten(roots, special(roots, self._resolve, self._values, evidence.initial, populations))
        roots = substitute(roots, {"t": number(0)} if self._refusal else {})
        texts, parts = abbreviated(roots, self._expressions.keys() | evidence.parameters.keys())
        return dict(zip(self._expressions, texts, strict=True)), parts

    def tables(self) -> dict[str, Any]:
        (text, parts), law = self._texts(), "next" if self.evidence.discrete else "rate"
        states = {
            id: {law: text[id], **self._state(id), "initial": text.get(f"{id}(0)")}
            for id in self.evidence.rates
        }
        return self._about | {
            "forcing_period": text.get("forcing period"),
            "parameters": self.evidence.parameters,
            "definitions": {id: text[id] for id in self._bodies} | parts,
            "quantities": {id: text[id] for id in self._quantities},
            "states": states,
        }


def _initial(
    found: Statements, formulas: Formulas, scope: Scope, parameters: dict[str, float], begin: float
) -> tuple[dict[str, Expr], dict[str, float]]:
    """As formulas of the parameters, and as numbers."""
    initial = {line.name: 0.0 for line in found.rates.values()}
    starts = dict.fromkeys(initial, ZERO)
    for id, line in found.initial.items():
        if id not in found.rates:
            hint = advice(line.name, initial, "states")
            raise line.key.error(
                f"gives an initial value to {shown(line.name)}, which is not a state. {hint}"
            )
        starts[found.rates[id].name] = start = substitute([formulas.read(line)], {"t": number(begin)})[0]
        value = scope.of_parameters(start, line.key)
        exact = rewritten([value], special([value], lambda expression: expression, parameters, {}, ()))
        initial[found.rates[id].name] = line.key.number(evaluate(exact, parameters)[0])
    return starts, initial


def _quantities(found: Statements, formulas: Formulas, scope: Scope) -> dict[str, Expr]:
    """The derived and the aux quantities that depend on parameters alone. A store keeps these."""
    quantities, taken = {}, RESERVED | limits.STORE_NAMES
    for id, line in (found.auxiliary | found.derived).items():
        body = formulas.read(line)
        try:
            fixed = scope.resolve(body, line.key) not in scope.varying and names([body])
        except InputError:
            if id in found.derived:
                raise
            found.skip(line.key, line.name, "a constant that is not finite")
            continue
        free = id in found.derived or (id not in formulas.spellings and re.fullmatch(NAME, id))
        if free and fixed and line.name not in taken:
            quantities[line.name] = body
    return quantities


def _option(found: Statements, id: str, default: float = math.nan) -> float:
    text = found.options.get(id, "")
    return float(text) if re.fullmatch(rf"[-+]?{NUMBER}", text) and abs(float(text)) < 1e300 else default


def _evidence(
    found: Statements, rates: dict[str, Expr], parameters: dict[str, float], initial: dict[str, float]
) -> Evidence:
    options, states = found.options, {id: line.name for id, line in found.rates.items()}

    option = partial(_option, found)
    # In three dimensions xlo and xhi are limits of the projection, and xmin and xmax those of the state.
    low, high = ("min", "max") if options.get("axes", "").startswith("3") else ("lo", "hi")
    windows = {}
    for axis, default in (("x", "t"), ("y", next(iter(states))), ("z", "")):
        id = options.get(f"{axis}p", options.get(f"{axis}plot", default))
        if id in states and option(axis + low) < option(axis + high):
            windows[states[id]] = option(axis + low), option(axis + high)
    turn = math.isclose(option("tor_per", 2 * math.pi), 2 * math.pi, rel_tol=1e-3)
    folded = [name for id, name in states.items() if turn and f"fold {id}" in options]
    duration = abs(option("total", _TOTAL)) or _TOTAL
    return Evidence(rates, parameters, initial, windows, folded, duration, found.discrete)

"""What the names in a model's expressions mean: declared, checked, and written out in full."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ecosweep.language.expressions import (
    FUNCTIONS,
    Expr,
    call,
    evaluate,
    name,
    names,
    number,
    rebuilt,
    substitute,
    walk,
)
from ecosweep.language.indices import Arrays, At, Index, entries
from ecosweep.language.parser import NAME, SUM_OVER, parse
from ecosweep.language.printer import show
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, Names, listed, shown

RESERVED = {"pi", "t", *FUNCTIONS}


class Scope:
    """The names of one model. Declare them all, `define` the definitions, then `resolve` their uses."""

    def __init__(self, any_case: bool = False) -> None:
        self.any_case = any_case
        self.declared: dict[str, Key] = {}
        #: For what depends on more than parameters, one such thing.
        self.varying: dict[Expr, str] = {name("t"): "the time t"}
        #: What depends on the time.
        self.timed = {name("t")}
        self.arrays = Arrays()
        self._entries = self._operations = 0
        self._definitions: dict[str, Expr] = {}
        self._written: dict[Expr, Expr] = {}
        self._constants: dict[Expr, float] = {}

    def declare(self, id: str, key: Key, state: bool = False) -> None:
        if not re.fullmatch(NAME, id) or len(id) > limits.NAME_LENGTH:
            raise key.error(
                f"is not a valid name. Use up to {limits.NAME_LENGTH} letters, digits and _, a letter first."
            )
        if id in RESERVED:
            meaning = {"pi": "the constant", "t": "time"}.get(id, "a function")
            raise key.error(f'is reserved: "{id}" is {meaning}. Rename it, say to "{id}_".')
        if id in self.declared:
            raise key.error(f"has the same name as {self.declared[id].path}. Rename one of them.")
        self.declared[id] = key
        if state:
            self.varying[name(id)] = f'the state "{id}"'

    def declare_array(self, id: str, axes: Sequence[Index], key: Key, state: bool = False) -> None:
        """The name and each of its entries. With no axes it is an ordinary name."""
        self.declare(id, key, state and not axes)
        if axes:
            self.arrays.axes[id] = tuple(axes)
            self._entries += math.prod(map(len, axes))
            if self._entries > limits.ENTRIES:
                raise key.error(f"takes the model past the limit of {limits.ENTRIES:,} entries. Use fewer.")
            for entry in entries(id, axes):
                self.declare(entry, Key(key.source, f"{key.path} ({entry})"), state)

    def read(self, value: object, key: Key, letters: Collection[str] = ()) -> Expr:
        """A number or the text of an expression, as written."""
        if not isinstance(value, str):
            return number(key.number(value))
        expression = parse(value, key)
        for letter in (*letters, *(node.args[0].id for node in walk([expression]) if node.op == SUM_OVER)):
            if letter in self.declared or letter in RESERVED:
                owner = self.declared[letter].path if letter in self.declared else "reserved"
                raise key.error(f'counts with "{letter}", which is {owner}. Take another letter.')
            if index := self.arrays.naming(letter):
                raise key.error(f'counts with "{letter}", an entry of {index.name}. Take another letter.')
        unknown = [id for id in self.arrays.free(expression) if id not in self.declared]
        unknown = [id for id in unknown if id != "t" and id not in letters]
        if not unknown:
            return expression
        known = Names("known name", {**self.declared, "pi": None}, self.any_case)
        for id in unknown:
            if known.spelling(id) not in self.declared:
                advice = self._as_product(id) or known.advice(id)
                raise key.error(f"uses {shown(id)}, which is not defined. {advice}")
        return substitute([expression], {id: name(known.spelling(id)) for id in unknown})[0]

    def _as_product(self, id: str) -> str | None:
        """For "mP" the closest name is "P", which would make a valid and wrong model."""
        for one in filter(id.startswith, self.declared):
            if (other := id[len(one) :]) in self.declared and other != one:
                return f'Did you mean "{one}*{other}"?'
        return None

    def define(self, definitions: Mapping[str, Expr]) -> None:
        """Their entries and sums must be written out already."""
        needs = {id: [n for n in names([body]) if n in definitions] for id, body in definitions.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            loop = error.args[1][::-1]
            raise self.declared[loop[0]].error(
                f"is circular: it depends on itself ({listed(loop).replace(', ', ' -> ')}). Break the cycle."
            ) from None
        for id in order:
            self._definitions[id] = self._resolve(definitions[id], self.declared[id])

    def resolve(self, expression: Expr, key: Key, at: At | None = None) -> Expr:
        """The expression with its entries, sums and definitions written out."""
        return self._resolve(self.arrays.expanded(expression, at or {}, key), key)

    def _resolve(self, expression: Expr, key: Key) -> Expr:
        for node in walk([expression], self._written):
            if node.op == "number":
                self._written[node], self._constants[node] = node, node.value
            elif node.op == "name":
                self._written[node] = self._definitions.get(node.id, node)
            else:
                full = rebuilt(node, self._written)
                self._check_constant(full, node, key)
                self._written[node] = full
                self._operations += 1
                if causes := [self.varying[arg] for arg in full.args if arg in self.varying]:
                    self.varying[full] = causes[0]
                    if not self.timed.isdisjoint(full.args):
                        self.timed.add(full)
        if self._operations > limits.OPERATIONS:
            raise key.error(f"takes the model past the limit of {limits.OPERATIONS:,} operations.")
        return self._written[expression]

    def _check_constant(self, full: Expr, written: Expr, key: Key) -> None:
        if all(arg in self._constants for arg in full.args):
            value = float(
                evaluate([call(full.op, *(number(self._constants[arg]) for arg in full.args))], {})[0]
            )
            if not math.isfinite(value):
                fault = "undefined" if math.isnan(value) else "infinite or too large"
                raise key.error(f"has the constant {shown(show(written))}, which is {fault}. Make it finite.")
            self._constants[full] = value + 0.0
        elif full.op == "/" and self._constants.get(full.args[1]) == 0:
            raise key.error(f"divides by zero in {shown(show(written))}. Change the divisor.")

    def of_parameters(self, expression: Expr, key: Key, at: At | None = None) -> Expr:
        """As `resolve`, for an expression that may depend on neither a state nor the time."""
        full = self.resolve(expression, key, at)
        if full in self.varying:
            raise key.error(f"depends on {self.varying[full]}. It may use only parameters.")
        return full


def written(expression: Expr, key: Key) -> str | float:
    """The one spelling of an expression that is stored, so that spacing and brackets make no difference."""
    if expression.op == "number" and expression.value != math.pi:
        return expression.value + 0.0
    text = show(expression)
    parse(text, key)  # what is stored must be within the limits too
    return text


def constant(value: object, key: Key) -> float:
    """A number, or an expression without names such as "2*pi"."""
    if not isinstance(value, str):
        return key.number(value)
    expression = parse(value, key)
    if names([expression]):
        raise key.error(f"must be a number, not {shown(value)}.")
    return float(evaluate([Scope().resolve(expression, key)], {})[0]) + 0.0


def column(value: object, key: Key, wanted: str) -> np.ndarray:
    """A read-only row of finite numbers."""
    if isinstance(value, range):
        key.within(len(value[: limits.GRID_POINTS]), limits.AXIS_POINTS, "values", "Use fewer.")
        value = list(value)
    if hasattr(value, "__array__") and np.ndim(value) == 1 and np.asarray(value).dtype.kind in "iuf":
        array = np.array(value, float)
    else:
        items = key.sequence(value, wanted)
        array = np.array(
            [x if type(x) is float else constant(x, key / i) for i, x in enumerate(items)], float
        )
    if not array.size:
        raise key.error("is empty. Give at least one value.")
    for i in np.flatnonzero(~np.isfinite(array))[:1]:
        (key / int(i)).number(array[i])
    array += 0.0
    array.flags.writeable = False
    return array

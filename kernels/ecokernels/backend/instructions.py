"""The text of one LLVM function, in which a number is either the same in all lanes or a vector of them."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

TYPES = {
    np.dtype(dtype): name
    for dtype, name in {"f8": "double", "f4": "float", "i8": "i64", "i4": "i32", "bool": "i1"}.items()
}
BITS = {"double": 64, "float": 32, "i64": 64, "i32": 32, "i8": 8, "i1": 1, "ptr": 64}
REALS = ("double", "float")


class Value(NamedTuple):
    text: str
    #: LLVM's type of one lane's number.
    type: str
    varying: bool = False
    #: A constant's value.
    known: Any = None


def constant(number: Any, type: str = "i64") -> Value:
    if type in REALS:
        return Value(f"0x{struct.pack('>d', number).hex()}", type, False, number)
    return Value(str(int(number)), type, False, int(number))


TRUE = constant(True, "i1")


class Variable(NamedTuple):
    """LLVM turns these into registers."""

    address: str
    type: str
    varying: bool


class Function:
    """With one lane nothing varies, and so every branch is a real one."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        #: The module's declarations, the function's first lines, and its others.
        self.globals: dict[str, str] = {}
        self.prologue: list[str] = []
        self.lines: list[str] = []
        self._known: dict[str, Value] = {}
        self._names = 0

    def name(self, stem: str) -> str:
        self._names += 1
        return f"{stem}{self._names}"

    def type_of(self, type: str, varying: bool) -> str:
        return f"<{self.lanes} x {type}>" if varying else type

    def typed(self, value: Value, varying: bool | None = None) -> str:
        """As an operand, with its type; repeated in every lane, if it must be `varying`."""
        varying = value.varying if varying is None else varying
        return f"{self.type_of(value.type, varying)} {self.spread(value).text if varying else value.text}"

    def spread(self, value: Value) -> Value:
        if value.varying or self.lanes == 1:
            return value
        if value.known is not None:
            return Value(f"splat ({value.type} {value.text})", value.type, True, value.known)
        vector, order = self.type_of(value.type, True), self.type_of("i32", True)
        first = self.emit(f"insertelement {vector} poison, {self.typed(value)}, i32 0", value.type, True)
        return self.emit(
            f"shufflevector {vector} {first.text}, {vector} poison, {order} zeroinitializer", value.type, True
        )

    def emit(self, text: str, type: str, varying: bool = False, *, version: object = "") -> Value:
        """The same text gives the same value, within one `version` of what it reads."""
        key = f"{text};{version}"
        if (value := self._known.get(key)) is None:
            value = self._known[key] = Value(self.name("%v"), type, varying)
            self.lines.append(f"{value.text} = {text}")
        return value

    def binary(self, op: str, a: Value, b: Value, type: str | None = None) -> Value:
        varying = a.varying or b.varying
        text = f"{op} {self.typed(a, varying)}, {self.spread(b).text if varying else b.text}"
        return self.emit(text, type or a.type, varying)

    def compare(self, test: str, a: Value, b: Value) -> Value:
        return self.binary(f"{'fcmp' if a.type in REALS else 'icmp'} {test}", a, b, "i1")

    def select(self, test: Value, then: Value, otherwise: Value) -> Value:
        if test.known is not None or then.text == otherwise.text:
            return then if test.known else otherwise
        varying = test.varying or then.varying or otherwise.varying
        text = f"select {self.typed(test)}, {self.typed(then, varying)}, {self.typed(otherwise, varying)}"
        return self.emit(text, then.type, varying)

    def cast(self, op: str, value: Value, type: str) -> Value:
        return self.emit(
            f"{op} {self.typed(value)} to {self.type_of(type, value.varying)}", type, value.varying
        )

    def suffix(self, type: str, varying: bool) -> str:
        """By which an intrinsic's name tells its type."""
        return f"v{self.lanes}" * varying + (f"f{BITS[type]}" if type in REALS else type.replace("ptr", "p0"))

    def declared(self, name: str, result: str, operands: list[str]) -> str:
        """The call of an intrinsic. Each operand is its type and then its value."""
        types = (each[: each.index(">") + 1] if each[0] == "<" else each.split()[0] for each in operands)
        if name not in self.globals:
            self.globals[name] = f"declare {result} @llvm.{name}({', '.join(types)})"
        return f"call {result} @llvm.{name}({', '.join(operands)})"

    def intrinsic(self, name: str, *args: Value) -> Value:
        type, varying = args[0].type, any(arg.varying for arg in args)
        operands = [self.typed(arg, varying) for arg in args]
        call = self.declared(f"{name}.{self.suffix(type, varying)}", self.type_of(type, varying), operands)
        return self.emit(call, type, varying)

    def bits(self, marks: Value) -> Value:
        """A whole number with a bit for each lane."""
        packed = f"i{self.lanes}"
        value = self.emit(f"bitcast {self.typed(self.spread(marks))} to {packed}", packed)
        return self.cast("zext", value, "i64") if self.lanes < 64 else value

    def marks(self, bits: Value) -> Value:
        """The inverse of `bits`."""
        packed = self.cast("trunc", bits, f"i{self.lanes}") if self.lanes < 64 else bits
        varying = self.lanes > 1
        return self.emit(f"bitcast {self.typed(packed)} to {self.type_of('i1', varying)}", "i1", varying)

    def anywhere(self, marks: Value) -> Value:
        return self.compare("ne", self.bits(marks), constant(0)) if marks.varying else marks

    def variable(self, first: Value, *, varying: bool = True) -> Variable:
        variable = Variable(self.name("%x"), first.type, varying and self.lanes > 1)
        self.prologue.append(f"{variable.address} = alloca {self.type_of(first.type, variable.varying)}")
        self.set(variable, first)
        return variable

    def get(self, variable: Variable) -> Value:
        address, type, varying = variable
        return self.emit(
            f"load {self.type_of(type, varying)}, ptr {address}", type, varying, version=self._names
        )

    def set(self, variable: Variable, value: Value) -> None:
        assert value.type == variable.type and value.varying <= variable.varying
        self.lines.append(f"store {self.typed(value, variable.varying)}, ptr {variable.address}")

    @contextmanager
    def _branch(self, then: str, end: str) -> Iterator[None]:
        """What is computed within is forgotten after it."""
        count = len(self._known)
        yield
        while len(self._known) > count:
            self._known.popitem()
        self.lines += [f"br label %{then}", f"{end}:"]

    def _unless(self, test: Value, end: str) -> None:
        label = self.name("on")
        self.lines += [f"br {self.typed(test)}, label %{label}, label %{end}", f"{label}:"]

    @contextmanager
    def when(self, test: Value) -> Iterator[None]:
        end = self.name("end")
        self._unless(test, end)
        with self._branch(end, end):
            yield

    @contextmanager
    def loop(self) -> Iterator[Callable[[Value], None]]:
        """Gives a function that leaves the loop unless its argument holds."""
        head, end = self.name("head"), self.name("end")
        self.lines += [f"br label %{head}", f"{head}:"]
        with self._branch(head, end):
            yield lambda going: self._unless(going, end)

    @contextmanager
    def counting(self, count: int) -> Iterator[Value]:
        """From 0, and at least once."""
        counter = self.variable(constant(0), varying=False)
        with self.loop() as go_on:
            i = self.get(counter)
            yield i
            self.set(counter, after := self.binary("add nuw nsw", i, constant(1)))
            go_on(self.compare("slt", after, constant(count)))

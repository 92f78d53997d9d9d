"""Vectors, matrices and sums, written out entry by entry as ordinary expressions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

from ecosweep.language.algebra import ONE, ZERO
from ecosweep.language.expressions import Expr, call, evaluate, name, number, walk
from ecosweep.language.parser import COMPARISON, ENTRY, PRECEDENCE, SUM_OVER
from ecosweep.language.printer import numeral, show
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, advice, shown


@dataclass(frozen=True, eq=False)
class Index:
    """What an axis runs over. It has no name if it is only the length of a list."""

    name: str
    #: The ends of its entries' names: their own names, or else their numbers.
    labels: tuple[str, ...]

    @classmethod
    def counting(cls, name: str, size: int) -> "Index":
        return cls(name, tuple(str(n + 1) for n in range(size)))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def places(self) -> dict[str, int]:
        """Of those that have names."""
        return {label: i for i, label in enumerate(self.labels) if not label.isdecimal()}

    def is_part_of(self, other: "Index") -> bool:
        return self is other or (bool(self.places) and self.places.keys() <= other.places.keys())

    def counts_unlike(self, other: "Index") -> bool:
        """Whether some name has another place in each."""
        return self is not other and any(other.places.get(id, i) != i for id, i in self.places.items())


#: What each letter runs over.
Letters = Mapping[str, Index]
#: And where it stands, counted from 0.
At = Mapping[str, tuple[Index, int]]


def entries(id: str, axes: Sequence[Index]) -> list[str]:
    """The last axis runs fastest. With no axes, it is the name itself."""
    return ["_".join((id, *labels)) for labels in product(*(axis.labels for axis in axes))]


def each(id: str, letters: Letters) -> Iterator[tuple[str, At]]:
    axes = list(letters.values())
    for entry, places in zip(entries(id, axes), product(*map(range, map(len, axes))), strict=True):
        yield entry, dict(zip(letters, zip(axes, places, strict=True), strict=True))


def shape_text(shape: Iterable[int]) -> str:
    sizes = list(shape)
    return f"{sizes[0]} long" if len(sizes) == 1 else " x ".join(map(str, sizes))


class _Bracketed:
    """The nodes at which a walk stops, since their arguments are no ordinary expressions."""

    def __contains__(self, node: object) -> bool:
        return isinstance(node, Expr) and node.op in (ENTRY, SUM_OVER)


class Arrays:
    """A model's indices, and the axes of each of its names that has entries."""

    def __init__(self) -> None:
        self.indices: dict[str, Index] = {}
        self.axes: dict[str, tuple[Index, ...]] = {}
        self._steps: dict[Expr, list[Expr]] = {}
        self._free: dict[Expr, dict[str, None]] = {}
        self._written: dict[tuple[object, ...], Expr] = {}
        self._missing: dict[Expr, str] = {}
        self._work = 0
        #: Each formula is checked once for what its letters run over.
        self._checked: set[tuple[object, ...]] = set()

    def index(self, id: object, key: Key) -> Index:
        if not isinstance(id, str) or id not in self.indices:
            hint = advice(id, self.indices, "indices") if self.indices else "Add it to a table [indices]."
            raise key.error(f"runs over {shown(id)}, which is not an index. {hint}")
        return self.indices[id]

    def free(self, root: Expr) -> dict[str, None]:
        """The names in it, but for those of arrays, of entries and of its sums' own letters."""
        if root not in self._free:
            found: dict[str, None] = {}
            for node in self._plan(root):
                if node.op == SUM_OVER:
                    found |= {id: None for id in self.free(node.args[2]) if id != node.args[0].id}
                elif node.op == ENTRY:
                    for part in node.args[1:]:
                        found |= {} if self.naming(part.id) else self.free(part)
                elif node.op == "name":
                    found[node.id] = None
            self._free[root] = found
        return self._free[root]

    def uses(self, root: Expr, letters: Letters, key: Key) -> Iterator[tuple[str, list[Index | None]]]:
        """Each entry's array, and the index of each subscript that is a plain letter or a name."""
        for node in self._plan(root):
            if node.op == SUM_OVER:
                letter, over, body = node.args
                yield from self.uses(body, {**letters, letter.id: self.index(over.id, key)}, key)
            elif node.op == ENTRY:
                yield node.args[0].id, [letters.get(x.id) or self.naming(x.id) for x in node.args[1:]]

    def expanded(self, root: Expr, at: At, key: Key) -> Expr:
        if not self.indices and not self.axes and not any(x in _Bracketed() for x in self._plan(root)):
            return root
        full = self._expand(root, at, key)
        # An entry past an end is a fault only now, since a condition on the letters may have removed it.
        for node in walk([full]) if self._missing else ():
            if node in self._missing:
                raise key.error(self._missing[node])
        return full

    def naming(self, label: str) -> Index | None:
        return max((index for index in self.indices.values() if label in index.places), key=len, default=None)

    def _plan(self, root: Expr) -> list[Expr]:
        """Its nodes, arguments first, without those inside an entry or a sum."""
        if root not in self._steps:
            stop, steps = _Bracketed(), []
            for node in walk([root], stop):
                steps += [*(arg for arg in node.args if arg in stop), node]
            self._steps[root] = steps or [root]
        return self._steps[root]

    def _expand(self, root: Expr, at: At, key: Key) -> Expr:
        new: dict[Expr, Expr] = {}
        steps = self._plan(root)
        self._work += len(steps)
        if self._work > limits.EXPANSION:
            raise key.error(
                f"takes the model, with its sums written out, past the limit of {limits.OPERATIONS:,} "
                "operations. Use smaller indices, or fewer sums inside one another."
            )
        if len(self.indices) > 1:
            self._check_counting(root, {id: index for id, (index, _) in at.items()}, key)
        for node in steps:
            if node.op == ENTRY:
                new[node] = self._entry(node, at, key)
            elif node.op in ("==", "!=") and (labels := _shared_labels(node, at)):
                new[node] = number((labels[0] == labels[1]) == (node.op == "=="))
            elif node.op == SUM_OVER:
                new[node] = self._sum(node, at, key)
            elif node.args:
                args = [new[arg] for arg in node.args]
                new[node] = _folded(node.op, args) if at else call(node.op, *args)
            elif node.id in at:
                new[node] = number(at[node.id][1] + 1)
            elif node.id in self.axes:
                example = f"{node.id}[{', '.join('ijklmn'[: len(self.axes[node.id])])}]"
                raise key.error(f'uses "{node.id}" as one number, but it has entries. Write {example}.')
            else:
                new[node] = number(len(self.indices[node.id])) if node.id in self.indices else node
        return new[root]

    def _check_counting(self, root: Expr, letters: Letters, key: Key) -> None:
        """A letter is a number in its own index. That says nothing about the same entry in another."""
        if (case := (root, *letters.items())) in self._checked:
            return
        self._checked.add(case)
        used: dict[Expr, set[Index]] = {}
        for node in self._plan(root):
            pairs: Iterable[tuple[Index, Index]] = ()
            if node.op == ENTRY:
                axes = zip(node.args[1:], self.axes.get(node.args[0].id, ()), strict=False)
                counted = [(id, axis) for part, axis in axes if part.args for id in self.free(part)]
                pairs = [(letters[id], axis) for id, axis in counted if id in letters]
            elif node.id in letters:
                used[node] = {letters[node.id]}
            elif node.op != SUM_OVER and all(arg in used for arg in node.args):
                if node.op != "name" or node.id in self.indices:
                    used[node] = set().union(*(used[arg] for arg in node.args))
                by_name = node.op in ("==", "!=") and all(arg.id in letters for arg in node.args)
                if not by_name and (node.op == "-" or PRECEDENCE.get(node.op) == COMPARISON):
                    pairs = product(used[node.args[0]], used[node.args[1]])
            for one, other in pairs:
                if one.counts_unlike(other):
                    raise key.error(
                        f"has {shown(show(node))}, but {one.name} and {other.name} number their entries "
                        "differently. Use the letter alone, as in N[j] or i != j, which goes by the names."
                    )

    def _sum(self, node: Expr, at: At, key: Key) -> Expr:
        letter, over, body = node.args
        index = self.index(over.id, key)
        if letter.id in at:
            raise key.error(f'sums over "{letter.id}", which is in use there. Take another letter.')
        # Once for each value of the outer letters that it uses.
        same = (node, *((id, place) for id, place in at.items() if id in self.free(body)))
        if same not in self._written:
            terms = (self._expand(body, {**at, letter.id: (index, i)}, key) for i in range(len(index)))
            self._written[same] = reduce(lambda a, b: _folded("+", [a, b]), terms)
        return self._written[same]

    def _entry(self, node: Expr, at: At, key: Key) -> Expr:
        id, subscripts = node.args[0].id, node.args[1:]
        if id not in self.axes:
            hint = (
                advice(id, self.axes, "names with entries") if self.axes else "Use round brackets, and a *."
            )
            raise key.error(f'has {shown(show(node))}, but "{id}" is no vector or matrix. {hint}')
        axes = self.axes[id]
        if len(axes) != len(subscripts):
            raise key.error(
                f"has {shown(show(node))}, but {id} is {shape_text(map(len, axes))}. "
                f"Give it {len(axes)} subscript(s)."
            )
        places = [self._place(node, part, axis, at, key) for part, axis in zip(subscripts, axes, strict=True)]
        if all(0 <= place < len(axis) for place, axis in zip(places, axes, strict=True)):
            return name("_".join([id, *(axis.labels[i] for i, axis in zip(places, axes, strict=True))]))
        missing = name(f"{id}[{', '.join(numeral(float(place + 1)) for place in places)}]")
        self._missing[missing] = (
            f"needs {missing.id}, but {id} is {shape_text(map(len, axes))} and is counted from 1. "
            "Leave out what is past an end, as in where(i > 1, N[i - 1], 0)."
        )
        return missing

    def _place(self, node: Expr, subscript: Expr, axis: Index, at: At, key: Key) -> int:
        if subscript.id in at:
            index, place = at[subscript.id]
            if index is not axis and index.is_part_of(axis):
                return axis.places[index.labels[place]]
            if len(index) != len(axis):
                shape = shape_text(map(len, self.axes[node.args[0].id]))
                raise key.error(
                    f"has {shown(show(node))}, where {subscript.id} runs over the {len(index)} of "
                    f"{index.name}, but {node.args[0].id} is {shape}. Use an index of the same size."
                )
            return place
        if subscript.id in axis.places:
            return axis.places[subscript.id]
        full = self._expand(subscript, at, key)
        if all(part.op != "name" for part in walk([full])):
            value = float(evaluate([full], {})[0])
            if value.is_integer():
                return int(value) - 1
        raise key.error(
            f"has {shown(show(node))}, where {shown(show(subscript))} picks no entry. "
            "Use a letter, an entry's name, or arithmetic on letters that gives a whole number."
        )


def _shared_labels(comparison: Expr, at: At) -> list[str] | None:
    """What two plain letters stand at, if their indices have names in common."""
    sides = [at[arg.id] for arg in comparison.args if arg.id in at]
    if len(sides) < 2 or sides[0][0].places.keys().isdisjoint(sides[1][0].places.keys()):
        return None
    return [index.labels[place] for index, place in sides]


def _folded(op: str, args: list[Expr]) -> Expr:
    """With what the letters decide worked out, so that (i != j)*A[i, j] leaves no term where i is j."""
    first, last = args[0], args[-1]
    if op == "where" and first.op == "number":
        return args[1] if first.value else last
    if op == "*" and ZERO in args:
        return ZERO
    if all(arg.op == "number" for arg in args):
        value = float(evaluate([call(op, *args)], {})[0])
        # What is not finite is left for the scope to refuse.
        return number(value) if abs(value) < float("inf") else call(op, *args)
    if (op == "*" and first is ONE) or (op == "+" and first is ZERO):
        return last
    if (op in ("*", "/", "^") and last is ONE) or (op in ("+", "-") and last is ZERO):
        return first
    return ZERO if op == "/" and first is ZERO else call(op, *args)

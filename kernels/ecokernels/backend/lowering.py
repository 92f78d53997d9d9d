"""A graph as instructions, node by node.

A loop that lanes leave at different times goes on until the last has left, and the others stand still.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

from ecokernels.backend.arrays import ZERO, Array
from ecokernels.backend.graph import Node, Scope
from ecokernels.backend.instructions import REALS, TRUE, Value
from ecokernels.backend.primitives import evaluate
from ecokernels.backend.storage import Storage, union


def run(
    storage: Storage, scope: Scope, inputs: Sequence[Array], test: Callable[[Value], None] | None = None
) -> list[Array]:
    """Its outputs hold until the next array is allocated, or `assign` has taken them."""
    arrays = storage.arrays
    for node, array in zip(scope.inputs, inputs, strict=True):
        if node.uses:
            arrays[node] = storage.placed(array, node.uses)
    for node in scope.nodes:
        if node.op == "loop":
            _loop(storage, node)
        elif node.op == "test":
            assert test
            test(arrays[node.args[0]].value())
        else:
            arrays[node] = evaluate(storage, node, [arrays[arg] for arg in node.args])
        storage.new.clear()
        for each in node.ends:
            del arrays[each]
    outputs = [arrays[node] for node in scope.outputs]
    storage.new += union(output.reads for output in outputs)
    for node in {node for node in scope.outputs if node.scope is scope}:
        del arrays[node]
    return outputs


def _counts(first: Array, own: Node, after: Node) -> bool:
    """Whether it is the same in all lanes that are still in the loop. It then indexes whole vectors."""
    steps = after.op in ("add", "sub") and after.args[0] is own and after.args[1].op == "constant"
    return (steps or after is own) and not own.shape and first.type not in REALS and not first.value().varying


def _loop(storage: Storage, node: Node) -> None:
    code, inner, kept = storage.code, node.params["inner"], len(storage.kept)
    slots, results, copies = [], [], []
    variables = zip(node.args, inner.inputs, inner.outputs, node.params["results"], strict=True)
    for place, (arg, own, after, result) in enumerate(variables):
        first = storage.arrays[arg]
        if not storage.is_short(arg.shape):
            empty = arg.op == "empty"
            first = storage.allocate(arg.shape, first.type) if empty else storage.to_overwrite(node, place)
        counts = _counts(first, own, after)
        slots.append(storage.slot(first, varying=not counts))
        # Where each lane's count ended is a variable of its own.
        copies += [place] * (counts and result.uses > 0)
        results.append(len(inner.inputs) + len(copies) - 1 if counts else place)
    slots += [storage.slot(storage.arrays[node.args[place]]) for place in copies]
    # What the loop overwrites is gone, and must not look as if it were still needed.
    for arg in set(node.args).intersection(node.ends) - node.params["captured"]:
        storage.arrays[arg] = Array(arg.shape, "", lambda _: ZERO)
    inside, going = code.variable(storage.memory.mask), TRUE
    storage.memory.version += 1
    with code.loop() as go_on, ExitStack() as masks:

        def test(passed: Value) -> None:
            nonlocal going
            if passed.varying:
                code.set(inside, going := code.binary("and", code.get(inside), passed))
            go_on(code.anywhere(going) if passed.varying else passed)
            masks.enter_context(storage.only_in(going))

        inputs = [storage.held_in(slot, own.shape) for slot, own in zip(slots, inner.inputs, strict=False)]
        outputs = run(storage, inner, inputs, test)
        storage.assign(slots, outputs + [outputs[place] for place in copies], going)
    for result, place in zip(node.params["results"], results, strict=True):
        if result.uses:
            storage.arrays[result] = storage.held_in(slots[place], result.shape)
    del storage.kept[kept:]

"""What both targets share: LLVM makes a processor's code of a module's text, and XLA can call that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import llvmlite.binding as llvm
import numpy as np

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()


class Processor(NamedTuple):
    """In LLVM's words. Code that is made for one may crash another."""

    triple: str
    name: str
    features: str = ""


class Binary(NamedTuple):
    """A compiled kernel. It can be kept on disk."""

    #: An object file, or PTX.
    code: bytes
    tables: int
    lanes: int
    #: The bytes that each lane needs.
    scratch: int


def target_machine(processor: Processor) -> llvm.TargetMachine:
    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.name, processor.features, opt=1, reloc="pic", codemodel="small"
    )


def generate(text: str, processor: Processor, *, assembly: bool = False) -> bytes:
    machine = target_machine(processor)
    # A context keeps every type and constant that it has seen, so each module has its own.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = processor.triple, str(machine.target_data)
        module.verify()
        # The graph has had its common and dead values removed, which leaves little for LLVM's optimiser.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_aggressive_dce_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return machine.emit_assembly(module).encode() if assembly else machine.emit_object(module)  # type: ignore[no-any-return]


def xla_call(target: str, scratch: int, arrays: Sequence[jax.Array], **attributes: Any) -> jax.Array:
    """A kernel's results. It changes the first and the last of its arrays in place."""
    written = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in (arrays[0], arrays[-1])]
    call = jax.ffi.ffi_call(
        target,
        [*written, jax.ShapeDtypeStruct((scratch // 8,), np.float64)],
        input_output_aliases={0: 0, len(arrays) - 1: 1},
    )
    return call(*arrays, **attributes)[1]

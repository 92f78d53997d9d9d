"""Every program lowers for CUDA, with no call back to Python. That says nothing of its results there."""

import re

import pytest

from ecokernels.layout import Queue, sizes_for
from ecokernels.programs import Machine, lowered
from ecokernels.repertoire import Kernels
from ecosweep import Model, backends
from ecosweep.engine.translation import translate
from engine import zoo

MODELS = {"planar": Model.load("koehnke"), "forced": Model.load("duffing"), "looped": zoo.competition(5)}
# Beyond the plane, eigenvalues and inverses come from JAX's own library; in a large model's kernels too.
LINEAR_ALGEBRA = re.compile("eig|getrf|lu_pivots")


@pytest.mark.parametrize("model", MODELS)
def test_lowering(model):
    system = translate(MODELS[model], MODELS[model].parameters, forced=True).system
    kernels = Kernels(system, Machine(backends.for_small_work()), sizes_for("gpu", system.size))
    programs = kernels.every_program()
    assert {Queue.LEG, Queue.IMPLICIT_MEASURED_LEG} < programs.keys()
    for name, program in programs.items():
        calls = set(re.findall(r"custom_call @(\w+)", lowered(program, "cuda").as_text()))
        may_call = not system.unrolled or (system.size > 2 and not isinstance(name, Queue))
        assert not [call for call in calls if not (may_call and LINEAR_ALGEBRA.search(call))], name

"""Every kernel lowers for CUDA, with no call back to the host. That says nothing of its results there."""

import pytest

from ecokernels.lanes.kernels import KERNELS, SIZES, lowered
from ecosweep import Model
from ecosweep.engine.translation import translate
from engine import zoo

MODELS = {"planar": Model.load("koehnke"), "forced": Model.load("duffing"), "looped": zoo.competition(5)}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("model", MODELS)
def test_lowering(model, kernel):
    system = translate(MODELS[model], forced=True).system
    text = lowered(system, kernel, SIZES["gpu"], "cuda").as_text()
    assert "stablehlo.while" in text
    assert "custom_call" not in text

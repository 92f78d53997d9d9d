"""A batch stays on the device: what crosses to it, how often the host waits, and what fits."""

import math
import re

import numpy as np
import pytest

import ecosweep
from ecokernels import classify, settling
from ecokernels.codes import Kind
from ecokernels.layout import sizes_for
from ecokernels.repertoire import Kernels
from ecosweep import backends, engine
from ecosweep.engine.points import machine
from ecosweep.engine.translation import translate
from engine.verdicts import along


def kernels_of(name):
    model = ecosweep.Model.load(name)
    system = translate(model, model.parameters, forced=True).system
    return Kernels(system, machine(backends.for_small_work()), sizes_for("cpu", system.size))


@pytest.mark.parametrize("name", ["koehnke-fig3", "blyuss-fig3a"])
def test_a_full_batch_takes_few_waits_and_few_bytes(name):
    study, traffic = ecosweep.Study.load(name), machine(backends.for_small_work()).traffic
    points = engine.chunk_points(study)
    traffic.clear()
    engine.classify(study, study.values_at(np.random.default_rng(0).integers(0, study.size, points)))
    assert 0 < traffic["waits"] <= 30 and 0 < traffic["bytes"] <= 2000 * points


def test_no_program_copies_a_table_of_the_pool():
    kernels = kernels_of("koehnke")
    programs = [program for program in kernels.every_program().values() if not program.direct]
    for program, executable in zip(programs, kernels.machine.executables(programs), strict=True):
        tables = {
            a.shape for a in program.written.values() if math.prod(a.shape) > 10**5 and len(a.shape) == 2
        }
        copied = re.findall(r"= f64\[(\d+),(\d+)\]\S* copy\(", executable.as_text())
        assert not tables & {tuple(map(int, shape)) for shape in copied}, program.key


def test_a_batch_is_cut_down_to_the_memory_that_there_is():
    kernels = kernels_of("koehnke")
    kernels.sizes = sizes_for("cpu", 2, brief=True)
    usual = kernels.peak_bytes()
    assert kernels.within(usual) is kernels
    smaller = kernels.within(usual * 2 // 3)
    assert (
        smaller.sizes.orbits == kernels.sizes.orbits // 2
        and usual / 3 < smaller.peak_bytes() <= usual * 2 // 3
    )


def test_more_equilibria_and_attractors_than_there_is_room_for_at_first():
    # The stable rest states are the odd multiples of pi within the box; beyond it everything comes back.
    model = ecosweep.Model(
        {"x": "sin(x) - k*(max(x - 11.5*pi, 0) + min(x - pi/2, 0))"},
        parameters={"k": 9},
        starts={"x": (0.1, 37.6)},
        kinds={"x": "real"},
    )
    study = ecosweep.Study(model, attractors=8)
    found = engine.classify(
        study, {"k": np.full(400, 9.0)}, sizes=sizes_for("cpu", 1, brief=True)._replace(orbits=1024)
    )
    assert (found["regime"] == Kind.EQUILIBRIUM).all() and (found["n_attractors"] == 6).all()
    np.testing.assert_allclose(found["mean"][:, :6, 0] / np.pi, [[1, 3, 5, 7, 9, 11]] * 400, rtol=1e-9)


def test_a_start_within_a_trap_at_a_point_with_several_attractors():
    rates = {"x": "x*(1 - x - a*y - a*z)", "y": "y*(1 - y - a*x - a*z)", "z": "z*(1 - z - a*x - a*y)"}
    model = ecosweep.Model(
        rates, parameters={"a": 2}, starts={"x": (0.99, 1), "y": (1e-4, 1e-3), "z": (1e-4, 1e-3)}
    )
    ds = along(model, a=[2.0]).isel(point=0)
    assert ds.n_attractors == 3 and ds["mean"].values[ds.outcome.values, 0] == pytest.approx(1)


def test_a_batch_that_stands_still_ends_with_an_error(monkeypatch):
    # Without the program that looks ahead, every orbit waits for it.
    monkeypatch.setattr(classify, "TICK", [name for name in classify.TICK if name is not settling.look])
    monkeypatch.setattr(classify, "LONGEST_ROUND", 100)
    with pytest.raises(ecosweep.EcosweepError, match=r"makes no progress .* --device cpu"):
        along(ecosweep.Model.load("koehnke"), C=[20.0, 30.0])

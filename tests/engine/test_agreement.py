"""A device's first meeting with a model. The CPU, with a model or values that are off, is the faulty one."""

import threading

import numpy as np
import pytest

import ecosweep
from ecokernels.layout import sizes_for
from ecosweep import engine
from ecosweep.engine import agreement

STUDY = ecosweep.Study("rosenzweig-macarthur", sweep={"K": np.linspace(0.2, 6, 64)})
VALUES = STUDY.values_at(np.arange(STUDY.size))


def off(factor, study=STUDY, name="K"):
    return lambda values: engine.classify(study, values | {name: values[name] * factor})


@pytest.mark.parametrize(
    ("factor", "words"), [(9, "finds cycle, and the CPU coexistence"), (1.05, "with other attractors")]
)
def test_a_wrong_answer_is_refused(factor, words):
    with pytest.raises(
        ecosweep.EcosweepError, match=f"Card disagrees with the CPU at K = .*{words}.*--device cpu"
    ):
        agreement.check(off(1), off(factor), "Card", VALUES)


def test_what_rounding_decides_is_not_held_against_a_device():
    # Each of these points is on a switch, and the two differ only in the last digit.
    model = ecosweep.Model({"N": "N*(where(a > 1, 1, -1) - N)"}, parameters={"a": 1}, starts={"N": (0.1, 1)})
    study, values = ecosweep.Study(model), {"a": np.ones(3)}
    ours, theirs = off(1, study, "a"), off(1 + 2**-52, study, "a")
    assert (ours(values)["regime"] != theirs(values)["regime"]).all()
    assert agreement.check(ours, theirs, "Card", values) == 3


def test_a_device_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(agreement, "PATIENCE", 0.0)
    monkeypatch.setattr(agreement, "SLOWEST", 1)
    released = threading.Event()
    with pytest.raises(ecosweep.EcosweepError, match=r"no progress on Card.*--device cpu"):
        agreement.check(off(1), lambda _: released.wait(), "Card", VALUES)
    released.set()


def test_the_gpu_s_code_is_checked_once_for_each_model(monkeypatch):
    check, checked, sizes = agreement.check, [], sizes_for("gpu", 2).shrunk(2**12)._replace(eager=True)
    monkeypatch.setattr(agreement, "check", lambda *args: checked.append(check(*args)))
    # A model that no cache has met.
    model = ecosweep.Model(
        {"N": "N*(K - N)"}, parameters={"K": np.random.default_rng().random() + 1}, starts={"N": (0.1, 1)}
    )
    for starts, its_sizes, count in ((40, None, 0), (40, sizes, 1), (16, sizes, 1)):
        study = ecosweep.Study(model, starts=starts)
        found = engine.classify(study, study.values_at([0]), sizes=its_sizes)
        assert len(checked) == count and found["mean"][0, 0, 0] == pytest.approx(model.parameters["K"])

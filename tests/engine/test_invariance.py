"""What must not change a result: names, units, a point's company, and the device's sizes."""

import numpy as np
import pytest

import ecosweep
from ecokernels.lanes.kernels import SIZES, Sizes
from ecosweep import engine


def sample(name, count):
    study = ecosweep.Study.load(name)
    return study, study.values_at(np.random.default_rng(0).integers(0, study.size, count))


def assert_alike(one, other, rtol):
    for name in ("regime", "n_attractors", "kind", "outcome", "survives"):
        np.testing.assert_array_equal(one[name], other[name], name)
    for name in ("period", "exponent", "mean"):
        np.testing.assert_allclose(one[name], other[name], rtol=rtol, err_msg=name)


@pytest.mark.parametrize(("time", "density"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6), (1e-6, 1e6)])
def test_units_of_koehnkes_model(time, density):
    study, values = sample("koehnke-fig4", 512)
    factors = {"r": time, "c": time / density, "beta": time / density, "gamma": time, "m": time, "C": density}
    box = {"U": [density, 75 * density], "V": [0.005 * density, 0.3 * density]}
    scaled = engine.classify(
        study.replace(starts={"box": box}), {id: value * factors.get(id, 1) for id, value in values.items()}
    )
    scaled |= {
        "period": scaled["period"] * time,
        "exponent": scaled["exponent"] / time,
        "mean": scaled["mean"] / density,
    }
    assert_alike(scaled, engine.classify(study, values), rtol=2e-3)


@pytest.mark.parametrize(("time", "density"), [(1e6, 1e-6), (1e-6, 1e6)])
def test_units_and_names_of_a_singular_model(time, density):
    study, values = sample("blyuss-fig3a", 2048)
    model = ecosweep.Model(
        {"I": "λ*(I*(1 - I/K) - gamma*E*exp(-E/I))", "E": "λ*(lambda*E*exp(-E/I) - E)"},
        parameters={"λ": time, "K": density, "gamma": 1, "lambda": 1},
        starts=dict.fromkeys("IE", ("K/100", "K")),
    )
    renamed = ecosweep.run(ecosweep.Study(model, points={"gamma": values["a"], "lambda": values["b"]}))
    np.testing.assert_array_equal(renamed.regime, engine.classify(study, values)["regime"])


@pytest.mark.parametrize("name", ["koehnke-fig4", "blyuss-fig3a"])
def test_a_points_result_is_the_same_to_the_bit_in_any_company(name):
    study, values = sample(name, 600)
    together = engine.classify(study, values)
    for part in (slice(0, 1), slice(1, 40), slice(None, 39, -1)):
        apart = engine.classify(study, {id: v[part] if np.ndim(v) else v for id, v in values.items()})
        for variable, result in apart.items():
            np.testing.assert_array_equal(result, together[variable][part], variable)


def test_other_lanes_and_a_short_queue():
    study, values = sample("koehnke-fig4", 256)
    other = engine.classify(study, values, sizes=Sizes(lanes=96, queue=200))
    assert_alike(other, engine.classify(study, values), rtol=1e-6)


def test_the_sizes_for_a_gpu():
    # Every lane steps, busy or not, so these are points with short orbits: at rest, bistable, and on a cycle.
    study, copies = ecosweep.Study.load("koehnke-fig3"), SIZES["gpu"].small.queue // 60
    nu, C = np.tile([[2, 1, 1.38, 1], [20, 18, 24, 30]], copies)
    values = study.parameters | {"nu": nu, "C": C}
    assert_alike(
        engine.classify(study, values, sizes=SIZES["gpu"]), engine.classify(study, values), rtol=1e-6
    )


@pytest.mark.gpu
@pytest.mark.parametrize("name", ["koehnke-fig4", "blyuss-fig3a"])
def test_a_gpu_agrees_with_the_cpu(name, gpu):
    study, values = sample(name, 4096)
    assert_alike(engine.classify(study, values, device=gpu), engine.classify(study, values), rtol=2e-3)

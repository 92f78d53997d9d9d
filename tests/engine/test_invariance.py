"""What must not change a result: names, units, a point's company, and the device's sizes."""

import numpy as np
import pytest

import ecosweep
from ecokernels.layout import sizes_for
from ecosweep import engine
from engine import zoo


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


@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("name", ["koehnke-fig4", "blyuss-fig3a"])
def test_a_points_result_is_the_same_to_the_bit_in_any_company(name, eager):
    (study, values), sizes = sample(name, 600), sizes_for("cpu", 2, eager=eager)
    together = engine.classify(study, values, sizes=sizes)
    for part in (slice(0, 1), slice(1, 40), slice(None, 39, -1)):
        some = {id: v[part] if np.ndim(v) else v for id, v in values.items()}
        apart = engine.classify(study, some, sizes=sizes)
        for variable, result in apart.items():
            np.testing.assert_array_equal(result, together[variable][part], variable)


def rival_teams():
    """Either team excludes the other, and there are too many species to search every face."""
    rates = {
        f"N{i}": f"N{i}*(1 - N{i}"
        + "".join(f" - {'a' if (i + j) % 2 else 0.1}*N{j}" for j in range(8) if j != i)
        + ")"
        for i in range(8)
    }
    return ecosweep.Model(rates, parameters={"a": 1}, starts=dict.fromkeys(rates, (0.01, 1)))


@pytest.mark.parametrize(
    ("model", "size", "sweep"),
    [
        ("hastings-powell", 3, {"b1": [2, 2.2, 2.33, 3]}),
        (zoo.forced_van_der_pol(), 3, {"omega": [1, 1.7]}),
        (rival_teams(), 8, {"a": [0.1, 0.8]}),
    ],
    ids=["chaos", "torus", "web"],
)
def test_compiled_directors_judge_as_numpy_does(model, size, sweep):
    study = ecosweep.Study(model, sweep=sweep)
    values = study.values_at(np.arange(study.size))
    compiled, eager = (
        engine.classify(study, values, sizes=sizes_for("cpu", size, brief=True, eager=eager))
        for eager in (False, True)
    )
    assert len(set(eager["regime"])) > 1 and (eager["outcome"] >= 0).all()
    assert_alike(compiled, eager, rtol=0.2)


def test_other_tiles_in_a_pool_that_must_be_refilled():
    (study, values), usual = sample("koehnke-fig4", 1000), sizes_for("cpu", 2, brief=True)
    other = engine.classify(study, values, sizes=usual._replace(tile=40, orbits=1024))
    assert_alike(other, engine.classify(study, values, sizes=usual), rtol=1e-6)


@pytest.mark.parametrize("size", [2, 8])
def test_the_code_for_a_gpu(size):
    # Its directors are fused in other ways, and so round as differently as a GPU's would.
    web = ecosweep.Study(rival_teams(), sweep={"a": [0.1, 0.8, 1.5]})
    study, values = sample("koehnke-fig4", 200) if size == 2 else (web, web.values_at(np.arange(3)))
    other = engine.classify(study, values, sizes=sizes_for("gpu", size).shrunk(2**12))
    assert_alike(other, engine.classify(study, values), rtol=2e-3)


@pytest.mark.gpu
@pytest.mark.parametrize("name", ["koehnke-fig4", "blyuss-fig3a"])
def test_a_gpu_agrees_with_the_cpu(name, gpu):
    study, values = sample(name, 4096)
    assert_alike(engine.classify(study, values, device=gpu), engine.classify(study, values), rtol=2e-3)

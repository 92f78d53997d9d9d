"""One of basins.py's cases through pybasin's documented interface, in pybasin's own environment.

Arguments: the case, "defaults" or "templates", a CSV file of starts, and the JSON file for the answer.
"""

import json
import os
import sys
import time
from pathlib import Path

import jax.numpy as jnp
from pybasin import BasinStabilityEstimator
from pybasin.feature_extractors import TorchFeatureExtractor
from pybasin.predictors import TemplateIntegrator
from pybasin.sampler import CsvSampler
from pybasin.solvers import JaxODESystem, JaxSolver
from sklearn.neighbors import KNeighborsClassifier


class Pendulum(JaxODESystem):
    def ode(self, t, y, p):
        return jnp.stack([y[1], -p[0] * y[1] + p[1] - p[2] * jnp.sin(y[0])])


class Duffing(JaxODESystem):
    def ode(self, t, y, p):
        return jnp.stack([y[1], -p[0] * y[1] - p[1] * y[0] ** 3 + p[2] * jnp.cos(t)])


# Each system, a start in each of its basins, and the state whose extremes tell its attractors apart.
SYSTEMS = {
    "pendulum": (Pendulum({"alpha": 0.1, "T": 0.5, "K": 1.0}), [[0.5, 0.0], [2.7, 0.0]], 1),
    "duffing": (
        Duffing({"delta": 0.08, "k3": 1.0, "A": 0.2}),
        [[-0.21, 0.02], [1.05, 0.77], [-0.67, 0.02], [-0.46, 0.30], [-0.43, 0.12]],
        0,
    ),
}


def labels(name: str, mode: str, starts: Path) -> list[str]:
    system, templates, state = SYSTEMS[name]
    # Its default solver, but for the cache of trajectories, from which a second run would only read.
    options = {"solver": JaxSolver(t_span=(0, 1000), t_eval=(850, 1000), device="cpu", cache_dir=None)}
    if mode == "templates":
        extremes = {state: {"maximum": None, "minimum": None}}
        options |= {
            "feature_extractor": TorchFeatureExtractor(
                time_steady=850, features=None, features_per_state=extremes, normalize=False, n_jobs=1
            ),
            "feature_selector": None,
            "predictor": KNeighborsClassifier(1),
            "template_integrator": TemplateIntegrator(templates, list(map(str, templates)), system.params),
        }
    sampler = CsvSampler(starts, ["x", "v"], device="cpu")
    count = len(starts.read_text().splitlines()) - 1
    return [
        str(label) for label in BasinStabilityEstimator(system, sampler, count, **options).run()["labels"]
    ]


if __name__ == "__main__":
    name, mode, starts, answer = sys.argv[1:]
    times = []
    for _ in range(2):
        wall, cpu = time.perf_counter(), sum(os.times()[:4])
        found = labels(name, mode, Path(starts))
        times.append([time.perf_counter() - wall, sum(os.times()[:4]) - cpu])
    Path(answer).write_text(json.dumps({"labels": found, "times": times}))

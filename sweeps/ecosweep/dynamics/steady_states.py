"""All of a model's equilibria, with their eigenvalues.

A sweep can afford a few guesses a point, since its orbits find the attractors anyway. A phase plane or a
homoclinic loop needs every saddle, at a few points. So this search takes many guesses, and compiles nothing.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations

import numpy as np
import xarray as xr

from ecokernels.lattice import spread
from ecosweep.language.algebra import ZERO
from ecosweep.language.derivatives import Program, gradient
from ecosweep.language.equations import Box, Equations, box_ends
from ecosweep.language.expressions import Values, evaluate
from ecosweep.messages.errors import InputError
from ecosweep.structure.restoring import restored_log_rates, restored_rates, restoring_rate
from ecosweep.structure.survey import Survey

#: The density that stands in for zero, as a share of the box: no rate feels it, and 0/0 does not arise.
TRACE = 1e-60
#: The same for rates in logarithms, which cannot underflow. A per-capita rate above INFLOW there is one.
ABSENT, INFLOW = -1e3, 1e20
#: Guesses on a face with one, two, and more free states. They are shared out among many faces.
GUESSES, FACES_IN_FULL = (32, 48, 96), 8
#: With more populations, only the faces with at most one present or at most one absent are searched.
ALL_FACES_UP_TO = 10
#: So many of a point's roots are mixed in pairs, for a second round of guesses.
NEIGHBOURS = 8
#: Guesses span these logarithms of a density's share of its box.
LOWEST, HIGHEST = -12.0, 2.0
#: A Newton step this short is the last. A double root takes all the iterations; a stray guess gets a third.
CONVERGED, ITERATIONS = 1e-9, 60
#: Steps this short that no longer shrink are rounding error, magnified by a model's stiffness.
NOISE = 3e-7
#: Two roots this near are one. Distinct roots are this near only within 1e-10 of a fold.
SAME = 1e-5
#: A rate below this share of the largest is zero, as far as an eigenvalue problem can tell.
NEUTRAL = 1e-10
#: Entries of Jacobians held at once, so that memory does not grow with the number of points.
BLOCK = 2**18


def sizes(ranges: Box, values: Values) -> np.ndarray:
    """The largest magnitude in each state's box of starts, by (point, state)."""
    return _size(_boxes(ranges, values))


def _boxes(ranges: Box, values: Values) -> np.ndarray:
    return np.ascontiguousarray(box_ends(ranges, values).transpose(0, 2, 1))


def _size(box: np.ndarray) -> np.ndarray:
    size = np.abs(box).max(axis=0)
    return np.where(np.isfinite(size) & (size > 0), size, 1.0)


def require_autonomous(model: Equations) -> None:
    if model.discrete:
        raise InputError(
            f"{model.name} is a map (discrete time), and equilibria are solved for only in flows. "
            "Its stable fixed points are among the attractors of a run."
        )
    if model.forcing_period is not None:
        how = "has pulses" if model.pulses else "is periodically forced"
        raise InputError(f"{model.name} {how}, so it has no equilibria. Use trajectory().")


def equilibria(survey: Survey) -> xr.Dataset:
    """The equilibria that Newton's method finds, inside and on the faces, with their eigenvalues.

    Eigenvalues are sorted by falling real part, and are NaN where the rates are not differentiable.
    """
    model, found = survey.model, find_equilibria(survey, survey.values)
    order = np.lexsort(found["state"].T[::-1])
    return xr.Dataset(
        {
            "value": (("equilibrium", "state"), found["state"][order]),
            "eigenvalues": (("equilibrium", "mode"), np.sort_complex(found["eigenvalues"][order])[:, ::-1]),
            "stable": ("equilibrium", found["stable"][order]),
        },
        coords={"state": np.array(list(model.states), object)},
    )


def find_equilibria(survey: Survey, values: Values) -> dict[str, np.ndarray]:
    """A row for each: its `point`, `state`, `eigenvalues` (NaN if it has no Jacobian) and whether `stable`.

    `values` has a number or a row of numbers for every parameter. Each total takes one eigenvalue away.
    """
    model = survey.isolated
    box, search = _boxes(survey.box, values), _search_for(model)
    size = _size(box)
    rows = [np.broadcast_to(values[key], len(size)) for key in model.parameters]
    parameters = np.array(rows, float).reshape(len(rows), len(size)).T
    step = max(1, BLOCK // search.guesses.size // size.shape[1])
    parts = []
    with np.errstate(all="ignore"):
        for first in range(0, len(size), step):
            point, x, lost = search.roots(parameters[first : first + step], box[:, first : first + step])
            point += first
            parts.append((point, x, lost, search.eigenvalues(x, lost, parameters[point], size[point])))
        point, x, lost, rates = map(np.concatenate, zip(*parts, strict=True))
        state = np.where(search.population, np.exp(x) * ~lost, search.wrapped(x))
    stable = rates.real.max(axis=1) < -NEUTRAL * np.abs(rates).max(axis=1)
    if model.totals:
        pull = np.broadcast_to(evaluate([search.pull], values)[0], len(size))[point, None]
        rates = np.take_along_axis(
            rates, np.argsort(abs(rates + pull), axis=1)[:, len(model.totals) :], axis=1
        )
    fits = (state[:, [each.kind == "fraction" for each in model.states.values()]] <= 1 + CONVERGED).all(
        axis=1
    )
    state[:, np.isin(list(model.states), survey.counters)] = np.nan
    return {"point": point[fits], "state": state[fits], "eigenvalues": rates[fits], "stable": stable[fits]}


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """NaN for a matrix that is not finite, where NumPy would refuse the whole stack."""
    finite = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(matrices.shape[:2], np.nan, complex)
    found[finite] = np.linalg.eigvals(matrices[finite])
    return found


class _Search:
    """Rows x hold the states, with populations as logarithms. `lost` marks the absent ones."""

    def __init__(self, model: Equations):
        self.pull = restoring_rate(model) if model.totals else ZERO
        self.population = np.array([state.is_population for state in model.states.values()])
        self.angle = np.array([state.kind == "angle" for state in model.states.values()])
        states, rates = list(model.states), np.array(restored_log_rates(model, self.pull))
        plain = np.array(restored_rates(model, self.pull))
        inputs = [*states, *model.parameters]
        self._in_logs = Program([rates, gradient(rates, states)], inputs, {"t": 0.0})
        self._in_densities = Program([gradient(plain, states)], inputs, {"t": 0.0})

        members, count = np.flatnonzero(self.population), int(self.population.sum())
        numbers = range(count + 1) if count <= ALL_FACES_UP_TO else (0, 1, count - 1, count)
        faces = [np.isin(range(len(states)), absent) for i in numbers for absent in combinations(members, i)]
        guesses = [_spread(~face, max(1, len(faces) // FACES_IN_FULL)) for face in faces]
        self.guesses, self.lost = np.vstack(guesses), np.repeat(faces, [len(g) for g in guesses], axis=0)

    def wrapped(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.angle, np.pi - (np.pi - x) % (2 * np.pi), x)

    def roots(self, parameters: np.ndarray, box: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct roots, in order of their points: (point, x, lost)."""
        count = len(parameters)
        point = np.repeat(np.arange(count), len(self.guesses))
        share, lost = np.tile(self.guesses, (count, 1)), np.tile(self.lost, (count, 1))
        (low, high), size = box[:, point], _size(box)[point]
        units = np.where(self.population | self.angle, 1.0, _size(box))
        # Most guesses lie in or near the box.
        logs = np.log(size) + LOWEST + (HIGHEST - LOWEST) * share**0.4
        reals = low + (high - low) * share + 3 * size * (2 * share - 1) ** 7
        x = np.select([self.population, self.angle], [logs, 2 * np.pi * share], reals)
        x[lost] = ABSENT
        point, x, lost = self._distinct(point, x, parameters, units)
        # A saddle lies between its neighbours. In a stiff model, little else is near enough to lead to it.
        i, j = np.triu_indices(NEIGHBOURS, 1)
        i, j = (np.flatnonzero(np.diff(point, prepend=-1))[:, None] + each for each in (i, j))
        i, j = i[j < len(point)], j[j < len(point)]
        i, j = i[point[i] == point[j]], j[point[i] == point[j]]
        mixtures = [
            np.where(
                self.population, np.logaddexp(x[i] + np.log(w), x[j] + np.log1p(-w)), x[j] + w * (x[i] - x[j])
            )
            for w in (0.1, 0.5, 0.9)
        ]
        return self._distinct(
            np.r_[point, np.tile(point[i], 3)], np.vstack([x, *mixtures]), parameters, units
        )

    def _distinct(
        self, point: np.ndarray, x: np.ndarray, parameters: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The roots that some guesses lead to, each once."""
        lost = self.population & (x < ABSENT / 2)
        found = np.flatnonzero(self._newton(x, lost, parameters[point], units[point]))
        found = found[np.lexsort((*lost[found].T, point[found]))]
        point, x, lost = point[found], x[found], lost[found]
        # Each round keeps the first root that is left of each point and face, and drops its repeats.
        group = np.cumsum(np.diff(np.column_stack([point, lost]), axis=0, prepend=-1).any(axis=1))
        left, kept = np.arange(len(x)), np.zeros(len(x), bool)
        while left.size:
            _, first, which = np.unique(group[left], return_index=True, return_inverse=True)
            kept[left[first]] = True
            gap = self.wrapped(x[left] - x[left[first]][which]) / units[point[left]]
            left = left[np.abs(gap).max(axis=1) > SAME]
        return point[kept], x[kept], lost[kept]

    def _newton(
        self, x: np.ndarray, lost: np.ndarray, parameters: np.ndarray, unit: np.ndarray
    ) -> np.ndarray:
        """Moves x in place, and says which rows are roots."""
        eye, found, active = np.eye(x.shape[1]), np.zeros(len(x), bool), np.arange(len(x))
        # By a digit of the guess, not by its row, so that a point's roots do not depend on its company.
        logarithmic = np.floor(1e6 * x.sum(axis=1)) % 2 == 1
        last = np.full(len(x), np.inf)
        for iteration in range(ITERATIONS):
            f, jacobian = self._in_logs(x[active], parameters[active])
            gone = lost[active]
            invariant = (~gone | (f < INFLOW)).all(axis=1)
            f, jacobian = np.where(gone, 0, f), np.where(gone[:, None] | gone[..., None], eye, jacobian)
            sign, volume = np.linalg.slogdet(jacobian)
            usable = invariant & (sign != 0) & np.isfinite(volume)
            active = active[usable]
            step = -np.linalg.solve(jacobian[usable], f[usable, :, None])[..., 0]
            reach = np.where(self.population | self.angle, 1, np.maximum(unit[active], np.abs(x[active])))
            length = np.abs(step / reach).max(axis=1)
            # Most per-capita rates are nearer linear in densities than in their logarithms. Ratios are
            # not, so half the guesses take their steps in logarithms.
            in_densities = np.where(self.population, np.log1p(step.clip(-0.9, 9)), step.clip(-reach, reach))
            x[active] += np.where(logarithmic[active, None], step / length[:, None].clip(1), in_densities)
            done = (length < CONVERGED) | ((length < NOISE) & (length > 0.7 * last[active]))
            found[active], last[active] = done, length
            active = active[~done & (length < (np.inf if 3 * iteration < ITERATIONS else 0.1))]
            if not active.size:
                break
        return found

    def eigenvalues(
        self, x: np.ndarray, lost: np.ndarray, parameters: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        """NaN where they depend on the proportions in which the absent populations vanish."""
        n = x.shape[1]
        depths = (np.ones(n), np.linspace(1, 1.5, n), np.linspace(1.5, 1, n))

        def in_logs(depth: np.ndarray) -> np.ndarray:
            f, jacobian = self._in_logs(np.where(lost, ABSENT * depth, x), parameters)
            return np.where(lost[:, None] | lost[..., None], np.where(np.eye(n), f[:, None], 0), jacobian)

        def in_densities(depth: np.ndarray) -> np.ndarray:
            states = np.where(lost, size * TRACE**depth, np.where(self.population, np.exp(x), x))
            return self._in_densities(states, parameters)[0] * size[:, None] / size[..., None]

        # Absent populations that feed one another, as the exposed and the infectious do, have no per-capita
        # rates. In densities their face has a Jacobian like any other.
        matrix = _limit([in_logs(depth) for depth in depths])
        if (singular := np.isnan(matrix).any(axis=(1, 2))).any():
            matrix[singular] = _limit([in_densities(depth) for depth in depths])[singular]
        return eigenvalues(matrix)


_search_for = lru_cache(maxsize=8)(_Search)


def _spread(free: np.ndarray, thinning: int) -> np.ndarray:
    """Points of the unit cube in the free states."""
    dimensions = int(free.sum())
    count = max(4, GUESSES[min(dimensions, len(GUESSES)) - 1] // thinning) if dimensions else 1
    points = np.zeros((count, len(free)))
    points[:, free] = spread(dimensions, count).T
    return points


def _limit(stacks: list[np.ndarray]) -> np.ndarray:
    """The first stack of matrices, with NaN for each that the other stacks do not confirm."""
    spread = np.ptp(stacks, axis=0).max(axis=(1, 2), keepdims=True)
    return np.where(spread <= NEUTRAL * np.abs(stacks[0]).max(axis=(1, 2), keepdims=True), stacks[0], np.nan)

"""Finding the weighted sums of states that the rates keep."""

from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np

from ecosweep.language.algebra import ONE, ZERO, add, multiply, negate, solved, weighted_sum
from ecosweep.language.equations import Total
from ecosweep.language.expressions import Expr, number, substitute, walk
from ecosweep.structure.trials import Trials, cancels, freed, gross

#: A sum's rate of change below this share of its terms is rounding. A leak so slow would not show in a run.
KEPT = 1e-11
#: The same for a declared total, whose weights may have been typed with ten digits.
DECLARED_KEPT = 1e-9
# A singular value, or a weight, below this share of the largest may be zero. `KEPT` has the last word.
_NULL = 1e-9
# Enough points to meet one at which no rate happens to vanish.
_POINTS = 8

Weights = dict[str, Expr]


def free_rates(trials: Trials) -> dict[str, Expr]:
    rates = [state.rate for state in trials.model.states.values()]
    return dict(zip(trials.ids, freed(rates, trials.ids, of_states=True), strict=True))


def is_kept(trials: Trials, weights: Weights) -> bool:
    """Whether the sum is constant along every orbit."""
    change = weighted_sum(weights, free_rates(trials))
    return bool(cancels(trials, [change], trials.states(8), KEPT).all())


def is_kept_once_it_holds(trials: Trials, total: Total, others: Sequence[Total]) -> np.ndarray:
    """By point: whether the sum is constant where it, and the others, have their values."""
    x, totals = trials.states(8, wide=False), [total, *others]
    rows = [[each.weights.get(id, ZERO) for id in trials.ids] for each in totals]
    weights = np.array([trials.at(row, x[:, :1])[:, 0] * trials.size for row in rows]).transpose(2, 0, 1)
    weights = np.nan_to_num(weights)
    lack = trials.at([each.value for each in totals], x) - np.einsum(
        "pki,itp->ktp", weights, x / trials.size[:, None]
    )
    x += trials.size[:, None] * np.einsum("pik,ktp->itp", np.linalg.pinv(weights), lack)
    return cancels(trials, [weighted_sum(total.weights, free_rates(trials))], x, DECLARED_KEPT)[0]


def linear_totals(trials: Trials, ids: Collection[str], known: Sequence[Weights] = ()) -> list[Weights]:
    """A basis of the sums of these states that every orbit keeps, beyond the `known`; positive ones first."""
    few = Trials(trials.model, trials.box, trials.values, most=_POINTS)
    ids = [id for id in trials.ids if id in ids and trials.model.states[id].kind != "angle"]
    if not ids:
        return []
    rates = [rate for id, rate in free_rates(few).items() if id in ids]
    x = few.states(2 * len(ids) + 8)
    f, scale = np.split(few.at([*rates, *gross(rates)], x), 2)
    spaces = [_null_space(f[..., point], scale[..., point]) for point in range(f.shape[2])]
    point = min(range(len(spaces)), key=lambda point: len(spaces[point][0]))
    null, unit = spaces[point]
    if not len(null):
        return []
    basis = [few.at([weights.get(id, ZERO) for id in ids], x)[:, 0, point] * unit for weights in known]
    found = []
    for vector in [*_positive(null), *_echelon(null)]:
        if _rank([*basis, vector]) > _rank(basis):
            members = np.flatnonzero(abs(vector) > _NULL * abs(vector).max())
            row = (vector / unit)[members]
            weights = {ids[i]: _rounded(c) for i, c in zip(members, row / row[0], strict=True)}
            if not is_kept(trials, weights):
                weights = _of_parameters(few, list(weights), point)
            if is_kept(trials, weights):
                basis.append(vector)
                found.append(weights)
    return found


def _rank(vectors: list[np.ndarray]) -> int:
    rows = [vector / (abs(vector).max() or 1) for vector in vectors]
    return int(np.linalg.matrix_rank(rows, tol=1e3 * _NULL)) if rows else 0


def _null_space(f: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of weights for the rates over their `unit`s, and those units."""
    usable = np.isfinite(scale).all(axis=0) & np.isfinite(f).all(axis=0)
    if usable.sum() <= len(f):
        return np.zeros((0, len(f))), np.ones(len(f))
    f, scale = f[:, usable], scale[:, usable]
    unit = np.median(scale, axis=1)
    unit[unit == 0] = 1
    rows = f / unit[:, None] / ((scale / unit[:, None]).max(axis=0) + 1e-300)
    _, singular, vectors = np.linalg.svd(rows.T)
    return vectors[singular <= _NULL], unit


def _positive(null: np.ndarray) -> list[np.ndarray]:
    """For each state, a sum without negative weights that has it and as few others as can be."""
    from scipy.optimize import linprog

    n, found = null.shape[1], []
    # The solver wants weights of like size.
    size = abs(null).max(axis=0)
    used, size = size > _NULL, np.where(size > _NULL, size, 1.0)
    across = np.linalg.svd(null / size)[2][len(null) :]
    for axis in np.eye(n)[used]:
        best = linprog(np.ones(n), A_eq=np.vstack([axis, across]), b_eq=np.eye(len(across) + 1)[0])
        if best.success:
            # The solver is good to seven digits. Its choice of members fixes the weights.
            members, vector = best.x > 1e-6 * best.x.max(), np.zeros(n)
            vector[members] = abs(np.linalg.svd(np.vstack([across, np.zeros(n)])[:, members])[2][-1])
            found.append(vector * size)
    return sorted(found, key=np.count_nonzero)


def _echelon(null: np.ndarray) -> np.ndarray:
    rows = null.copy()
    for k in range(len(rows)):
        pivot = abs(rows[k]).argmax()
        row = rows[k] / rows[k, pivot]
        rows -= rows[:, pivot, None] * row
        rows[k] = row
    return rows


def _rounded(weight: float) -> Expr:
    simple = float(Fraction(weight).limit_denominator(1000))
    return number(simple if abs(simple - weight) < 1e-10 * abs(weight) else weight)


def _of_parameters(trials: Trials, ids: list[str], point: int) -> Weights:
    """Weights that vary over the study, as a yield does: those that keep the sum at some random states."""
    first, *others = ids
    rates, random = [rate for id, rate in free_rates(trials).items() if id in ids], np.random.default_rng(0)
    unknown = [node.id for node in walk(rates) if node.op == "name" and node.id not in trials.values]
    size = dict(zip(trials.ids, trials.size[:, point], strict=True))
    rows = [
        substitute(rates, {id: number(size.get(id, 1.0) * random.uniform(0.2, 0.8)) for id in unknown})
        for _ in others
    ]
    weights = solved([row[1:] for row in rows], [negate(row[0]) for row in rows])
    return {first: ONE, **dict(zip(others, weights, strict=True))}


def at_centre(trials: Trials, weights: Weights) -> Expr:
    """The sum's value at the centre of the box."""
    return weighted_sum(weights, {id: multiply(number(0.5), add(*trials.box[id])) for id in weights})

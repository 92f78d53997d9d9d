"""The `[totals]` of a model file: reading them, checking them in a study, and suggesting them."""

from collections.abc import Iterator, Mapping

import numpy as np

from ecosweep.language.algebra import ONE, ZERO, add, negate
from ecosweep.language.derivatives import differentiate
from ecosweep.language.equations import Total
from ecosweep.language.expressions import Expr, evaluate, names, number, substitute
from ecosweep.language.printer import numeral, show
from ecosweep.language.scope import Scope, written
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, listed
from ecosweep.structure.survey import Survey
from ecosweep.structure.totals import is_kept_once_it_holds
from ecosweep.structure.trials import Trials

_FORM = 'Write a weighted sum of states, as in "S + I + R" = "N".'


def read_totals(
    table: object, key: Key, scope: Scope, kinds: Mapping[str, str]
) -> tuple[tuple[Total, ...], dict[str, str | float]]:
    """The totals, and their table as it is stored."""
    totals, stored, table = [], {}, key.table(table)
    key.within(len(table), limits.STATES, "entries", "Use fewer.")
    for text, value in table.items():
        left, right = scope.read(text, key / text), scope.read(value, key / text)
        whole = scope.resolve(left, key / text)
        weights = {id: differentiate([whole], {id: ONE})[0] for id in kinds if id in names([whole])}
        nonlinear = any(w is ZERO or {"t", *kinds} & set(names([w])) for w in weights.values())
        if not weights:
            raise (key / text).error(f"has no state on the left of its =. {_FORM}")
        if nonlinear or "t" in names([whole]):
            raise (key / text).error(f"is not linear in the states. {_FORM}")
        if angles := [id for id in weights if kinds[id] == "angle"]:
            raise (key / text).error(
                f"has the angle {angles[0]}, which is known only up to turns. Leave it out."
            )
        offset = _folded(substitute([whole], dict.fromkeys(weights, ZERO))[0])
        wanted = add(scope.of_parameters(right, key / text), negate(offset))
        totals.append(Total({id: _folded(weight) for id, weight in weights.items()}, wanted))
        if (spelling := str(written(left, key / text))) in stored:
            raise (key / text).error("repeats another total. Remove one of them.")
        stored[spelling] = written(right, key / text)
    return tuple(totals), stored


def _folded(expression: Expr) -> Expr:
    return expression if names([expression]) else number(evaluate([expression], {})[0] + 0.0)


def check_totals(survey: Survey, key: Key) -> None:
    """Refuse a total that the rates do not keep, that no start can have, or that a listed start is off."""
    totals = survey.model.totals
    if not totals:
        return
    trials, rows = Trials(survey.model, survey.box, survey.values), []
    for i, total in enumerate(totals):
        where, text = Key(key.source, "the model's totals") / show(total.sum), show(total.sum)
        *weights, value = trials.at(
            [*(total.weights.get(id, ZERO) for id in trials.ids), total.value], trials.size[:, None]
        )[:, 0]
        if not np.isfinite([*weights, value]).all():
            raise where.error("is not finite at every point of this study. Change it, or the sweep.")
        rows.append(np.array(weights) * trials.size)
        matrix = np.transpose(rows, (2, 0, 1))
        if (np.linalg.matrix_rank(matrix / (abs(matrix).max(axis=2, keepdims=True) + 1e-300)) <= i).any():
            raise where.error("follows from the other totals, or contradicts them. Remove it.")
        populations = all(survey.model.states[id].is_population for id in total.weights)
        if populations and ((np.min(weights, axis=0) >= 0) & (value < 0)).any():
            raise where.error(f"comes to {value.min():g}, but populations cannot be negative. Raise it.")
        if not is_kept_once_it_holds(trials, total, [*totals[:i], *totals[i + 1 :]]).all():
            raise where.error(
                f"is not kept by the rates: {text} changes even where it has this value. "
                "Remove the total, or make the rates of its states add up to zero."
            )
        for start in np.flatnonzero(~survey.lie_on(total))[:1]:
            has, wanted = (survey.at_list(side)[start] for side in (total.sum, total.value))
            worst = abs(has - wanted).argmax()
            raise (key / "starts" / "list" / int(start)).error(
                f"has {text} = {has[worst]:.10g}, but the model's [totals] make it {wanted[worst]:.10g}. "
                "Change the start."
            )


def _at_first_point(survey: Survey, total: Total) -> tuple[str, float]:
    point = {id: np.ravel(row)[0] for id, row in survey.values.items()}
    *weights, value = (float(f"{v:.12g}") for v in evaluate([*total.weights.values(), total.value], point))
    return show(Total(dict(zip(total.weights, map(number, weights), strict=True)), ZERO).sum), value


def choices(survey: Survey) -> Iterator[str]:
    """What a run decides for the user about totals that the model does not declare."""
    for total in survey.undeclared + survey.simplices:
        text, value = _at_first_point(survey, total)
        line = f'\n  [totals]\n  "{text}" = {numeral(value)}'
        if not total.always:
            if survey.start_list is None:
                yield f"The rates keep {text} at 1, so the starts are put there. The model can say so:{line}"
            elif off := int((~survey.lie_on(total)).sum()):
                yield f"The rates keep {text} at 1, but {off:,} listed starts are off it, and may drift."
        elif survey.start_list is None:
            whose = "a total of 1" if value == 1 else "the total of the box's centre"
            whose = "the total of the initial values" if survey.initial_total(total.weights) else whose
            varies = "; these are the first point's numbers" * bool(
                names([*total.weights.values(), total.value])
            )
            remedy = f"To change it, add this to the model (as TOML: see ecosweep convert){varies}:{line}"
            yield f"The rates keep {text}, so the starts are put on {whose}. {remedy}"


def notes(survey: Survey) -> Iterator[str]:
    for total in survey.undeclared if survey.start_list is not None else ():
        yield f"The rates keep {_at_first_point(survey, total)[0]}. Each listed start keeps its own total."
    if survey.counters:
        yield f"No verdict rests on what only counts: {listed(survey.counters)}."

"""A model as data: lists of operations, which `web/program.js` interprets."""

import json
from collections.abc import Sequence
from typing import Any

from ecosweep.explorer.names import shown
from ecosweep.language.algebra import ZERO
from ecosweep.language.expressions import Expr, name, walk
from ecosweep.structure.jumps import log_jump
from ecosweep.structure.restoring import restored_log_rates, restoring_rate
from ecosweep.structure.trials import depending
from ecosweep.studies.study import Study, equations_text, survey_of


def program(
    roots: Sequence[Expr], parameters: Sequence[str], variables: Sequence[str] = ()
) -> dict[str, Any]:
    """Each value has a number: first the parameters and the variables, then the constants, then the steps.

    The first `once` steps depend on no variable.
    """
    nodes, moving = list(walk(roots)), depending(roots, variables)
    constants = [node for node in nodes if node.op == "number"]
    steps = sorted((node for node in nodes if node.args), key=moving.__contains__)
    place = {node: i for i, node in enumerate([*map(name, (*parameters, *variables)), *constants, *steps])}
    return {
        "variables": len(variables),
        # As text, since JSON has no infinity.
        "constants": [json.dumps(node.value) for node in constants],
        "steps": [[node.op, *(place[arg] for arg in node.args)] for node in steps],
        "once": sum(node not in moving for node in steps),
        "results": [place[root] for root in roots],
    }


def described(study: Study) -> dict[str, Any]:
    """With the equations that `Model.trajectory` integrates: in logarithms, and held on fragile totals."""
    model, survey, parameters = study.model, survey_of(study), list(study.parameters)
    fragile = [
        total
        for total in survey.declared + survey.simplices
        if not total.always and survey.lie_on(total).all()
    ]
    # Its further states are what each upper limit leaves, so that an orbit can come near one and return.
    whole = survey.extended(fragile, counters=True)
    rests = {edge.rest: edge.remainder for edge in survey.edges}
    pull, variables = restoring_rate(whole), ["t", *whole.states]
    box = [end for state in whole.states.values() for end in state.starts]
    labels = {id: shown(id, **model.labels.get(id, {})) for id in (*model.states, *model.quantities)}
    return {
        "text": equations_text(study),
        "states": [{"label": labels[id], "kind": state.kind} for id, state in model.states.items()],
        "logged": [state.is_population for state in whole.states.values()],
        "totals": bool(survey.totals),
        "rates": program(restored_log_rates(whole, pull), parameters, variables),
        "discrete": model.discrete,
        "jumps": [program(log_jump(whole, pulse, pull), parameters, variables) for pulse in whole.pulses],
        "pulses": program([pulse.at for pulse in whole.pulses], parameters),
        "lift": program([rests.get(id, name(id)) for id in whole.states], parameters, list(model.states)),
        "box": program(box, parameters),
        "period": program([model.forcing_period or ZERO], parameters),
        "quantities": program(list(model.quantities.values()), parameters),
        "quantityLabels": [labels[id] for id in model.quantities],
    }

"""How an attractor answers a disturbance: how fast it returns, how far it first strays, and what tips it."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecokernels.codes import Kind
from ecosweep.dynamics.steady_states import TRACE
from ecosweep.language.algebra import ONE
from ecosweep.language.derivatives import Program, gradient
from ecosweep.language.equations import landing
from ecosweep.queries import attractors, grid, shocks
from ecosweep.queries.attractors import MOVING, Attractor
from ecosweep.queries.flow import Flow
from ecosweep.running.stages import stage

#: A Jacobian that changes by more than this share with the proportions of the lost populations is none.
SINGULAR = 1e-6


def resilience(ds: xr.Dataset) -> xr.Dataset:
    attractors.require_whole(ds, "resilience")
    used = grid.used(ds)
    parts = {
        "return_time": return_time(ds).transpose(*used.dims).compute(),
        "reactivity": reactivity(ds, used),
        "critical_shock": critical_shock(ds, used),
    }
    return grid.answers(
        {
            name: part.drop_attrs().assign_attrs(long_name=name.replace("_", " ")).assign_coords(used.coords)
            for name, part in parts.items()
        }
    )


def return_time(ds: xr.Dataset) -> xr.DataArray:
    """Along a torus or a chaotic attractor a disturbance never fades."""
    fades = grid.used(ds) & (ds["exponent"] < 0) & (ds["kind"] & (Kind.TORUS | Kind.CHAOS).value == 0)
    return -1 / ds["exponent"].where(fades)


def reactivity(ds: xr.Dataset, wanted: xr.DataArray) -> xr.DataArray:
    """Neubert and Caswell's (1997), within any totals. Under forcing there is no one Jacobian.

    A map's is the logarithm of the most that one step can amplify a disturbance (Caswell and Neubert 2005).
    """
    attractors.require_whole(ds, "reactivity")
    flow = Flow(grid.study(ds))
    states, parameters = list(flow.model.states), list(flow.model.parameters)
    model = landing(flow.model, flow.model.pulses[0]) if flow.model.discrete else flow.model
    rates = np.array([state.rate for state in model.states.values()])
    jacobian = Program([gradient(rates, states)], [*states, *parameters], {"t": 0.0})
    depths = np.linspace([1, 1, 1.5], [1, 1.5, 1], len(states)).T

    def at_rest(found: Iterator[Attractor]) -> Iterator[tuple[Attractor, float]]:
        for each in found:
            lost = flow.population & ~each.survives
            places = np.where(lost, flow.size(each.values) * TRACE**depths, np.nan_to_num(each.mean))
            with np.errstate(all="ignore"):
                (matrices,) = jacobian(
                    places, np.tile([each.values[id] for id in parameters], (len(depths), 1))
                )
                regular = np.ptp(matrices, axis=0).max() <= SINGULAR * np.abs(matrices).max() < np.inf
            if regular and (basis := shocks.free_directions(flow, each.values)).size:
                within = basis.T @ matrices[0] @ basis
                if flow.model.discrete:
                    yield each, math.log(norm) if (norm := np.linalg.norm(within, 2)) else -np.inf
                else:
                    yield each, np.linalg.eigvalsh((within + within.T) / 2)[-1]

    autonomous = not flow.forced or (flow.model.discrete and flow.model.forcing_period is ONE)
    with stage("reactivity"):
        return attractors.computed(ds, wanted & (ds["kind"] & MOVING == 0) & autonomous, at_rest)


def critical_shock(ds: xr.Dataset, wanted: xr.DataArray) -> xr.DataArray:
    attractors.require_whole(ds, "the critical shock")
    flow, axes = Flow(grid.study(ds)), grid.axes(ds)
    rivals = (ds["n_attractors"] > 1) | (ds["regime"] & Kind.DIVERGENT.value != 0)
    # An orbit without a verdict may be in another basin.
    alone = wanted & ~rivals & (ds["regime"] & Kind.UNRESOLVED.value == 0)
    total, done = int((wanted & rivals).sum()), 0

    def searched(found: Iterator[Attractor]) -> Iterator[tuple[Attractor, float]]:
        nonlocal done
        for each in found:
            with stage(f"{(done := done + 1):,} of {total:,}"):
                shock = shocks.critical_shock(flow, each)
            yield each, shock

    with stage("critical shocks"):
        found = attractors.computed(ds, wanted & rivals, searched)
    return found.where(~alone.transpose(*axes, "attractor").values, np.inf)

"""Models whose bifurcations are known, and ways to compare a table of curves with them."""

import numpy as np

import ecosweep
from ecosweep.bifurcations.curve import distance
from stored_results import blank


def model(parameters, **states):
    """Each state is (rate, low, high), or (rate, low, high, kind)."""
    tables = {
        key: {"rate": rate, "starts": [low, high], "kind": kind[0] if kind else "population"}
        for key, (rate, low, high, *kind) in states.items()
    }
    return ecosweep.Model(tables, parameters=parameters)


BUDWORM = model({"r": 0.5, "k": 10}, x=("r*x*(1 - x/k) - x^2/(1 + x^2)", 0.01, "k"))
BAZYKIN = model(
    {"alpha": 0.3, "delta": 0.2, "eps": 0.01},
    x=("x - x*y/(1 + alpha*x) - eps*x^2", 0.1, 100),
    y=("-y + x*y/(1 + alpha*x) - delta*y^2", 0.1, 20),
)
BAUTIN = model(
    {"a": 0, "b": 0},
    x=("x*(a + b*(x^2 + y^2) - (x^2 + y^2)^2) - y", -1.5, 1.5, "real"),
    y=("y*(a + b*(x^2 + y^2) - (x^2 + y^2)^2) + x", -1.5, 1.5, "real"),
)
#: Its loop is known exactly: at mu = 0 the curve y^2 = x^2 (1 - x) is invariant (Sandstede 1997).
SANDSTEDE = model(
    {"mu": 0, "a": -1},
    x=("a*x + 2*y - a*x^2", -0.2, 1.2, "real"),
    y=("2*x + a*y - 3*x^2 - 1.5*a*x*y + mu*x", -0.6, 0.6, "real"),
)
COMPETITION = model({"a": 0.5, "b": 0.5}, x=("x*(1 - x - a*y)", 0.01, 1), y=("0.7*y*(1 - y - b*x)", 0.01, 1))
TAKENS = model({"b1": 0, "b2": 0}, x=("y", -1, 1, "real"), y=("b1 + b2*x + x^2 - x*y", -1, 1, "real"))
LORENZ = model(
    {"rho": 28, "sigma": 10},
    x=("sigma*(y - x)", -20, 20, "real"),
    y=("x*(rho - z) - y", -20, 20, "real"),
    z=("x*y - 8/3*z", 0, 40, "real"),
)
SEIR = model(
    {"beta": 1, "gamma": 0.3, "sigma": 0.5, "mu": 0.1},
    S=("mu - beta*S*I - mu*S", 0.01, 1),
    E=("beta*S*I - (sigma + mu)*E", 0.01, 0.3),
    I=("sigma*E - (gamma + mu)*I", 0.01, 0.3),
)
LOTKA = model({"a": 1, "m": 1}, u=("u*(a - v)", 0.1, 2), v=("v*(u - m)", 0.1, 2))


def _study(model, points, parameters, axes):
    ranges = {
        key: {"from": low, "to": high, "points": points, "scale": scale[0] if scale else "linear"}
        for key, (low, high, *scale) in axes.items()
    }
    return ecosweep.Study(model, parameters=parameters, sweep=ranges, starts=4)


def sweep(model, points=17, *, parameters=None, **axes):
    """A small map. Each axis is (from, to), or (from, to, "log")."""
    return ecosweep.run(_study(model, points, parameters, axes))


def unswept(model, points=17, *, parameters=None, **axes):
    """The same with no point computed yet. Local curves need none, so no kernel is compiled."""
    return blank(_study(model, points, parameters, axes))


def types(curves):
    """One for each curve, in order."""
    return curves.groupby("curve")["type"].first().tolist()


def lines(curves, type):
    """The curves of one type, each as an array with a column for each axis."""
    return [rows.iloc[:, 2:].to_numpy() for _, rows in curves[curves["type"] == type].groupby("curve")]


def places(curves, type):
    """All rows of one type, in one array."""
    return curves[curves["type"] == type].iloc[:, 2:].to_numpy()


def crossings(curves, type, first):
    """The second axis wherever a curve of this type has the given value of the first."""
    found = []
    for line in lines(curves, type):
        for i in np.flatnonzero(np.diff(line[:, 0] < first)):
            (x0, y0), (x1, y1) = line[i : i + 2]
            found.append(y0 + (y1 - y0) * (first - x0) / (x1 - x0))
    return sorted(found)


def farthest(ds, exact, polylines):
    """How far the points of an exact curve lie from the polylines, at most, as a share of the window."""
    low, high = (np.array([float(end(ds[axis].values)) for axis in ds["regime"].dims]) for end in (min, max))
    shares = (np.column_stack(exact) - low) / (high - low)
    shares = shares[((shares >= 0) & (shares <= 1)).all(axis=1)]
    return np.min([distance(shares, (line - low) / (high - low)) for line in polylines], axis=0).max()

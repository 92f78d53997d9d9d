"""Published and made-up models, each with a kind of motion that the bundled ones lack."""

from ecosweep.studies.model import Model


def _real(*names):
    return dict.fromkeys(names, "real")


def allee():
    """One state. With no harvest: extinction below A, capacity above it."""
    return Model(
        {"N": "r*N*(N/A - 1)*(1 - N/K) - h*N"},
        parameters={"r": 1, "A": 25, "K": 100, "h": 0},
        starts={"N": (0, 100)},
    )


def normal_form():
    """r' = r (mu + a r^2 + b r^4), turning at the rate omega; the root is NaN left of x = -edge."""
    return Model(
        {"x": "g*x - omega*y + 1e-30*sqrt(x + edge)", "y": "g*y + omega*x"},
        definitions={"s": "x^2 + y^2", "g": "mu + a*s + b*s^2"},
        parameters={"mu": 1, "a": -1, "b": 0, "omega": 1, "edge": 1e30},
        starts={"x": (-2, 2), "y": (-2, 2)},
        kinds=_real("x", "y"),
    )


def lotka_volterra():
    """Two species. The defaults are the neutral predator and prey."""
    return Model(
        {"x": "x*(r1 - a11*x - a12*y)", "y": "y*(r2 - a21*x - a22*y)"},
        parameters={"r1": 1, "r2": -1, "a11": 0, "a12": 1, "a21": -1, "a22": 0},
        starts={"x": (0.1, 2), "y": (0.1, 2)},
    )


def competition(n):
    names = [f"x{i}" for i in range(n)]
    rates = {
        x: f"{x}*(r{i} - " + " - ".join(f"a{i}_{j}*{y}" for j, y in enumerate(names)) + ")"
        for i, x in enumerate(names)
    }
    parameters = {f"r{i}": 1 for i in range(n)}
    parameters |= {f"a{i}_{j}": float(i == j) for i in range(n) for j in range(n)}
    return Model(rates, parameters=parameters, starts=dict.fromkeys(names, (0.01, 1)))


def lorenz():
    return Model(
        {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"},
        parameters={"sigma": 10, "rho": 28, "beta": 8 / 3},
        starts={"x": (-20, 20), "y": (-20, 20), "z": (0, 50)},
        kinds=_real("x", "y", "z"),
    )


def rossler():
    return Model(
        {"x": "-y - z", "y": "x + a*y", "z": "b + z*(x - c)"},
        parameters={"a": 0.1, "b": 0.1, "c": 18},
        starts={"x": (-5, 5), "y": (-5, 5), "z": (0.01, 1)},
        kinds=_real("x", "y"),
    )


def seir():
    """The exposed and the infectious feed each other, so they can only vanish together."""
    return Model(
        {"S": "mu - beta*S*I - mu*S", "E": "beta*S*I - (sigma + mu)*E", "I": "sigma*E - (gamma + mu)*I"},
        parameters={"mu": 0.02, "beta": 2, "sigma": 1, "gamma": 0.5},
        starts={"S": (0.1, 1), "E": (0.001, 0.1), "I": (0.001, 0.1)},
    )


def van_der_pol():
    return Model(
        {"x": "y", "y": "mu*(1 - x^2)*y - x"},
        parameters={"mu": 1},
        starts={"x": (-3, 3), "y": (-3, 3)},
        kinds=_real("x", "y"),
    )


def forced_van_der_pol():
    return Model(
        {"x": "y", "y": "mu*(1 - x^2)*y - x + A*cos(omega*t)"},
        parameters={"mu": 1, "A": 0.3, "omega": 1.7},
        starts={"x": (-3, 3), "y": (-3, 3)},
        kinds=_real("x", "y"),
        forcing_period="2*pi/omega",
    )


def measles(susceptible, infected):
    """A seasonal SEIR model with the rates of Olsen and Schaffer (1990), and these ranges of starts."""
    return Model(
        {"S": ".02 - cases - .02*S", "E": "cases - 35.86*E", "I": "35.84*E - 100.02*I"},
        definitions={"cases": "b*(1 + e*cos(2*pi*t))*S*I"},
        parameters={"b": 1800, "e": 0.28},
        starts={"S": susceptible, "E": infected, "I": infected},
        forcing_period=1,
    )


def seasonal_predation():
    """Rinaldi, Muratori and Kuznetsov (1993), with a seasonal growth rate."""
    return Model(
        {"x": "r*(1 + eps*sin(2*pi*t))*x*(1 - x/K) - f*y", "y": "e*f*y - d*y"},
        definitions={"f": "a*x/(b + x)"},
        parameters={"r": 6.283, "K": 1, "a": 12.566, "b": 0.3, "e": 1, "d": 6.283, "eps": 0.3},
        starts={"x": (0.05, 1), "y": (0.05, 1)},
        forcing_period=1,
    )

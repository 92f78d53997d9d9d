import math
import random

import pytest

from ecosweep import InputError, Model
from ecosweep.language.expressions import evaluate
from ecosweep.language.parser import parse
from ecosweep.language.printer import show
from ecosweep.messages.keys import Key

KEY = Key("test", "rate")


def value(text, **names):
    return float(evaluate([parse(text, KEY)], names)[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("8/2/2", 2),
        ("1 - 2 - 3", -4),
        ("2*-3", -6),
        ("1 + 2 < 4", 1),
        ("1.e1 + .5 + 1E-1", 10.6),
        ("3 − 2×2", -1),
        ("1e−2", 0.01),
        ("3² + 2⁻¹", 9.5),
        ("heav(0) + heav(-1)", 1),
        ("max(1, 5, 3) - min(2, 4)", 3),
        ("where(0, 1, 2)", 2),
        ("mod(-1, 3)", 2),
        ("ln(exp(2)) + pow(2, 3)", 10),
        ("cos(pi)", -1),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("r*(1 - N", r'lacks a "\)"'),
        ("2N", "lacks an operator"),
        ("r(1 - N)", r"A product needs a \*"),
        ("N +", "stops short"),
        ("1,5*N", "Decimals take a point"),
        ("np.exp(N)", "without a prefix"),
        ("epx(N)", 'Did you mean "exp"'),
        ("exp(1, 2)", "takes 1"),
        ("0 < N < 1", "chains two comparisons"),
        ("1e999", "below 1.8e308"),
        ("__import__('os')", "not a function"),
    ],
)
def test_broken(text, message):
    with pytest.raises(InputError, match=f"test: rate .*{message}"):
        parse(text, KEY)


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "2.0", "0.5", "3.0"])
    a, b = (random_expression(rng, rng.randrange(depth)) for _ in range(2))
    forms = [f"{a} {op} {b}" for op in ("+", "-", "*", "/", "**")]
    return rng.choice([*forms, f"-{a}", f"({a})", f"({a} - {b})", f"sin({a})", f"max({a}, {b})"])


def test_random_expressions_mean_what_they_do_in_python_and_print_back():
    rng, compared = random.Random(0), 0
    for _ in range(2000):
        text = random_expression(rng, 6)
        graph = parse(text, KEY)
        assert parse(show(graph), KEY) is graph, text
        try:
            expected = eval(text, {"sin": math.sin, "max": max, "x": 1.3, "y": 0.7})
        except (ArithmeticError, TypeError):
            continue
        if isinstance(expected, float) and math.isfinite(found := value(text, x=1.3, y=0.7)):
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-9), text
            compared += 1
    assert compared > 1500


@pytest.mark.parametrize(
    "id", ["gamma", "beta", "lambda", "e", "E", "I", "N", "S", "ν", "if", "ln", "model", "nan"]
)
def test_a_name_is_the_users_own(id, rates):
    model = Model({"x": f"{id}*x"}, parameters={id: 3}, starts={"x": (0, 1)})
    assert rates(model, x=2) == [6]


def test_the_micro_sign_is_mu(rates):
    model = Model({"x": "\u00b5*x"}, parameters={"\u03bc": 3}, starts={"x": (0, 1)})
    assert rates(model, x=2) == [6]

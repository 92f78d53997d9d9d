"""Random valid input means what it was written to mean. Each is made beside its value, in plain Python."""

import io
import math
import os
import random
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ecosweep import InputError, Model
from ecosweep.formats.tables import read_table
from ecosweep.messages.keys import Names

# More rounds for a longer hunt: ECOSWEEP_ROUNDS=20000 pytest tests/studies/test_meanings.py
ROUNDS = int(os.environ.get("ECOSWEEP_ROUNDS", 300))


class Formula(NamedTuple):
    value: float
    toml: str
    ode: str
    mathml: str


#: The function; its spelling in a model file and in XPPAUT; and its MathML, within an <apply>.
FORMS = [
    (lambda a, b: a + b, "{0} + {1}", "{0}+{1}", "<plus/>{0}{1}"),
    (lambda a, b: a - b, "{0} − {1}", "{0}-{1}", "<minus/>{0}{1}"),
    (lambda a: -a, "-{0}", "-{0}", "<minus/>{0}"),
    (lambda a, b, c: a * b * c, "{0}*{1}×{2}", "{0}*{1}*{2}", "<times/>{0}{1}{2}"),
    (lambda a, b: a / b, "{0}/{1}", "{0}/{1}", "<divide/>{0}{1}"),
    (math.pow, "pow({0}, {1})", "{0}**{1}", "<power/>{0}{1}"),
    (lambda a: math.pow(a, 1 / 3), "{0}^(1/3)", "{0}^(1/3)", "<root/><degree><cn>3</cn></degree>{0}"),
    (math.log, "log({0})/ln({1})", "LOG({0})/ln({1})", "<log/><logbase>{1}</logbase>{0}"),
    (math.log10, "log10({0})", "log10({0})", "<log/>{0}"),
    (lambda a: 1 / math.cosh(a), "1/cosh({0})", "1/cosh({0})", "<sech/>{0}"),
    (math.floor, "floor({0})", "flr({0})", "<floor/>{0}"),
    (math.fmod, "sign({0})*mod(abs({0}), abs({1}))", "sign({0})*mod(abs({0}),abs({1}))", "<rem/>{0}{1}"),
    (min, "min({0}, {1}, {2})", "min({0},min({1},{2}))", "<min/>{0}{1}{2}"),
    (lambda a, b, c: a < b < c, "({0} < {1})*({1} < {2})", "{0}<{1}&{1}<{2}", "<lt/>{0}{1}{2}"),
    (lambda a, b: bool(a or b), "max({0} != 0, {1} ≠ 0)", "{0}|{1}", "<or/>{0}{1}"),
    (lambda a: not a, "{0} == 0", "not({0})", "<not/>{0}"),
    (lambda a, b: a - 2 * b, "{0} - 2*{1}", "F({0},{1})", "<ci>f</ci>{0}{1}"),
    (
        lambda a, b, c: b if a else c,
        "where({0}, {1}, {2})",
        "if({0})then({1})else({2})",
        "<plus/><piecewise><piece>{1}{0}</piece><otherwise>{2}</otherwise></piecewise>",
    ),
]
LEAVES = [
    Formula(1.37, "x", "X", "<ci> x </ci>"),
    Formula(-0.61, "y", "y", "<ci>y</ci>"),
    Formula(0, "0", "0", "<false/>"),
    Formula(3, "3.", "3", "<cn type='integer'>3</cn>"),
    Formula(0.25, "25e-2", ".25", "<cn type='e-notation'>25<sep/>-2</cn>"),
    Formula(-1.75, "(-7/4)", "(-7/4)", "<cn type='rational'>-7<sep/>4</cn>"),
]
SBML = """<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>
<listOfFunctionDefinitions><functionDefinition id="f"><math {ns}><lambda>
  <bvar><ci>y</ci></bvar><bvar><ci>x</ci></bvar>
  <apply><minus/><ci>y</ci><apply><times/><cn>2</cn><ci>x</ci></apply></apply>
</lambda></math></functionDefinition></listOfFunctionDefinitions>
<listOfParameters><parameter id="x" value="1.37" constant="true"/><parameter id="y" value="-0.61"
  constant="true"/>{states}</listOfParameters><listOfRules>{rules}</listOfRules></model></sbml>"""


def formula(rng, depth):
    while depth:
        function, toml, ode, mathml = rng.choice(FORMS)
        args = [formula(rng, rng.randrange(depth)) for n in range(3) if f"{{{n}}}" in toml]
        values, tomls, odes, mathmls = zip(*args, strict=True)
        try:
            # A last digit must not decide a switch, nor be all that is left of a difference.
            value = float(function(*values))
            nudged = function(
                *(x * (1 + 1e-9 * rng.choice([-n, n]) * (x % 1 != 0)) for n, x in enumerate(values, 1))
            )
        except (ArithmeticError, ValueError):
            continue
        if abs(value) < 1e6 and math.isclose(value, nudged, rel_tol=1e-6):
            texts = f"({toml.format(*tomls)})", f"({ode.format(*odes)})"
            return Formula(value, *texts, f"<apply>{mathml.format(*mathmls)}</apply>")
    return rng.choice(LEAVES)


def as_toml(formulas):
    states = (f'z{n} = {{ rate = "{x.toml}", starts = [0, 1] }}\n' for n, x in enumerate(formulas))
    return "[parameters]\nx = 1.37\ny = -0.61\n[states]\n" + "".join(states)


def as_ode(formulas):
    return "par x=1.37 Y=-.61\nf(y,x)=y-2*x\n" + "".join(f"z{n}'={x.ode}\n" for n, x in enumerate(formulas))


def as_xml(formulas):
    ns = 'xmlns="http://www.w3.org/1998/Math/MathML"'
    rule = '<rateRule variable="z{}"><math {}>{}</math></rateRule>'
    states = (f'<parameter id="z{n}" value="0" constant="false"/>' for n in range(len(formulas)))
    rules = (rule.format(n, ns, x.mathml) for n, x in enumerate(formulas))
    return SBML.format(ns=ns, states="".join(states), rules="".join(rules))


@pytest.mark.parametrize("writer", [as_toml, as_ode, as_xml])
def test_formulas(write, rates, writer):
    rng = random.Random(0)
    for _ in range(ROUNDS // 30):
        formulas = [formula(rng, 4) for _ in range(30)]
        model = Model.load(write(f"m.{writer.__name__[3:]}", writer(formulas)))
        for found, each in zip(rates(model), formulas, strict=True):
            assert found == pytest.approx(each.value, rel=1e-6, abs=1e-12), each


#: One entry is called as a letter is, one index is a part of another, and one only counts.
INDICES = {"all": ["hare", "k", "lynx"], "hunters": ["lynx", "hare"], "three": ["1", "2", "3"]}
V, M = np.array([0.3, 0.7, 1.9]), np.array([[1, 0.5, -2], [3, 1.5, 0.25], [7, 4, 0.1]])


def indexed(rng, letters, depth):
    """Its text, and its value as a function of what each letter stands at: an entry's name."""

    def place(label):
        return int(label) - 1 if label.isdigit() else INDICES["all"].index(label)

    def subscript():
        i = rng.choice(list(letters))
        return rng.choice(
            [
                *[(i, lambda at: place(at[i]))] * 6,
                ("lynx", lambda at: 2),
                ("2", lambda at: 1),
                (f"mod({i}, 3) + 1", lambda at: (place(at[i]) + 1) % 3),
            ]
        )

    if not depth:
        (s, first), (t, second), (i, j) = subscript(), subscript(), rng.choices(list(letters), k=2)
        is_comparable = "three" not in (letters[i], letters[j])
        return rng.choice(
            [
                (f"V[{s}]", lambda at: V[first(at)]),
                (f"M[{s}, {t}]", lambda at: M[first(at), second(at)]),
                (f"({i} != {j})", lambda at: float(at[i] != at[j])) if is_comparable else ("0", lambda at: 0),
                ("hunters", lambda at: 2),
            ]
        )
    if rng.random() < 0.4 and (free := [id for id in "jjjlllk" if id not in letters]):
        j, index = rng.choice(free), rng.choice(list(INDICES))
        text, body = indexed(rng, letters | {j: index}, depth - 1)
        return f"sum({j} in {index}, {text})", lambda at: sum(body(at | {j: x}) for x in INDICES[index])
    (s, a), (t, b) = (indexed(rng, letters, rng.randrange(depth)) for _ in range(2))
    return rng.choice(
        [
            (f"({s} - {t})", lambda at: a(at) - b(at)),
            (f"{s}*{t}", lambda at: a(at) * b(at)),
            (f"where({s} > 0.45, {t}, 1)", lambda at: b(at) if a(at) > 0.45 else 1),
        ]
    )


def test_sums_and_subscripts(rates):
    rng, read = random.Random(0), 0
    for _ in range(ROUNDS):
        text, value = indexed(rng, {"i": "all"}, 4)
        try:
            model = Model(
                {"N[i in all]": text},
                indices=INDICES | {"three": 3},
                parameters={"V": V, "M": M},
                quantities={"first": "sum(j in all, V[j]*M[j, j])"},
                starts={"N": (0, 1)},
            )
        except InputError as error:
            assert any(cause in str(error) for cause in ("Take another letter", "differently")), text
        else:
            assert rates(model) == pytest.approx([value({"i": x}) for x in INDICES["all"]]), text
            read += 1
    assert read > ROUNDS / 2


def written(frame, rng, header, index, corners=(None,)):
    """As pandas, R, NumPy or a spreadsheet would save it."""
    separator, mark = rng.choice([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")])
    digits = rng.choice([None, "%g", "%.2f", "%.6e"])
    if not header and not index and mark == "." and rng.random() < 0.5:
        np.savetxt(
            text := io.StringIO(), frame, digits or "%8.2f", separator, header=rng.choice(["", "A, 2020"])
        )
        return text.getvalue()
    corner = rng.choice(corners) if separator != " " else False
    text = frame.to_csv(
        sep=separator, decimal=mark, float_format=digits, header=header, index=index, index_label=corner
    )
    return rng.choice(["", "", "\ufeff", "\n"]) + text.replace("\n", rng.choice(["\n", "\r\n"]))


def random_frame(rng, shape):
    """Small whole numbers are the hard case: they look like a header, or like the rows' numbers."""
    pool = rng.choice([[0, 1], [0, 1, 2, 3], [0, 1, -1, 0.5], [1.25, -0.75, 20, 300.5]])
    return pd.DataFrame(np.reshape(rng.choices(pool, k=math.prod(shape)), shape).astype(float))


def test_matrices_and_vectors(write):
    rng, read = random.Random(0), 0
    for _ in range(ROUNDS):
        size, is_vector = rng.randint(1, 4), rng.random() < 0.4
        frame = random_frame(rng, rng.choice([(size, 1), (1, size)]) if is_vector else (size, size))
        names, values = ["hare", "vole", "lynx", "owl"][:size], frame.to_numpy()
        if (labels := rng.choice(["names", "R", "pandas"])) == "R":
            frame = frame.rename(index=lambda n: n + 1, columns=lambda n: f"V{n + 1}")
        header, index = rng.choice(list(product([True, False], repeat=2)))
        if labels == "names":
            frame.index, frame.columns = (names if n == size else ["r"] for n in frame.shape)
            if header and index:
                frame = frame.iloc[tuple(rng.sample(range(n), n) for n in frame.shape)]
        text = written(frame, rng, header, index, (None, "name", False))
        try:
            model = Model(
                {"N[i]": "A[i]" if is_vector else "sum(j in species, A[i, j])"},
                indices={"species": names},
                parameters={"A": write("A.csv", text)},
                starts={"N": (0, 1)},
            )
        except InputError as error:
            assert "A.csv" in str(error)
        else:
            assert list(model.parameters.values()) == values.ravel().tolist(), text
            read += 1
    assert read > 0.8 * ROUNDS


def test_tables_of_points(write):
    rng, read = random.Random(0), 0
    for _ in range(ROUNDS):
        ids = rng.sample(["K", "m", "e", "ν", "X"], rng.randint(1, 3))
        frame = random_frame(rng, (rng.randint(1, 4), len(ids))).set_axis(ids, axis=1)
        expected = frame.to_dict("list")
        if rng.random() < 0.3:
            sites = rng.choices(["north", "Lake 2", "a, b", "c;d"], k=len(frame))
            frame.insert(rng.randint(0, len(ids)), "site", sites)
        frame.index += rng.randint(0, 1)
        text = written(frame, rng, True, rng.random() < 0.5)
        try:
            table = read_table(write("points.csv", text), Names("parameter", ["K", "m", "e", "ν", "X"]))
        except InputError as error:
            assert "points.csv" in str(error)
        else:
            assert {id: x.tolist() for id, x in table.items() if x.dtype == float} == expected, text
            read += 1
    assert read > 0.8 * ROUNDS

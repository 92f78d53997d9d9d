"""SBML files, against rates and solutions worked out by hand."""

import contextlib
import math
import os
import random
import subprocess
from xml.dom import minidom

import libsbml
import numpy as np
import pytest

from ecosweep import InputError, Model, Study
from ecosweep.cli import main
from ecosweep.formats import bundled, sbml
from ecosweep.language.expressions import evaluate
from stored_results import FILES

CORE = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def species(id, value="initialConcentration='1'", amount=False, boundary=False):
    flags = f"hasOnlySubstanceUnits='{amount:d}' boundaryCondition='{boundary:d}' constant='0'"
    return "Species", f"<species id='{id}' compartment='cell' {value} {flags}/>"


def parameter(id, value=1):
    return "Parameters", f"<parameter id='{id}' value='{value}' constant='false'/>"


def rule(kind, id, formula):
    return "Rules", f"<{kind}Rule variable='{id}'>{mathml(formula)}</{kind}Rule>"


def function(id, formula):
    return "FunctionDefinitions", f"<functionDefinition id='{id}'>{mathml(formula)}</functionDefinition>"


def initial(id, formula):
    return "InitialAssignments", f"<initialAssignment symbol='{id}'>{mathml(formula)}</initialAssignment>"


def reaction(id, changes, law, **local):
    sides = ""
    for side, sign in (("Reactants", -1), ("Products", 1)):
        reference = "<speciesReference species='{}' stoichiometry='{}' constant='true'/>"
        references = "".join(reference.format(x, abs(n)) for x, n in changes.items() if n * sign > 0)
        sides += f"<listOf{side}>{references}</listOf{side}>"
    values = "".join(f"<localParameter id='{x}' value='{value}'/>" for x, value in local.items())
    law = f"<kineticLaw>{mathml(law)}<listOfLocalParameters>{values}</listOfLocalParameters></kineticLaw>"
    return "Reactions", f"<reaction id='{id}' reversible='false'>{sides}{law}</reaction>"


def document(*parts, size=2):
    lists = {"Compartments": f"<compartment id='cell' size='{size}' constant='false'/>"}
    for name, text in parts:
        lists[name] = lists.get(name, "") + text
    body = "\n".join(f"<listOf{name}>{text}</listOf{name}>" for name, text in lists.items())
    return f"<sbml {CORE}><model id='m' name='Mine'>{body}</model></sbml>"


DECAY = species("N"), reaction("death", {"N": -1}, "cell*k*N", k=0.5)


@pytest.fixture
def load(write):
    return lambda *parts, **keys: Model.load(write("m.xml", document(*parts, **keys)))


def starts(model):
    return evaluate([state.initial for state in model.states.values()], model.parameters)


def test_reactions_change_amounts_and_states_are_concentrations(load, rates):
    model = load(
        species("A", "initialAmount='6'"),
        species("B", amount=True),
        species("food", "initialConcentration='7'", boundary=True),
        parameter("k", 100),
        reaction("eat", {"A": -2, "food": -1, "B": 3}, "k*A*food", k=0.5),
    )
    assert model.parameters == {"food": 7, "k": 100, "cell": 2, "eat_k": 0.5}
    assert starts(model) == [3, 2]
    np.testing.assert_allclose(rates(model, A=4, B=1), [-2 * 14 / 2, 3 * 14])


def test_rules_functions_and_initial_assignments(load, rates):
    model = load(
        function("holling", "lambda(t, h, t/(h + t))"),
        *(parameter(id, 3) for id in ("x", "f", "K", "half")),
        rule("rate", "x", "f - x"),
        rule("assignment", "f", "holling(x, half)"),
        initial("half", "K/2"),
        initial("x", "2*half + 1"),
    )
    assert starts(model) == [4]
    np.testing.assert_allclose(rates(model, x=1, K=8), [1 / 5 - 1])


def test_a_growing_compartment_dilutes(load, rates):
    model = load(*DECAY, rule("rate", "cell", "0.25*cell"))
    np.testing.assert_allclose(rates(model, N=4, cell=8), [-0.5 * 4 - 0.25 * 4, 2])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("log(2, x) + log10(x) + ln(x)", math.log2(5) + math.log10(5) + math.log(5)),
        ("root(3, x)*sec(x)", 5 ** (1 / 3) / math.cos(5)),
        ("arcsinh(-x) + arccoth(x)", math.asinh(-5) + math.atanh(0.2)),
        ("factorial(x)", 120),
        ("rem(-x, 3) + 10*quotient(-x, 3)", -12),
        ("piecewise(1, x < 2, 2, 4 < x < 6, 3)", 2),
        ("piecewise(1, xor(x > 1, x > 2, x > 3) && !(x == 4), 0)", 1),
    ],
)
def test_mathml(load, rates, formula, expected):
    assert rates(load(parameter("x", 5), rule("rate", "x", formula)), x=5)[0] == pytest.approx(expected)


def test_level_2(write, rates):
    text = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
      <listOfCompartments><compartment id="c" size="4"/></listOfCompartments>
      <listOfSpecies><species id="N" compartment="c" initialAmount="2"/></listOfSpecies>
      <listOfReactions><reaction id="birth"><listOfProducts><speciesReference species="N">
        <stoichiometryMath>{mathml("1 + 2")}</stoichiometryMath></speciesReference></listOfProducts>
        <kineticLaw>{mathml("b*N")}<listOfParameters><parameter id="b" value="5"/></listOfParameters>
      </kineticLaw></reaction></listOfReactions></model></sbml>"""
    model = Model.load(write("m.sbml", text))
    assert (starts(model), rates(model, N=8)) == ([0.5], [3 * 5 * 8 / 4])
    assert "birth_b" in model.parameters


def test_periodic_time_is_forcing(load):
    model = load(parameter("x"), parameter("w", 4), rule("rate", "x", "sin(w*time) - x"))
    assert evaluate([model.forcing_period], {"w": 8.0})[0] == pytest.approx(math.pi / 4)


@pytest.mark.parametrize("phase", ["time*c - floor(time*c/(T*c))*T*c", "T*c*(time/T - floor(time/T))"])
def test_a_remainder_that_is_spelt_out_is_periodic(load, rates, phase):
    model = load(parameter("x"), parameter("T", 7), parameter("c", 3), rule("rate", "x", f"{phase} - x"))
    assert evaluate([model.forcing_period], model.parameters)[0] == pytest.approx(7)
    assert rates(model, x=0, t=9) == pytest.approx([6])


def test_long_and_reserved_ids(load, capsys):
    long = "N" * 200
    model = load(
        species(long),
        parameter("t"),
        reaction("r" * 200, {long: -1}, f"t*{long}*{'k' * 200}", **{"k" * 200: 1}),
    )
    assert list(model.states) == [long]
    assert "t_" in model.parameters
    assert '"t" is taken, and is called t_' in capsys.readouterr().err


def test_starts_may_leave_states_out(load):
    model = load(*DECAY, species("P", "initialConcentration='3'"), reaction("loss", {"P": -1}, "cell*P"))
    np.testing.assert_allclose(model.trajectory({"N": 4}, [0, 2])[-1], [4 / math.e, 3 / math.e**2], rtol=1e-8)
    study = Study(model, starts=[{}, {"P": 5}])
    assert study.start_list.tolist() == [[1, 3], [1, 5]]
    assert Study.from_dict(study.to_dict()) == study


def test_an_initial_value_that_is_swept_must_be_given(load):
    model = load(*DECAY, parameter("N0"), initial("N", "N0"))
    assert Study(model, parameters={"N0": 7}, starts=[{}]).start_list.tolist() == [[7]]
    with pytest.raises(InputError, match=r"starts.list\[0\].N is missing"):
        Study(model, sweep={"N0": [1, 2]}, starts=[{}])


def test_check_shows_the_kinds_the_box_and_the_total(write, capsys):
    parts = (
        species("S", "initialConcentration='90'"),
        species("I", "initialConcentration='10'"),
        parameter("v", -1),
    )
    flows = reaction("in", {"S": -1, "I": 1}, "S*I/100"), reaction("out", {"S": 1, "I": -1}, "I/2")
    path = write("sis.xml", document(*parts, *flows, rule("rate", "v", "-I - v")))
    assert main(["check", str(path), "--quick"]) == 0
    text = capsys.readouterr().out
    assert "I: population (it can die out), starts in [" in text
    assert "v: real" in text
    assert '"S + I" = 100' in text


def test_the_box_holds_growth_that_comes_late_but_not_growth_without_end(load):
    def top(rate):
        model = load(
            *(parameter("fast"), parameter("x", 1e-9)),
            *(rule("rate", "fast", "1e9*(2 - fast)"), rule("rate", "x", rate)),
        )
        return model.to_dict()["states"]["x"]["starts"][1]

    assert 1e9 < top("x*(1 - x/1e9)") < 1e10
    assert top("1e-9") < 1e-8


def test_the_bundled_chemostat_rests_where_growth_equals_dilution():
    # 0.4 (1 + S + S^2/4) = S
    roots = [3 - math.sqrt(5), 3 + math.sqrt(5), 10]
    found = Model.load("chemostat").equilibria()
    assert Model.load("chemostat").labels["D"] == {"name": "dilution rate"}
    np.testing.assert_allclose(sorted(found.value.sel(state="S").values), roots)


EVENT = f"""<event id="cull" useValuesFromTriggerTime="true">
    <trigger initialValue="true" persistent="true">{mathml("N > 2")}</trigger></event>"""
FAST = document(*DECAY).replace("version2", "version1").replace('version="2"', 'version="1"')
DOUBLING = [function(f"f{n + 1}", f"lambda(x, f{n}(f{n}(x)))") for n in range(40)]
X, TWO = "<ci>x</ci>", "<cn>2</cn>"


def with_rate(formula):
    return document(parameter("x"), ("Rules", f"<rateRule variable='x'>{MATH.format(formula)}</rateRule>"))


REFUSED = {
    'an event \\(event "cull"': document(*DECAY, ("Events", EVENT)),
    "an algebraic rule": document(*DECAY, ("Rules", f"<algebraicRule>{mathml('N - 1')}</algebraicRule>")),
    "a fast reaction": FAST.replace("reversible=", "fast='true' reversible="),
    "a delay": document(parameter("x"), rule("rate", "x", "-delay(x, 1)")),
    '"x" has non-periodic time': document(parameter("x"), rule("rate", "x", "exp(-time) - x")),
    'package "qual"': document(*DECAY).replace(CORE, f"{CORE} {COMP.replace('comp', 'qual')}"),
    "level 1": '<sbml level="1" version="2"/>',
    'first element is "html"': "<html/>",
    "not valid XML.* at line 3": document(*DECAY).replace("<reaction", "<<reaction"),
    'uses "K", which is not defined': document(species("N"), reaction("r", {"N": 1}, "K")),
    '"K" has no value': document(species("N"), parameter("K", "NaN"), reaction("r", {"N": 1}, "K")),
    "is circular": document(*DECAY, parameter("a"), rule("assignment", "a", "a + 1")),
    "calls itself": document(function("f", "lambda(x, f(x))"), parameter("x"), rule("rate", "x", "f(x)")),
    "limit of 50,000 operations": document(
        function("f0", "lambda(x, 1 + x*x)"), *DOUBLING, parameter("x"), rule("rate", "x", "f40(x)")
    ),
    "65 states": document(*(x for n in range(65) for x in (parameter(f"x{n}"), rule("rate", f"x{n}", "1")))),
    "nested past the limit": document(("Rules", MATH.format("<apply><minus/>" * 50_000))),
    "2,000 terms": document(("Rules", MATH.format(f"<apply><plus/>{'<cn>1</cn>' * 50_000}</apply>"))),
    "nested past the limit of 400 elements, or": with_rate(
        "<apply><plus/>" * 3 + X + f"{X * 900}</apply>" * 3
    ),
    "10,001 ids": document(*(parameter(f"p{n}") for n in range(10_000))),
    '"1,5", which is no decimal number': with_rate("<cn>1,5</cn>"),
    '"1e3", which is no decimal number of the type "integer"': with_rate("<cn type='integer'>1e3</cn>"),
    '"10", which is no decimal number': with_rate("<cn base='2'>10</cn>"),
    'holds "root, ci, degree"': with_rate(f"<apply><root/>{X}<degree>{TWO}</degree></apply>"),
    'holds "otherwise, otherwise"': with_rate(f"<piecewise>{f'<otherwise>{X}</otherwise>' * 2}</piecewise>"),
    'loose text "2"': with_rate(f"<apply><times/>2 {X}</apply>"),
    'element "reaction" of the namespace': document(*DECAY).replace("<reaction", "<reaction xmlns='mine'"),
    'two parameters called "k"': document(*DECAY).replace(
        "<localP", "<localParameter id='k' value='7'/><localP"
    ),
    "two arguments of one name": document(
        function("f", "lambda(a, a, a)"), parameter("x"), rule("rate", "x", "f(1, x)")
    ),
    "both an initial amount and": document(species("N", "initialAmount='1' initialConcentration='1'")),
    "2 MB": document(*DECAY) + " " * 2 * 10**6,
}


@pytest.mark.parametrize("complaint", REFUSED)
def test_refusals_name_their_cause(write, complaint):
    with pytest.raises(InputError, match=f"m.xml.*{complaint}"):
        Model.load(write("m.xml", REFUSED[complaint]))


def with_submodels(definitions):
    part = "<comp:listOfSubmodels><comp:submodel comp:id='a' comp:modelRef='m'/></comp:listOfSubmodels>"
    return f"<sbml {CORE} {COMP}><model id='top'>{part}</model>{definitions}</sbml>"


def test_submodels_are_written_out(write, rates):
    inner = document(*DECAY).partition("name='Mine'>")[2].partition("</model>")[0]
    definition = f"<comp:modelDefinition id='m'>{inner}</comp:modelDefinition>"
    text = with_submodels(f"<comp:listOfModelDefinitions>{definition}</comp:listOfModelDefinitions>")
    assert rates(Model.load(write("m.xml", text)), a__N=3) == [-1.5]


@pytest.mark.parametrize(
    ("count", "copies", "complaint"),
    [(25, 1, "levels of submodels"), (19, 2, "with its submodels written out")],
)
def test_submodels_have_limits(write, count, copies, complaint):
    def definition(id, inner):
        parts = "".join(f"<comp:submodel comp:id='s{n}' comp:modelRef='{inner}'/>" for n in range(copies))
        parts = f"<comp:listOfSubmodels>{parts}</comp:listOfSubmodels>" if inner else ""
        return f"<comp:modelDefinition id='{id}'>{parts}</comp:modelDefinition>"

    ids = ["m", *(f"m{n}" for n in range(count)), None]
    definitions = "".join(map(definition, ids, ids[1:]))
    text = with_submodels(f"<comp:listOfModelDefinitions>{definitions}</comp:listOfModelDefinitions>")
    with pytest.raises(InputError, match=complaint):
        Model.load(write("m.xml", text))


INCLUDE = "<xi:include xmlns:xi='http://www.w3.org/2001/XInclude' href='OTHER'/>"
SCHEMA = "xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance' xsi:noNamespaceSchemaLocation='OTHER'"
EXTERNAL = with_submodels(
    "<comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id='m' "
    "comp:source='OTHER'/></comp:listOfExternalModelDefinitions>",
)
#: A file that names another, and the complaint, if it is refused.
POINTING = {
    "dtd": ('<!DOCTYPE sbml SYSTEM "OTHER">' + document(*DECAY), "DOCTYPE"),
    "entity": ('<!DOCTYPE sbml [<!ENTITY e SYSTEM "OTHER">]>' + document(("Rules", "&e;")), "DOCTYPE"),
    "parameter entity": ('<!DOCTYPE sbml [<!ENTITY % e SYSTEM "OTHER">%e;]>' + document(*DECAY), "DOCTYPE"),
    "submodel": (EXTERNAL, "an external model"),
    "optional submodel": (EXTERNAL.replace('required="true"', 'required="false"'), "must be 'true'"),
    "include": (document(*DECAY, ("Reactions", INCLUDE)), "an XInclude"),
    "include in notes": (document(*DECAY).replace("<model", f"<notes>{INCLUDE}</notes><model"), None),
    "schema": (document(*DECAY).replace(CORE, f"{CORE} {SCHEMA}"), None),
    "stylesheet": ('<?xml-stylesheet href="OTHER"?>' + document(*DECAY), None),
}


@pytest.mark.parametrize("scheme", ["", "file://"])
@pytest.mark.parametrize("way", POINTING)
def test_no_other_file_is_opened(write, tmp_path, way, scheme):
    """The other file is a pipe, whose writer leaves a mark once anything opens it."""
    (text, complaint), other, mark = POINTING[way], tmp_path / "other.xml", tmp_path / "opened"
    os.mkfifo(other)
    writer = subprocess.Popen(["sh", "-c", "exec 3>other.xml; : >opened"], cwd=tmp_path)
    try:
        with pytest.raises(InputError, match=complaint) if complaint else contextlib.nullcontext():
            Model.load(write("m.xml", text.replace("OTHER", f"{scheme}{other}")))
        assert not mark.exists()
        other.read_bytes()
        assert mark.exists()
    finally:
        writer.kill()
        writer.wait()


@pytest.mark.filterwarnings("error")
def test_a_mangled_file_gives_a_study_or_a_clean_error(write):
    """Elements and values change places, so that the XML stays well formed and the reader is reached."""
    rounds, rng, read = int(os.environ.get("ECOSWEEP_ROUNDS", 60)), random.Random(0), 0
    text = document(
        function("f", "lambda(u, piecewise(u/(1 + u), u > 0, 0))"),
        *(species("P", "initialAmount='2'", amount=True), parameter("x"), parameter("y"), *DECAY),
        *(
            rule("rate", "x", "sin(time) - x + rateOf(N)"),
            rule("assignment", "y", "f(N)^2"),
            initial("x", "y"),
        ),
        reaction("eat", {"N": -1, "P": 2}, "a*y*P", a=3),
    )
    values = ["", "0", "-1", "1e308", "INF", "NaN", "true", "N", "x", "y", "f", "cell", "eat", "t", "é"]
    for _ in range(rounds):
        tree = minidom.parseString(text)
        for _ in range(rng.choice([1, 1, 2])):
            one, other = rng.sample(tree.getElementsByTagName("*")[2:], 2)
            if one.attributes and rng.random() < 0.7:
                one.setAttribute(rng.choice(list(one.attributes.keys())), rng.choice(values))
            elif one.tagName in ("ci", "cn"):
                one.firstChild.data = rng.choice(values)
            elif rng.random() < 0.5:
                one.parentNode.removeChild(one)
            else:
                one.parentNode.replaceChild(other.cloneNode(True), one)
        try:
            study = Study.load(write("m.xml", tree.toxml()))
        except InputError as error:
            assert "m.xml" in str(error)
        else:
            assert Study.from_dict(study.to_dict()) == study
            read += 1
    assert 0.05 < read / rounds < 0.9


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(sbml, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"ecosweep\[sbml\]"):
        Model.load("chemostat")


@pytest.mark.parametrize("name", bundled.models())
def test_convert_writes_the_same_model(name, tmp_path):
    assert main(["convert", name, "--out", str(tmp_path / "m.toml")]) == 0
    assert Model.load(tmp_path / "m.toml") == Model.load(name)


def test_convert_prints_an_xppaut_file(write, capsys):
    path = write("m.ode", '# A "quoted" \\ title\npar ν=1e-9\nx\'=ν*x*(1-x)\n')
    assert main(["convert", str(path)]) == 0
    text = capsys.readouterr().out
    assert "#   x: population" in text
    assert Model.load(write("m.toml", text)) == Model.load(path)


def test_convert_does_not_write_over_its_source(write, capsys):
    path = write("m.xml", document(*DECAY))
    assert main(["convert", str(path), "--out", str(path)]) == 2
    assert path.read_text() == document(*DECAY)
    assert ".toml" in capsys.readouterr().err


def test_a_fixed_species_keeps_what_was_given_as_its_compartment_changes(load, rates):
    model = Model.load(FILES / "fixed-amount.xml")
    volumes = np.array([2, 4, 8])
    assert rates(model, X=0, V=volumes)[0] == pytest.approx(6 / volumes) and rates(model, X=0, B=5) == [5]
    fixed = species("B", "initialConcentration='3'", amount=True, boundary=True)
    model = load(fixed, parameter("x"), parameter("y"), rule("rate", "x", "y - x"), initial("y", "B"))
    assert rates(model, x=0, cell=volumes)[0] == pytest.approx(3 * volumes)

"""Files that the real `xppaut` runs must mean the same here."""

import math

import numpy as np
import pytest

from ecosweep import InputError, Model, Study, registry


@pytest.fixture
def both(write, rates, xppaut):
    """The rates at the start, by XPPAUT's first Euler step, and ours. States start at zero unless given."""

    def both(text, ending="done", name="m.ode", **start):
        path = write(name, f"{text}\n@ meth=euler,dt=1,total=1,bound=1e30\n{ending}\n")
        model = Model.load(path)
        first, second = xppaut(path)[:, : len(model.states)]
        ours = rates(model, **dict.fromkeys(model.states, 0.0) | start)
        assert ours == pytest.approx(second - first, rel=1e-6, abs=0)
        return model

    return both


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(f"x{i}'=mod({a},{b})" for i, (a, b) in enumerate([(5, -3), (-5, -3), (-6, -3), (-5, 3)])),
        "x'=mod(5,b)\ny'=f(-5,b)\nf(u,v)=mod(u,v)\npar b=-3",
        "x'=mod(5,x-3)",
        "x'=1+0/0\ny'=2+(1-1)/(2-2)",
        "x'=1+a/b\npar a=0,b=0",
        "x'=sin(x)/x-2",
        "x'=1+z/z\nnumber z=0",
        "\n".join(f"x{i}'=erfc({x})" for i, x in enumerate([-4, 0.5, 2.99, 3, 6, 9])),
        "x'=floor+ceil(1.5)+where\npar floor=3\nwhere=4\nceil(u)=flr(1+u)",
        "ceil'=2+log2\nnumber log2=1",
        "x'=a+b\npar a=2; b=3;\ninit x=0;\n;",
        "x[1..3]'=[j-2]^3+f[j-1]+10*f[j*2]+f[5]\nf[0..6]=1+[j]^2",
        "x[1..3]'=[j-2]^2+a[j]\npar a[1..3]=[j-3]",
        "x[3..1]'=[j]+shift(x3,1)\ny'=7",
        "%[2..1]\nx[j]'=[j]+[07]\n%",
        "x'=sin(t)\n@ t0=2",
        "%[1..2]\nu[j]'=a[j]+[j]\nv[j]'=-[j+1]\n%\npar a[1..2]=3\n% remark",
        "x[0..2]'=sum(0,n)of(shift(f0,i')*(i'+[j]))\nf0=2\nnumber n=2\nf1=3+x0\nf2=5",
        "x'=g(2)+sum(1,3)of(shift(a,i'))\ng(k)=shift(a,k-1)\npar a=1\n!q=7\nnumber n=9\npar b=20,c=300",
    ],
)
def test_rates(both, text):
    both(text)


def test_a_negative_step_runs_time_backwards(write, xppaut):
    path = write("m.ode", "x'=y\ny'=f-x-y\nf=sin(t)\ninit x=1\n@ dt=-0.01,total=2,t0=1\ndone\n")
    theirs = xppaut(path)
    ours = Model.load(path).trajectory({}, 0.01 * np.arange(len(theirs)))
    assert len(theirs) > 100 and ours.values == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("text", ["x[j=2..3]'=1", "x[1..2]'=[J]", "x[1..2]'=[ j]"])
def test_what_xppaut_takes_for_zero_is_refused(write, text):
    with pytest.raises(InputError, match="an array of another form"):
        Model.load(write("m.ode", text))


@pytest.mark.parametrize("ending", ["done;", "d;", "done."])
def test_endings(both, ending):
    both("x'=1", f"{ending}\nthis is never read")


def test_a_semicolon_may_end_a_formula_but_not_hide_a_parameter(write, rates):
    assert rates(Model.load(write("m.ode", "x'=a-x; # decay\na=3 ;")), x=1) == [2]
    with pytest.raises(InputError, match="plain number"):
        Model.load(write("m.ode", "x'=a-x\npar a=2;b=3"))


def test_erfc_keeps_its_digits(write, rates):
    model, places = Model.load(write("m.ode", "x'=erfc(x)\n@ total=1")), np.linspace(-6, 26, 321)
    assert rates(model, x=places)[0] == pytest.approx([*map(math.erfc, places)], rel=1e-10, abs=0)


def test_the_studys_values_decide_what_is_rewritten(write, rates):
    model = Model.load(write("m.ode", "x'=mod(5,b)+a/c-x\npar a=1,b=3,c=1"))
    assert model.to_dict()["states"]["x"]["rate"] == "mod(5, b) + a/c - x"
    swept = Study(model, sweep={"b": [-3, 3], "c": [0, 1]}, parameters={"a": 0}).model
    assert rates(swept, x=0, a=0, b=-3, c=0) == [2]


def test_a_ratio_of_populations_keeps_its_form(write):
    model = Model.load(write("m.ode", "x'=x*(1-x)-x*y/(x+y)\ny'=x*y/(x+y)-y/2"))
    assert model.to_dict()["states"]["y"]["rate"] == "x*y/(x + y) - y/2"


def test_a_model_file_keeps_its_own_meaning(rates):
    assert rates(Model({"x": "mod(5, -3)"}, starts={"x": (0, 1)}), x=0) == [-1]


def test_a_name_that_is_our_function_can_be_swept(write):
    study = Study(write("m.ode", "x'=floor-x\npar floor=3"), sweep={"floor": [1, 2]})
    assert study.dims == ("Floor",) and Study.from_dict(study.to_dict()) == study


@pytest.mark.parametrize("formula", ["ran(1)", "delay(x,1)", "besselj(0,x)", "1/0"])
def test_an_aux_that_we_cannot_compute_is_skipped(both, capsys, formula):
    model = both(f"x'=a\naux q={formula}\naux twice=2*a\npar a=2\n@ delay=5")
    assert list(model.quantities) == ["twice"] and 'line 2: aux "q" is skipped' in capsys.readouterr().err


EXPORTED = """
#
# A converter's banner
#
# Model name = Grazers in a pond
#
ceil(x)=flr(1+x)

@delay=50
Holling_(food,half,V)=(V*food/(half+food))
par pond=2.0
par d=4.0E-1
uptake= piecew1
aux uptake=uptake
J0=pond*A*(1-A/3)
J1=pond*G*Holling_(A, 1, uptake)
init A=1.0
dA/dt=(1/(pond))*(( 1.0 * J0) + (-1.0 * J1))
init G=0.5
dG/dt=(1/(pond))*(( 0.5 * J1) + (-1.0 * d * G))
par sink=0.0
aux sink=sink
piecew1=if (d  <  1) then (3) else (1)
"""


def test_a_file_as_biomodels_exports_it(both, tmp_path):
    # XPPAUT itself needs a fixed quantity above its use.
    *lines, last = EXPORTED.splitlines()
    model = both("\n".join([*lines[:10], last, *lines[10:]]), name="pond.xpp", A=1, G=0.5)
    assert model.description == "Grazers in a pond"
    (tmp_path / "pond.xpp").write_text(EXPORTED)
    assert list(registry.load(tmp_path / "pond.xpp").study.model.states) == ["A", "G"]

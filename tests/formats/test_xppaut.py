import numpy as np
import pytest

import ecosweep
from ecosweep import InputError, Model, Study, engine
from ecosweep.cli import main
from ecosweep.language.expressions import evaluate
from stored_results import FILES, unstarted


@pytest.fixture
def load(write):
    return lambda text: Model.load(write("m.ode", text))


def kinds(model):
    return [state.kind for state in model.states.values()]


EVERYTHING = r"""# Predator and prey
" a comment for XPPAUT's own window
dN/dt = GROWTH(n) - \
        eaten
p ' = E*eaten - d*P   # a state called p
Growth(x) = r*x*(1 - x/k)
eaten = holling(N, half)*p
holling(x, h) = a*x/(h + x)
!half = 2*one/2*scale
par r=.8, K=15  a = 2.5
param e=0.5
p d=4e-1 scale=1
number one=1
i n=3
p(0)=2
aux total=n+p
aux nstar=d/(e*a-d)
b n-n'
set rich {k=30}
@ total=50, xp=N yp=P
@ xlo=-0.5,xhi=16
d
this is never read
"""


def test_every_statement(load, rates):
    model = load(EVERYTHING)
    assert model.parameters == {"r": 0.8, "K": 15, "a": 2.5, "e": 0.5, "d": 0.4, "scale": 1}
    assert (list(model.states), kinds(model)) == (["N", "p"], ["population"] * 2)
    assert set(model.quantities) == {"half", "nstar"}
    assert model.description == "Predator and prey"
    assert rates(model, N=3, p=2) == pytest.approx(rates(Model.load("rosenzweig-macarthur"), N=3, P=2))
    assert model.to_dict()["states"]["N"]["starts"] == [0.16, 16]
    # A derived quantity follows the parameters.
    assert rates(model, N=3, p=2, scale=2)[1] == pytest.approx(0.5 * 2.5 * 3 / 5 * 2 - 0.8)


def test_names_that_are_keywords(load, rates):
    model = load("p'=d+i+n(4)+b\nd = 1\ni=2\nn (x)=x\nb =8\ndone")
    assert rates(model, p=0) == [15]


# What XPPAUT 6.11 prints for each.
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 64),
        ("2**3**2", 64),
        ("5+2<4", 6),
        ("3<1+4", 4),
        ("3*1<2", 3),
        ("3<2^2", 0),
        ("-3<2", 0),
        ("3<2<1", 1),
        ("1<2&3<4", 1),
        ("1<2&5<4", 0),
        ("2+2&3", 3),
        ("2&2*3", 3),
        ("0|1+1", 2),
        ("1|0&0", 1),
        ("not(0)*3", 3),
        ("not(2)^0", 0),
        ("2*IF(0)THEN(2)ELSE(3)^2", 18),
        ("heav(0)+sign(0)", 1),
        ("mod(-1,3)", 2),
        ("flr(-1.5)", -2),
        ("log(10)", 2.3025851),
        ("erfc(1)", 0.15729921),
    ],
)
def test_formulas_mean_what_they_do_in_xppaut(load, rates, formula, expected):
    assert rates(load(f"x'={formula}\n@ total=1"), x=0) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("formula", "told"),
    [("if(x-1>0)then(1)else(0)", True), ("x>2*x", True), ("2*sin(x)>1", True), ("2*(sin(x)>-1)", False)],
)
def test_an_unusual_order_of_operations_is_pointed_out(load, capsys, formula, told):
    load(f"x'={formula}\n@ total=.1")
    assert ("line 1: as in XPPAUT, a comparison" in capsys.readouterr().err) == told


def test_arguments_shadow_names_but_do_not_capture_them(load, rates):
    assert rates(load("x'=f(2,3)\nf(y,t)=g(t)*y\ng(z)=y+z\npar y=7"), x=0) == [20]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=delay(x,2)", "a delay"),
        ("wiener w", "noise"),
        ("y'=ran(1)", "noise"),
        ("markov z 2", "markov"),
        ("table w % 11 0 1 t", "a table"),
        ("u[1..4]'=-u[2*j]", "an array of another form"),
        ("u[1..4]'=-u[j+1]", '"u5", which is not defined'),
        ("u[1..999999999]'=-u[j]", "arrays written out"),
        ("%[1..4]", "a block that never ends"),
        ("y'=sum(0,x)of(i')", "not a constant"),
        ("y'=sum(0,1e9)of(i')", "past the limit"),
        ("y'=shift(x,2)", "a shift that leaves"),
        ("global 1 x-1 {x=0}", "an event"),
        ("u(t)=int{exp(-t)#x}", "an integral equation"),
        ("0=x+y", "an algebraic equation"),
        ("#include more.ode", "an included file"),
        ("y'=besselj(0,x)", "besselj"),
        ("y'=heav(t-5)", "not periodic"),
        ("y'=sin(t)+sin(sqrt(2)*t)", "no fixed period"),
        ("y'=xx", '"xx".*Did you mean "x"'),
        ("y'=(x", "Close every bracket"),
        ("y'=9^(9^(9^9))", "too large"),
        ("par X=1", "again, after line 1"),
        ("par T=1", "reserved"),
        ("par a=1/2", "only a plain number"),
        ("par a=1,5", "Decimals take a point"),
        ("init y=1", "not a state"),
        ("f(u)=f(u)", "through itself"),
        ("inti x=1", 'Did you mean "init"'),
        ("y''=1", "first-order"),
    ],
)
def test_refusals_name_the_feature_and_the_line(load, line, message):
    with pytest.raises(InputError, match=rf"m\.ode: line 4 .*{message}"):
        load(f"x'=\\\n-x\n\n{line}\ndone")


def test_functions_that_double_with_every_line_are_refused(load):
    with pytest.raises(InputError, match=r"line \d+ .*limit"):
        load("x'=f40(x)\nf0(u)=sin(u)\n" + "".join(f"f{i + 1}(u)=f{i}(f{i}(u))\n" for i in range(40)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x'=y\ny'=(1-x^2)*y-x\ninit x=1", "real real"),
        ("x'=v\nv'=0.5-0.1*v-sin(x)", "angle real"),
        ("x'=v\nv'=-x-sin(x)", "real real"),
        ("x'=x*(1-x^2)\ninit x=-1", "real"),
        ("x'=x*(1-x^2)\ninit x=1\n@ ylo=-2,yhi=2", "real"),
        ("u'=u*(1-u)-v*exp(-v/u)\nv'=2*v*exp(-v/u)-v\ninit u=.5,v=.1", "population population"),
        ("u'=3*u*(1-u)-u*v-.6*(1-exp(-5*u))\nv'=-v+3*u*v", "population population"),
        ("s'=1-s-s*x\nx'=2*s*x-x", "population population"),  # a chemostat
        ("v'=1-v-2*w\nw'=1/(1+exp(-v))-w", "real real"),  # a voltage and its gate
        ("j'=2*a-j\na'=j-a^2\nz'=-z-a", "population population real"),  # two stages of a species
    ],
)
def test_inferred_kinds(load, text, expected):
    assert kinds(load(text)) == expected.split()


def test_kinds_are_inferred_at_the_studys_values(load):
    model = load("x'=h+x*(1-x)\npar h=0\ninit x=.1")
    assert kinds(model) == kinds(Study(model, sweep={"h": [0, 1]}).model) == ["population"]
    assert kinds(Study(model, sweep={"h": [-1, 1]}).model) == ["real"]


def test_the_box_has_the_scale_of_the_files_orbit(load):
    states = load("x'=x*(1-x/3e6)\nc'=2e-4-c\ninit x=1\n@ total=50").to_dict()["states"]
    assert 3e6 < states["x"]["starts"][1] < 1e7
    assert 2e-4 < states["c"]["starts"][1] < 1e-3


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("cos(t)", 2 * np.pi),
        ("sin(w*t+1)+cos(3*w*t)", 2 * np.pi / 5),
        ("sin(2*pi*(t-1)/w)", 5),
        ("sin(t/2)*sin(t/3)", 12 * np.pi),
        ("sin(-w*t)^2", np.pi / 5),
        ("abs(cos(t))", np.pi),
        ("heav(1-mod(t,w))", 5),
    ],
)
def test_inferred_forcing_period(load, forcing, period):
    study = Study(load(f"x'=f-x\nf={forcing}\npar w=2\n@ total=1"), parameters={"w": 5})
    assert evaluate([study.model.forcing_period], study.parameters) == pytest.approx([period])


def test_a_pulse_is_accepted_only_while_it_is_off(load, rates):
    model = load("x'=base+size*heav(t-5)*heav(6-t)/2-x\npar base=1,size=0")
    assert (model.forcing_period, rates(model, x=3)) == (None, [-2])
    assert Study(model, sweep={"base": [1, 2]}).size == 2
    with pytest.raises(InputError, match=r"line 1 .*not periodic"):
        Study(model, sweep={"size": [0, 1]})


def test_a_study_overrides_in_any_case_and_the_outcome_is_printed(write, capsys):
    write("m.ode", EVERYTHING)
    text = 'model = "m.ode"\n[sweep]\nk = [5, 9]\n[kinds]\nP = "real"\n[starts]\nbox = { n = [1, "k"] }'
    study = Study.load(write("s.toml", text))
    assert (study.dims, kinds(study.model)) == (("K",), ["population", "real"])
    printed = capsys.readouterr().err
    assert "N: population (it can die out), starts in [1, K] (set by the study)" in printed
    assert "p: real (set by the study)" in printed
    # Workers and stores need neither the file nor the inference.
    assert Study.from_dict(study.to_dict()) == study == study.replace()
    assert not capsys.readouterr().err


def test_the_file_is_a_study_too(write):
    assert Study.load(write("Lynx.ODE", EVERYTHING)).name == "Lynx"


def test_an_orbit_that_the_solver_loses_still_gives_its_box(load, capsys):
    # Tanabe and Namba's chaos dips below any absolute tolerance. Its peaks are 12.5, 13.0 and 5.1.
    model = load("x'=x*(5-.4*x-y-20*z)\ny'=y*(-1+x-z)\nz'=z*(-1.2+.1*x+y)\ninit x=1,y=1,z=1")
    tops = [evaluate(state.starts, {})[1] for state in model.states.values()]
    assert tops == pytest.approx([20, 20, 8], rel=0.3)
    assert "own orbit, followed as far as t = " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rate", "source"),
    [("x", "grows without bound"), ("sqrt(-x)", "could not be followed"), ("2-x", "own orbit)")],
)
def test_a_box_says_where_it_came_from(load, capsys, rate, source):
    load(f"x'={rate}\ninit x=1")
    assert source in capsys.readouterr().err


def test_a_study_may_call_a_state_a_fraction(write):
    study = Study(write("m.ode", "x'=x*(1-x)\ninit x=0.5"), kinds={"x": "fraction"})
    assert study.model.to_dict()["states"]["x"]["starts"] == [0, 1]


def test_init_sets_a_conserved_total(write):
    with pytest.warns(UserWarning, match="the total of the initial values"):
        ds = ecosweep.run(Study(FILES / "epidemic.ode", sweep={"beta": [0.0001, 0.0005]}))
    # The disease spreads where beta N > gamma + mu, and then leaves (gamma + mu)/beta susceptible.
    assert ds.sweep.regime.values.tolist() == ["capacity", "coexistence"]
    assert ds["mean"].sel(attractor=0, state="S").values == pytest.approx([1000, 220])
    study = Study(write("m.ode", "a'=b-a\nb'=a-b\na(0)=2*n\npar n=1"), sweep={"n": [1, 5]})
    assert (
        pytest.approx(np.array([[2, 10]] * 16)) == engine.starts(study, study.values_at([0, 1])).sum(axis=2).T
    )


def test_both_halves_of_a_pitchfork():
    ds = ecosweep.run(FILES / "pitchfork.ode")
    assert sorted(ds["mean"].values[:2, 0]) == pytest.approx([-1, 1]) and ds["basin_fraction"][0] == 0.5


@pytest.mark.parametrize(
    "text",
    [
        "x'=-x-x^3",
        "x'=x-x^3\ny'=-y",
        "x'=x-x^3\ny'=x-y",
        "x'=-0.1*x+x^3-x^5",
        "x'=x+x^2/2-x^3",
        "x'=y-x\ny'=2*x-y-y^3",
        "x'=x*(1-y)\ny'=x^2-y",
        "x'=x*(1-x^2-2*y^2)\ny'=y*(1-y^2-2*x^2)",
        "x(t+1)=tanh(2*x)",
    ],
)
def test_a_state_with_a_life_below_zero_is_no_population(load, text):
    model = load(f"{text}\ninit x=0.5")
    assert set(kinds(model)) == {"real"} and model.to_dict()["states"]["x"]["starts"][0] < -0.5


@pytest.mark.parametrize(
    "text",
    [
        "x'=-x",
        "x'=x*(1-x^q)\npar q=2",
        "x'=x*(x-0.2)*(1-x)",
        "x'=x*(x+0.2)*(1-x)\n@ yp=x,ylo=0,yhi=2",
        "x'=x*(x+0.2)*(1-x)-x*y\ny'=y*(x-0.5)",
        "x'=x*(2/(1+x)-1)",
        "x'=2*y*exp(-y)-x\ny'=x-y",
        "x(t+1)=3*x/(1+x)",
    ],
)
def test_one_without_is(load, text):
    assert set(kinds(load(f"{text}\ninit x=0.5"))) == {"population"}


def test_a_store_without_initial_values_resumes_unless_they_set_a_total(write, tmp_path):
    def resumed(path, store):
        tables = Study(path).model.to_dict()
        for state in tables["states"].values():
            del state["initial"]
        unstarted(Study(Model.from_dict(tables)), tmp_path / store)
        return unstarted(Study(path), tmp_path / store)

    assert "initial" not in resumed(write("m.ode", "x'=x*(1-x)\ninit x=0.5"), "a").attrs["model"]
    with pytest.raises(InputError, match=r"model\.states\.S\.initial: absent in the store"):
        resumed(FILES / "epidemic.ode", "b")


def test_a_fold_that_is_no_turn_is_refused(write):
    path = write("m.ode", "x'=2+sin(2*pi*x)\n@ fold=x,tor_per=1")
    with pytest.raises(InputError, match="folds x"):
        Study(path)
    assert kinds(Study(path, kinds={"x": "real"}).model) == ["real"]
    assert kinds(Study(write("m.ode", "x'=2+sin(x)\n@ fold=x")).model) == ["angle"]


def test_a_converted_file_cannot_switch_on_the_stimulus_that_it_has_lost(write, tmp_path):
    path = write("m.ode", "x'=k-x+amp*heav(t-on)\npar k=0,amp=0,on=5")
    assert main(["convert", str(path), "--out", str(tmp_path / "m.toml")]) == 0
    assert list(Model.load(tmp_path / "m.toml").parameters) == ["k", "on"]

"""Exit code 2, with a message that names the file, the key and the remedy, and no store."""

import pytest

from ecosweep.cli import main

MODEL = """
[parameters]
r = 1
K = 10
m = 0.4
[definitions]
f = "N/(1 + N)"
[states.N]
rate = "r*N*(1 - N/K) - f*P"
starts = [0.01, "K"]
[states.P]
rate = "f*P - m*P"
starts = [0.01, 5]
"""
STUDY = """
model = "lynx.toml"
[parameters]
m = 0.5
[sweep]
K = { from = 1, to = 20, points = 4 }
[starts]
count = 4
"""
RATE = '"f*P - m*P"'


@pytest.fixture
def refusal(write, tmp_path, capsys):
    def refusal(model=MODEL, study=STUDY):
        write("lynx.toml", model)
        assert main(["run", str(write("study.toml", study)), "--out", str(tmp_path / "out.zarr")]) == 2
        assert not (tmp_path / "out.zarr").exists()
        message = capsys.readouterr().err
        assert len(message) < 600
        return message

    return refusal


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("m*P", "mu*P", ["states.P.rate", '"mu"', 'Did you mean "m"']),
        ("m*P", "mP", ["states.P.rate", 'Did you mean "m*P"']),
        ("[0.01, 5]", "[0.01, K]", ["double quotes", '[0.01, "K"]']),
        ("[parameters]", '[totals]\nN + P = "K"\n[parameters]', ["key", "needs quotes"]),
        ("[parameters]", '[totals]\nK = "N + P"\n[parameters]', ["totals.K", "no state on the left"]),
        ("m*P", "(m*P", ["states.P.rate", "Close every bracket"]),
        ("m*P", "m*P*t", ["states.P.rate", "forcing_period"]),
        ("m*P", "P/0", ["states.P.rate", "divides by zero"]),
        (f"rate = {RATE}", f"rates = {RATE}", ["states.P.rates", 'Did you mean "rate"']),
        (f"rate = {RATE}", "rate = f*P", ["line 12", "double quotes"]),
        ("r = 1", "x'=-x", ["line 3", "end its name with .ode"]),
        ("starts = [0.01, 5]", "", ["states.P.starts", "missing"]),
        ("[0.01, 5]", "[5, 0.01]", ["states.P.starts", "lower end first"]),
        ("[0.01, 5]", "[-1, 5]", ["states.P.starts", '"real"']),
        ("[0.01, 5]", '[0, "N"]', ["states.P.starts", "only parameters"]),
        ("[0.01, 5]", '[0, 5]\nkind = "angel"', ["states.P.kind", 'Did you mean "angle"']),
        ("[parameters]", "[paramters]", ["paramters", 'Did you mean "parameters"']),
        ("r = 1", "r = nan", ["parameters.r", "finite"]),
        ("r = 1", "r = true", ["parameters.r", "must be a number"]),
        ("r = 1", "r = 1,5", ["line 3", "not a comma"]),
        ("r = 1", "r = 1\nt = 2", ["parameters.t", "reserved"]),
        ("r = 1", "r = 1\nN = 2", ["states.N", "parameters.N"]),
        ("r = 1", "r = 1\nforcing_period = 2", ["forcing_period", "top of the file"]),
        ('"N/(1 + N)"', '"g"\ng = "f"', ["definitions.", "circular"]),
    ],
)
def test_bad_model(refusal, old, new, parts):
    message = refusal(model=MODEL.replace(old, new))
    assert all(part in message for part in ["lynx.toml", *parts]), message


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("lynx.toml", "linx.toml", ["model", 'Did you mean "lynx.toml"']),
        ("lynx.toml", "kohnke", ["model", 'Did you mean "koehnke"']),
        ('model = "lynx.toml"', "", ["model is missing"]),
        ("[sweep]", "[sweeps]", ["sweeps", 'Did you mean "sweep"']),
        ("K =", "k =", ["sweep.k", 'Did you mean "K"']),
        ("K =", "N =", ["sweep.N", "It is a state"]),
        ("m = 0.5", "K = 2", ["parameters.K", "Remove one"]),
        ("from = 1", "from = 30", ["sweep.K", "smaller"]),
        ("from = 1", 'scale = "log", from = 0', ["sweep.K", "positive"]),
        ("from = 1", "from = -1", ["states.N.starts", "K = -1"]),
        ("to = 20", "to = inf", ["sweep.K.to", "finite"]),
        ("points = 4", "points = 0", ["sweep.K.points", "whole number"]),
        ("points = 4", "points = 2.5", ["sweep.K.points", "whole number"]),
        ("points = 4", "num = 4", ["sweep.K.num", "from, to, points, scale"]),
        ("{ from = 1, to = 20, points = 4 }", "[]", ["sweep.K", "empty"]),
        ("{ from = 1, to = 20, points = 4 }", "[1, 2, 1]", ["sweep.K", "more than once"]),
        ("count = 4", "count = -1", ["starts.count", "whole number"]),
        ("count = 4", 'device = "cpu"', ["starts.device", "top of the file"]),
        ("count = 4", "list = [{ N = 1 }]", ["starts.list[0].P", "missing"]),
        ("count = 4", "box = { n = [1, 2] }", ["starts.box.n", 'Did you mean "N"']),
        ("[parameters]", 'points = "p.csv"\n[parameters]', ["both points and sweep"]),
    ],
)
def test_bad_study(refusal, old, new, parts):
    message = refusal(study=STUDY.replace(old, new))
    assert all(part in message for part in ["study.toml", *parts]), message


HUGE = {
    "tower": (MODEL.replace("m*P", "9^9^9^9*P"), "states.P.rate"),
    "tower in a parameter": (MODEL.replace("r = 1", 'r = "9**9**9**9"'), "parameters.r"),
    "long": (MODEL.replace("m*P", "P+" * 100_000 + "P"), "states.P.rate"),
    "brackets": (MODEL.replace("m*P", "(" * 5000 + "P" + ")" * 5000), "states.P.rate"),
    "calls": (MODEL.replace("m*P", "max(P,P," * 2000 + "P" + ")" * 2000), "states.P.rate"),
    "signs": (MODEL.replace("m*P", "-" * 5000 + "P"), "states.P.rate"),
    "powers": (MODEL.replace("m*P", "P^" * 5000 + "P"), "states.P.rate"),
    "lists": (MODEL.replace("r = 1", "r = " + "[" * 5000 + "]" * 5000), "nested"),
    "dots": (MODEL.replace("r = 1", "r = {" + "a." * 500_000 + "a = 1}"), "nested"),
    "digits": (MODEL.replace("r = 1", "r = " + "9" * 5000), "digits"),
    "states": ("".join(f'[states.x{i}]\nrate = "0"\nstarts = [0, 1]\n' for i in range(65)), "states has 65"),
    "file": (MODEL + "#" * 3_000_000, "2 MB"),
}


@pytest.mark.parametrize("case", HUGE)
def test_past_the_limits_of_a_model(refusal, case):
    model, key = HUGE[case]
    assert key in refusal(model=model)


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("points = 4", "points = 1_000_000_000_000", "sweep.K.points"),
        ("points = 4 }", "points = 100_000 }\nr = { from = 1, to = 2, points = 100_000 }", "sweep has"),
        ("count = 4", "count = 1_000_000_000", "starts.count"),
    ],
)
def test_past_the_limits_of_a_study(refusal, old, new, key):
    message = refusal(study=STUDY.replace(old, new))
    assert key in message
    assert "limit" in message

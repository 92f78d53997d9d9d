import re

import pytest

import ecosweep
from ecosweep import Model, Study
from ecosweep.cli import main
from ecosweep.formats import bundled


@pytest.fixture
def output(capsys):
    def output(*arguments):
        assert main([str(argument) for argument in arguments]) == 0
        return capsys.readouterr().out

    return output


def test_list_shows_all_that_is_bundled(output):
    listed = re.findall(r"^  (\S+)  +\S", output("list"), re.MULTILINE)
    assert listed == [*bundled.models(), *bundled.studies()]


def test_set_and_sweep_change_the_study(output, write):
    study = write(
        "s.toml", 'model = "koehnke"\n[parameters]\nm = 2\n[sweep]\nnu = [1, 2]\nC = [3, 4]\ne = [5]'
    )
    changes = ["--sweep", "m=0.1:10:3:log", "--set", "e=0.5", "--sweep", "nu=1:2:5", "--set", "r=7"]
    text = output("check", study, "--quick", *changes).partition("Study s")[2]
    assert re.findall(r"(\w+): (\d) values", text) == [("nu", "5"), ("C", "2"), ("m", "3")]
    assert all(part in text for part in ("0.1 to 10, log scale", "e = 0.5", "r = 7"))


def test_a_model_alone_runs_with_changes(output, tmp_path):
    output("run", "koehnke", "--set", "C=24.3", "--sweep", "nu=1:2:2", "--out", tmp_path / "s.zarr")
    expected = ecosweep.run(Study("koehnke", parameters={"C": 24.3}, sweep={"nu": [1, 2]}))
    assert ecosweep.open(tmp_path / "s.zarr").regime.equals(expected.regime)


def test_the_habitat_takes_changes_too(output, write):
    study = write("h.toml", 'problem = "habitat"\n[sweep]\nalpha = [0, 0.1]')
    text = output("check", study, "--quick", "--set", "alpha=0.05", "--sweep", "q0=0.1:0.5:7")
    assert re.search(r"points +7\n", text)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("--set gama=1", 'Did you mean "gamma"'),
        ("--set nu", "NAME=VALUE"),
        ("--sweep nu=1:2", "m=0.1:1.1:64"),
        ("--sweep nu=2:1:8", "runs from 2 to 1"),
        ("--sweep nu=1:2:8:lg", 'Did you mean "log"'),
        ("--sweep nu=1:2:8 --set nu=1", "given twice"),
    ],
)
def test_a_wrong_change(change, complaint, capsys, tmp_path):
    assert main(["submit", "koehnke", "--out", str(tmp_path / "s.zarr"), "--dry-run", *change.split()]) == 2
    assert complaint in capsys.readouterr().err


def test_new_overwrites_nothing(write, tmp_path, capsys):
    mine = write("study.toml", "mine")
    assert main(["new", str(tmp_path)]) == 2
    assert "study.toml exists" in capsys.readouterr().err
    assert (mine.read_text(), list(tmp_path.iterdir())) == ("mine", [mine])


def test_what_new_leaves_in_comments_works(output, tmp_path):
    output("new", tmp_path)
    for path in tmp_path.iterdir():
        path.write_text(re.sub(r"(?m)^# (?=(forcing_period|kind|device|e|box) =)", "", path.read_text()))
    assert Study.load(tmp_path / "study.toml").dims == ("K", "m", "e")


def test_check_foresees_the_size_of_the_store(output, tmp_path):
    output("new", tmp_path / "my lynx")
    study, store = tmp_path / "my lynx" / "study.toml", tmp_path / "map.zarr"
    text = output("check", study)
    assert "N' = r*N*(1 - N/K) - f*P" in text
    assert re.search(r"pairs +16,384\n +time +about \d", text)
    output("run", study, "--out", store)
    used = sum(-(-path.stat().st_size // 4096) * 4096 for path in store.rglob("*"))
    assert 0.5 < int(re.search(r"disk +about (\d+) kB", text)[1]) * 1000 / used < 2


@pytest.mark.parametrize("name", ["koehnke-fig3", "duffing", "khan-ghaleb", "blyuss"])
def test_a_quick_check_of_what_is_bundled(output, name):
    text = output("check", name, "--quick")
    assert re.search(r"disk +at most \d", text)
    assert "Warning" not in text


def test_check_warns_of_what_is_seldom_meant(output, write):
    states = {"x": "sqrt(0.5 - x) - 1", "n": "x"}
    tables = (f'[states.{id}]\nrate = "{rate}"\nstarts = [0, 1]\n' for id, rate in states.items())
    write("m.toml", "[parameters]\nk = 1\n" + "".join(tables))
    text = output("check", write("s.toml", 'model = "m.toml"\n[sweep]\nk = [1, 2]'))
    for part in (
        "k is varied, but no rate uses it",
        "not a finite number",
        "what only counts: n",
        'kind = "real"',
    ):
        assert part in text


def test_an_xppaut_file_and_a_function_give_the_published_cycle(output, write, tmp_path):
    text = "n'=r*n*(1-n/k)-f*p\np'=e*f*p-m*p\nf=a*n/(1+n)\npar r=.8,k=15,a=2.5,e=.5,m=.4\ninit n=1,p=1\n"
    assert "p: population (it can die out)" in output("check", write("rm.ode", text))
    output("run", tmp_path / "rm.ode", "--out", tmp_path / "rm.zarr")

    def rates(N, P, r=0.8, K=15, a=2.5, e=0.5, m=0.4):
        f = a * N / (1 + N)
        return r * N * (1 - N / K) - f * P, e * f * P - m * P

    traced = Model.from_function(rates, starts={"N": (0.01, "K"), "P": (0.01, 5)})
    for result in (ecosweep.open(tmp_path / "rm.zarr"), ecosweep.run(Study(traced))):
        assert float(result.period[0]) == pytest.approx(83.58266, rel=1e-4)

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

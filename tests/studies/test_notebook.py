"""What a notebook shows of a model and of a study."""

import sys
from html.parser import HTMLParser
from types import SimpleNamespace

import pytest
from matplotlib.mathtext import MathTextParser

from ecosweep import Model, Study
from ecosweep.language.latex import Latex
from ecosweep.language.parser import parse
from ecosweep.messages.keys import Key


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("r*N*(1 - N/K)", r"r\,N\,\left(1 - \frac{N}{K}\right)"),
        ("a - (b - c) + -d", r"a - \left(b - c\right) + \left(-d\right)"),
        ("(a/b)^2^x - (-x)^2", r"\left(\frac{a}{b}\right)^{2^{x}} - \left(-x\right)^{2}"),
        ("2*3*(1/3)*2.5e-7", r"2 \cdot 3 \cdot \frac{1}{3} \cdot 2.5 \times 10^{-7}"),
        ("beta*S_in*k1*death_rate_", r"\beta \,S_{\mathrm{in}}\,k_{1} \cdot \mathrm{death\_rate\_}"),
        ("(x >= 1)*log(abs(x))", r"\left[x \geq 1\right]\,\ln\left(\left|x\right|\right)"),
        ("sum(j in s, A[i, j]*x[j]) + 1", r"\sum_{j \in s} {A}_{i,j}\,{x}_{j} + 1"),
        ("a*sum(j in s, x[j])*b", r"\left(a\,\sum_{j \in s} {x}_{j}\right)\,b"),
    ],
)
def test_expressions(text, expected):
    assert Latex().lines(parse(text, Key("test"))) == [expected]
    MathTextParser("path").parse(f"${expected}$")


def test_two_names_never_look_alike():
    ids = ["nu", "ν", "k1", "k_1", "a_b", "a__b"]
    assert len({Latex(ids).show(parse(id, Key("test"))) for id in ids}) == len(ids)


def test_an_indexed_model_keeps_its_sum():
    model = Model.load("competition")
    assert model._repr_latex_().count("&=") == 1
    assert r"\frac{\mathrm{d}{N}_{i}}{\mathrm{d}t} &= " in model._repr_latex_()
    assert r"\text{if } i = j" in model._repr_latex_()
    assert "[1, 0.72, 1.53, 1.27]" in Page(model._repr_html_()).texts


def test_a_large_model_is_cut_short_and_says_so():
    ids = [f"x{n}" for n in range(40)]
    flat = " - ".join(f"0.125*{id}*{id}" for id in ids)
    model = Model(dict.fromkeys(ids, flat) | {"x0": f"x0*(1 - {flat})"}, starts=dict.fromkeys(ids, (0, 1)))
    rows = model._repr_latex_().splitlines()
    assert len(rows) < 70
    assert max(map(len, rows)) < 300
    assert r" - \cdots \right)" in rows[1]
    assert r"x_{24} - \cdots\ (\text{15 more})" in rows[5]
    assert "40 states in all" in rows[-2]
    assert {"20 more", "x39", repr(model)} <= set(Page(model._repr_html_()).texts)


def test_text_stays_text():
    text = '<script>alert("$1 & $2")</script>'
    model = Model(
        {"N": "-m*N"}, parameters={"m": 1}, starts={"N": (0, 1)}, name=text, labels={"m": {"unit": text}}
    )
    study = Study(model, sweep={"m": [1, 2]}, description=text)
    for each in (model, study):
        page = Page(each._repr_html_())
        assert "table" in page.tags
        assert "script" not in page.tags
        assert f"{type(each).__name__} {text}" in page.texts
        assert "script" not in each._repr_latex_()
    assert f"({text})" in Page(model._repr_html_()).texts
    assert "m: 2 values from 1 to 2" in page.texts


def test_a_notebook_gets_both_the_equations_and_the_table(monkeypatch):
    outputs = []
    ipython = SimpleNamespace(display=lambda bundle, raw: outputs.append(bundle))
    monkeypatch.setitem(sys.modules, "IPython.display", ipython)
    Study.load("duffing")._ipython_display_()
    assert r"\text{period} &= 2\,\pi" in outputs[0]["text/latex"]
    assert "<table>" in outputs[1]["text/html"]


def test_maps_and_pulses():
    keys = {"indices": {"s": 2}, "starts": {"N": (0, 1)}}
    assert (
        r"{N}_{i}(t + 1) &= \frac{{N}_{i}}{2}"
        in Model({"N[i]": "N[i]/2"}, time="discrete", **keys)._repr_latex_()
    )
    pulses = [{"at": 0.5, "set": {"N[i]": "N[i]/2"}}]
    text = Model({"N[i]": "N[i]"}, forcing_period=1, pulses=pulses, **keys)._repr_latex_()
    assert r"{N}_{i} &\leftarrow \frac{{N}_{i}}{2},\quad i \in s \quad \text{at } t = 0.5" in text

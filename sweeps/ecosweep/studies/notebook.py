"""Models and studies in a notebook: equations in LaTeX, and a table in HTML."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

import numpy as np

from ecosweep.language.expressions import Expr, call, name
from ecosweep.language.latex import Latex
from ecosweep.language.parser import ENTRY, parse
from ecosweep.language.printer import numeral, stored_text
from ecosweep.messages.keys import Key, Table, listed
from ecosweep.studies.outline import array_lines, model_outline, ranges_text

# Of each sort, more equations than this are only counted, and more rows are folded away.
_EQUATIONS, _ROWS = 16, 20
_CELL = (
    "text-align: left; vertical-align: top; max-width: 50em; overflow-wrap: break-word; padding: 0.2em 0.7em"
)
_KEY = Key("Model")


class Displayed(ABC):
    @abstractmethod
    def _repr_latex_(self) -> str: ...

    @abstractmethod
    def _repr_html_(self) -> str: ...

    def _ipython_display_(self) -> None:
        """As two outputs: a notebook shows one form of each, and not every one typesets within HTML."""
        from IPython.display import display

        display({"text/latex": self._repr_latex_(), "text/plain": ""}, raw=True)
        display({"text/html": self._repr_html_(), "text/plain": repr(self)}, raw=True)


def model_latex(data: Table, ids: Iterable[str]) -> str:
    """From a model in the shape of its file, and all its names. Sums over an index stay sums."""
    latex = Latex(ids)

    def laws() -> Iterator[list[str]]:
        for head, state in data["states"].items():
            symbol, over = latex.show(_parsed(head)), state.get("over", {})
            if "next" in state:
                yield _equation(latex, rf"{symbol}(t + 1)", state["next"], over)
            else:
                yield _equation(
                    latex, rf"\frac{{\mathrm{{d}}{symbol}}}{{\mathrm{{d}}t}}", state["rate"], over
                )

    def formulas(table: Table, sign: str = "=") -> Iterator[list[str]]:
        for head, body in table.items():
            id, _, inside = head.removesuffix("]").partition("[")
            over = dict(part.split(" in ") for part in inside.split(", ") if part)
            left = call(ENTRY, name(id), *map(name, over)) if over else name(id)
            yield _equation(latex, latex.show(left), body, over, sign)

    def jumps() -> Iterator[list[str]]:
        for pulse in data.get("pulses", ()):
            when = " ".join(latex.lines(_parsed(pulse["at"])))
            for *lines, last in formulas(pulse["set"], r"\leftarrow"):
                yield [*lines, rf"{last} \quad \text{{at }} t = {when} \text{{ of each period}}"]

    totals = data.get("totals", {})
    sums = (_equation(latex, " ".join(latex.lines(_parsed(x))), value, {}) for x, value in totals.items())
    rows = _first(laws(), len(data["states"]), "states")
    rows += _first(jumps(), sum(len(pulse["set"]) for pulse in data.get("pulses", ())), "jumps")
    rows += _first(formulas(data["definitions"]), len(data["definitions"]), "definitions")
    rows += _first(formulas(data["quantities"]), len(data["quantities"]), "quantities")
    rows += _first(sums, len(totals), "totals")
    if "forcing_period" in data:
        rows += _equation(latex, r"\text{period}", data["forcing_period"], {})
    # The braces keep a row's opening bracket from being read as the option of the line break.
    return "$$\\begin{aligned}\n" + " \\\\[0.4em]\n".join("{}" + row for row in rows) + "\n\\end{aligned}$$"


def _parsed(stored: str | float) -> Expr:
    return parse(stored_text(stored), _KEY)


def _equation(
    latex: Latex, left: str, right: str | float, over: Mapping[str, str], sign: str = "="
) -> list[str]:
    first, *rest = latex.lines(_parsed(right))
    rows = [f"{left} &{sign} {first}", *(rf"&\quad {line}" for line in rest)]
    for letter, index in over.items():
        rows[-1] += rf",\quad {latex.show(name(letter))} \in {latex.show(name(index))}"
    return rows


def _first(equations: Iterator[list[str]], count: int, plural: str) -> list[str]:
    rows = [row for _, lines in zip(range(_EQUATIONS), equations, strict=False) for row in lines]
    return rows + [rf"&\cdots\ \text{{{count:,} {plural} in all}}"] * (count > _EQUATIONS)


def model_html(data: Table) -> str:
    """From a model in the shape of its file. The text below has whatever the equations leave out."""

    def row(id: str, role: str, value: str) -> list[str]:
        label = data.get("labels", {}).get(id.partition("[")[0], {})
        unit = [f"({label['unit']})"] if "unit" in label else []
        return [id, role, value, " ".join([label.get("name", ""), *unit]).strip()]

    states, indices = [], []
    for id, state in data["states"].items():
        initial = f", initially {stored_text(state['initial'])}" if "initial" in state else ""
        kinds = listed(np.ravel(state["kind"]))
        states.append(row(id, kinds, f"starts in {ranges_text(state['starts'])}{initial}"))
    for id, value in data.get("indices", {}).items():
        indices.append(row(id, "index", listed(value) if isinstance(value, list) else f"1 to {value}"))
    parameters = [
        row(id, "parameter", "\n".join(array_lines(x)) if isinstance(x, list) else numeral(x))
        for id, x in data["parameters"].items()
    ]
    groups = states, indices, parameters
    body = _table([each for rows in groups for each in rows[:_ROWS]])
    if rest := [each for rows in groups for each in rows[_ROWS:]]:
        body += _folded(f"{len(rest):,} more", _table(rest))
    body += _folded("As text", f"<pre>{escape(model_outline(data))}</pre>")
    return _titled(f"Model {data['name']}", data["description"], body)


def outline_html(title: str, description: str, parts: Mapping[str, Sequence[str]]) -> str:
    """What `outline` gives as text."""
    body = _table([[label, *part[:_ROWS]] for label, part in parts.items() if part], "<br>")
    if rest := [[label, *part[_ROWS:]] for label, part in parts.items() if part[_ROWS:]]:
        body += _folded("More", _table(rest, "<br>"))
    return _titled(title, description, body)


def _table(rows: Sequence[Sequence[str]], between: str = f'</td><td style="{_CELL}">') -> str:
    """The first text of a row heads it. The others are cells, or else have `between` between them."""

    def cell(text: str) -> str:
        return f'<pre style="margin: 0">{escape(text)}</pre>' if "\n" in text else escape(text)

    lines = (
        f'<tr><th style="{_CELL}">{escape(head)}</th><td style="{_CELL}">{between.join(map(cell, texts))}'
        for head, *texts in rows
    )
    return "<table>" + "".join(f"{line}</td></tr>" for line in lines) + "</table>"


def _folded(summary: str, body: str) -> str:
    return f"<details><summary>{summary}</summary>{body}</details>"


def _titled(title: str, description: str, body: str) -> str:
    heading = f"<b>{escape(title)}</b>" + f": {escape(description)}" * bool(description)
    # Jupyter would otherwise typeset whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{body}</div>'

"""The papers' figures: layouts of `ecosweep.plots`, drawn from the stores of bundled studies."""

import difflib
import importlib
from collections.abc import Sequence
from pathlib import Path

from ecosweep.figures.stores import Stores
from ecosweep.messages.errors import InputError

#: Each figure's layout, as module.function. Its main study has the figure's name.
FIGURES = {
    "koehnke-fig1": "koehnke.catch_rates",
    "koehnke-fig2": "koehnke.largest_catch_rate",
    "koehnke-fig3": "koehnke.regions_with_inset",
    "koehnke-fig4": "koehnke.regions",
    "koehnke-fig5": "koehnke.paradox",
    "koehnke-figa6": "koehnke.timescales",
    "koehnke-figc7": "koehnke.large_loop",
    "koehnke-allee": "koehnke.regions",
    "koehnke-unreduced": "koehnke.unreduced",
    "blyuss-fig2": "blyuss.extinction_states",
    "blyuss-fig3a": "blyuss.regions",
    "blyuss-fig3b": "blyuss.regions",
    "blyuss-fig4": "blyuss.cases",
    "blyuss-fig5": "blyuss.cases",
    "blyuss-band": "blyuss.band",
    "pribylova": "pribylova.regions",
    "pribylova-bounded": "pribylova.regions",
    "pribylova-enrichment": "pribylova.enrichment",
    "khan-ghaleb": "khan_ghaleb.figures",
}


def choose(names: Sequence[str]) -> list[str]:
    """The figures that the names stand for: all of them for none, and all of a paper's for its prefix."""
    chosen: list[str] = []
    for name in (name.lower() for name in names):
        prefixed = [figure for figure in FIGURES if figure.startswith(f"{name}-") or figure[:-1] == name]
        if name not in FIGURES and not prefixed:
            close = difflib.get_close_matches(name, FIGURES, n=1)
            hint = f'Did you mean "{close[0]}"? ' if close else ""
            raise InputError(f'"{name}" is not a figure. {hint}The figures are {", ".join(FIGURES)}.')
        chosen += [name] if name in FIGURES else prefixed
    return list(dict.fromkeys(chosen or FIGURES))


def reproduce(name: str, stores: Stores, ending: str = "png") -> list[Path]:
    """Run or resume a figure's studies, and write its pictures beside their stores."""
    import matplotlib.pyplot as plt

    from ecosweep.plots import style
    from ecosweep.plots.saving import save

    module, function = FIGURES[name].split(".")
    layout = getattr(importlib.import_module(f"{__name__}.{module}"), function)
    paths = []
    with plt.rc_context(style.PAPER):
        drawn = layout(stores, name)
        for stem, figure in (drawn if isinstance(drawn, dict) else {name: drawn}).items():
            paths.append(stores.folder / f"{stem}.{ending}")
            save(figure, paths[-1], small=True)
    return paths

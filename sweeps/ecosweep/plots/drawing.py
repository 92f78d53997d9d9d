"""What is done round every public plot."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecosweep.plots.lettering import find_fonts
from ecosweep.running.stages import stage

Options = ParamSpec("Options")
Drawn = TypeVar("Drawn", bound=Axes | Figure)

_IS_PANEL = ContextVar("is_panel", default=False)


def plot(draw: Callable[Options, Drawn]) -> Callable[Options, Drawn]:
    """Show that it is at work, and then find its fonts: once, however many plots it is made of."""

    @functools.wraps(draw)
    def whole(*args: Options.args, **options: Options.kwargs) -> Drawn:
        if _IS_PANEL.get():
            return draw(*args, **options)
        token = _IS_PANEL.set(True)
        try:
            with stage("drawing"):
                drawn = draw(*args, **options)
        finally:
            _IS_PANEL.reset(token)
        find_fonts(drawn.figure)
        return drawn

    return whole

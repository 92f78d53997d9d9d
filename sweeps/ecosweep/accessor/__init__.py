"""`ds.sweep`, the front door from xarray.

`import ecosweep` must give the accessor to a Dataset that plain xarray opens, whichever is imported first.
The plain way to register is to import xarray here, but the command line and every worker import this package
too, and xarray takes several times as long as all of `ecosweep --help`. So a hook waits for its import.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xarray import Dataset

    from ecosweep.accessor.sweep import Sweep


def register() -> None:
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _AfterXarray())


def _register(xarray: ModuleType) -> None:
    @xarray.register_dataset_accessor("sweep")
    def sweep(dataset: "Dataset") -> "Sweep":
        """Queries and plots of a regime map."""
        from ecosweep.accessor.sweep import Sweep

        return Sweep(dataset)


class _AfterXarray:
    """An import hook that finds xarray as usual, and registers the accessor once it has loaded."""

    searching = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "xarray" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:
                    _register(module)

            spec.loader.exec_module = load_and_register
        return spec

"""Gives every Dataset its `sweep` accessor, without importing xarray before somebody else does."""

import importlib.util
import sys
from typing import Any


def register_accessor() -> None:
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _AfterXarray())


def _register(xarray: Any) -> None:
    @xarray.register_dataset_accessor("sweep")
    def sweep(dataset: Any) -> Any:
        """Queries and plots of a regime map."""
        from ecosweep.accessor import Sweep

        return Sweep(dataset)


class _AfterXarray:
    """An import hook that finds xarray as usual, and registers the accessor once it has loaded."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "xarray" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_register(module: Any) -> None:
                load(module)
                if module.__name__ == name:
                    _register(module)

            spec.loader.exec_module = load_and_register
        return spec

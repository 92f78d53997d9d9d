"""Where things are kept that may be deleted at any time."""

import os
from pathlib import Path


def folder() -> Path:
    if chosen := os.environ.get("ECOSWEEP_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ecosweep"

"""A store's root file, which names its study and lists its arrays, and the spare copy of it.

xarray's `to_zarr(mode="a")` replaces the root's attributes. The copy lies in the marker's folder, since zarr
warns of a strange file beside the arrays.
"""

import json
from typing import Any

from ecosweep.messages.errors import EcosweepError, InputError
from ecosweep.messages.keys import Table
from ecosweep.store import identity
from ecosweep.store.location import Location

ROOT = "zarr.json"
#: `Problem.marker` of each kind. A store is read without building its study.
MARKERS = {"ode": "regime", "habitat": "flag"}

Root = dict[str, Any]


def spare_key(marker: str) -> str:
    return f"{marker}/root.json"


def encoded(root: Table) -> bytes:
    return json.dumps(root, indent=2).encode()


def arrays(root: Table) -> dict[str, Table]:
    """The metadata of each array that the store lists."""
    nodes = root["consolidated_metadata"]["metadata"]
    return {name: node for name, node in nodes.items() if node["node_type"] == "array"}


def parsed(text: bytes | None) -> Root | None:
    try:
        root = json.loads(text or b"")
        return (
            None
            if identity.is_altered(root["attributes"])
            else root | {"attributes": dict(root["attributes"])}
        )
    except (ValueError, KeyError, TypeError):
        return None


def spare(location: Location) -> Root | None:
    copies = (parsed(location.read(spare_key(marker))) for marker in MARKERS.values())
    return next((copy for copy in copies if copy and identity.names_a_study(copy["attributes"])), None)


def read_root(location: Location) -> Root | None:
    """With the spare's help, if need be. None if there is no store."""
    text = location.read(ROOT)
    root = parsed(text)
    if root is None or not identity.names_a_study(root["attributes"]):
        if copy := spare(location):
            root = root or copy
            root["attributes"] = copy["attributes"] | root["attributes"]
            root["consolidated_metadata"] = root.get("consolidated_metadata") or copy["consolidated_metadata"]
        elif text is None:
            return None
        elif root is None:
            raise InputError(f"{location} is not an ecosweep store: its {ROOT} is foreign or damaged")
        elif location.read("n_attractors/zarr.json"):
            raise InputError(
                f"{location} has lost the attributes that name its study, as xarray's to_zarr leaves a store "
                "when the Dataset has none. xarray.open_zarr still reads its variables. For queries and "
                "plots, run the study into a new store."
            )
    identity.check_format(root["attributes"], location)
    return root


def finished_root(location: Location) -> Root:
    root = read_root(location)
    if root is None:
        if location.is_file() or location.names():
            raise InputError(f"{location} is not an ecosweep store")
        raise InputError(f"there is no store at {location}. `ecosweep run STUDY --out STORE` makes one.")
    if not root.get("consolidated_metadata"):
        raise EcosweepError(
            f"{location} is not fully created yet. If its run has stopped, run the study again."
        )
    return root

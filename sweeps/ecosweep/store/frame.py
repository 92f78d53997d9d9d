"""All of a store but its chunks, as its study now has it: what was lost, and names that were corrected."""

import json
from typing import Any

from ecosweep.messages.keys import Table
from ecosweep.store import identity
from ecosweep.store.annotations import CF
from ecosweep.store.damage import Inspection
from ecosweep.store.location import Location
from ecosweep.store.problem import Problem
from ecosweep.store.root import ROOT, Root, arrays, encoded, parsed, spare_key
from ecosweep.store.skeleton import skeleton


def _update(location: Location, key: str, node: Root) -> bool:
    if differs := parsed(location.read(key)) != node:
        location.write(key, encoded(node))
    return differs


def _relabel(attrs: dict[str, Any], wanted: Table) -> None:
    for key in CF.values():
        attrs.pop(key, None)
    attrs |= {key: text for key, text in wanted.items() if key in CF.values()}


def _list_coordinates(variable: Root, nodes: Table, added: set[str]) -> None:
    """xarray finds a variable's further coordinates by this attribute."""
    kept = [id for id in variable["attributes"].pop("coordinates", "").split() if id in nodes]
    along = [id for id in sorted(added) if nodes[id]["dimension_names"][0] in variable["dimension_names"]]
    if kept or along:
        variable["attributes"]["coordinates"] = " ".join(dict.fromkeys(kept + along))


def renew(location: Location, root: Root, problem: Problem) -> None:
    """Only what differs is written. Whenever this is killed, the root lists no array that is half made."""
    inspection, nodes = Inspection(location, root), root["consolidated_metadata"]["metadata"]
    files = skeleton(problem, {"format_version": root["attributes"]["format_version"]})
    wanted, lost = arrays(json.loads(files[ROOT])), dict(inspection.lost_coordinates()).keys()
    essential = {*problem.coordinates(), *problem.variables(), *inspection.variables}
    old, new = inspection.arrays.keys() - essential, wanted.keys() - essential

    # A study without columns of text says nothing about them.
    if not any(wanted[name]["dimension_names"] == ["point"] for name in new):
        old = {name for name in old if nodes[name]["dimension_names"] != ["point"] or name in lost}
    outdated = {
        name for name in old if name not in new or location.read(f"{name}/c.0") != files[f"{name}/c.0"]
    }
    for name in outdated:
        del nodes[name]
    if outdated:
        location.write(ROOT, encoded(root))
    added = new - nodes.keys()
    nodes |= {name: node for name, node in wanted.items() if name in added}
    relabelled = identity.relabel(root["attributes"], identity.attributes(problem))
    for name in outdated:
        location.remove_folder(name)
    for name in inspection.arrays.keys() - outdated | added:
        attrs, before = nodes[name]["attributes"], dict(nodes[name]["attributes"])
        if relabelled and name in wanted:
            _relabel(attrs, wanted[name]["attributes"])
        if (outdated or added) and name in inspection.variables:
            _list_coordinates(nodes[name], nodes, added)
        if not location.names(name):
            location.make_folder(name)
        if name in added or name in lost:
            location.write(f"{name}/c.0", files[f"{name}/c.0"])
        # Attributes that a user has put in the array's own file stay.
        own = parsed(location.read(f"{name}/{ROOT}")) if attrs == before and name not in added else None
        _update(location, f"{name}/{ROOT}", nodes[name] | {"attributes": own["attributes"] if own else attrs})
    if _update(location, ROOT, root):
        _update(location, spare_key(problem.marker), root)

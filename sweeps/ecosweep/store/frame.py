"""All of a store but its chunks, as its study now has it: what was lost, and names that were corrected."""

import json

from ecosweep.store import identity
from ecosweep.store.annotations import CF
from ecosweep.store.damage import Inspection
from ecosweep.store.location import Location
from ecosweep.store.problem import Problem
from ecosweep.store.root import ROOT, Root, arrays, encoded, parsed, spare_key
from ecosweep.store.skeleton import skeleton


def renew(location: Location, root: Root, problem: Problem) -> None:
    """Only what differs is written. Whenever this is killed, the root lists no array that is half made."""
    inspection, nodes = Inspection(location, root), root["consolidated_metadata"]["metadata"]
    files = skeleton(problem, {"format_version": root["attributes"]["format_version"]})
    wanted, lost = arrays(json.loads(files[ROOT])), dict(inspection.lost_coordinates()).keys()
    essential = {*problem.coordinates(), *problem.variables(), *inspection.variables}
    old, new = inspection.arrays.keys() - essential, wanted.keys() - essential

    def update(key: str, node: Root) -> bool:
        if differs := parsed(location.read(key)) != node:
            location.write(key, encoded(node))
        return differs

    # A study without columns of text says nothing about them.
    if not any(wanted[name]["dimension_names"] == ["point"] for name in new):
        old = {name for name in old if nodes[name]["dimension_names"] != ["point"] or name in lost}
    outdated = {name for name in old if location.read(f"{name}/c.0") != files.get(f"{name}/c.0")}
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
        attrs = nodes[name]["attributes"]
        if relabelled and name in wanted:
            for key in CF.values():
                attrs.pop(key, None)
            attrs |= {key: text for key, text in wanted[name]["attributes"].items() if key in CF.values()}
        if (outdated or added) and name in inspection.variables:
            along = (
                id
                for id in sorted(added)
                if nodes[id]["dimension_names"][0] in nodes[name]["dimension_names"]
            )
            if columns := [*(id for id in attrs.pop("coordinates", "").split() if id in nodes), *along]:
                attrs["coordinates"] = " ".join(dict.fromkeys(columns))
        if not location.names(name):
            location.make_folder(name)
        if name in added or name in lost:
            location.write(f"{name}/c.0", files[f"{name}/c.0"])
        update(f"{name}/{ROOT}", nodes[name])
    if update(ROOT, root):
        update(spare_key(problem.marker), root)

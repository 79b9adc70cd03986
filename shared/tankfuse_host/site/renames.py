"""Tells a tank or a probe that has been renamed from one that is new, by where its readings come from.

The gateway keeps the sources of the site that it last ran in its state folder, in `sources.json`.
"""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from tankfuse_host.errors import Failure
from tankfuse_host.files.output import replacing
from tankfuse_host.site.model import Site

FILE, FORMAT = "sources.json", 1
Sources = dict[str, list[str]]  # by TANK or TANK/NAME: a digest of each place that it is read from


def sources_of(site: Site) -> Sources:
    places: dict[str, list[object]] = {name: [tank.remote] if tank.remote else [] for name, tank in site.tanks.items()}
    found: list[tuple[str, str, object]] = []
    for tank in site.tanks.values():
        for probe in tank.probes:
            board = site.boards[probe.board]
            found.append((tank.name, probe.name, (board.uplink, tank.head and tank.head.uplink, probe.cs)))
        for its in tank.external:
            address = its.register and (str(its.bus), its.unit, its.register.function, its.register.address)
            found.append((tank.name, its.name, address or (its.topic, its.field, its.match)))
        for analyser in tank.analysers:
            channels = [loop.channel for loop in analyser.loops.values()]
            found.append((tank.name, analyser.name, (str(analyser.bus), analyser.unit, channels[0])))
    for tank_name, name, place in found:
        places[tank_name].append(place)
        places.setdefault(f"{tank_name}/{name}", []).append(place)
    return {name: [sha256(repr(its).encode()).hexdigest()[:12] for its in some] for name, some in places.items()}


def renames(old: Sources, new: Sources) -> dict[str, str]:
    """The new name of each that has left the site, if a name that has joined it is read from the same place."""
    heirs = {("/" in name, place): name for name in new.keys() - old.keys() for place in new[name]}
    gone = {name: [heirs.get(("/" in name, place)) for place in old[name]] for name in old.keys() - new.keys()}
    found = {name: heir for name, some in gone.items() if (heir := next(filter(None, some), None))}
    for name in gone.keys() - found.keys():  # a probe that was rewired as its tank was renamed
        tank, _, member = name.partition("/")
        if (heir := f"{found.get(tank)}/{member}") in new and tank in found:
            found[name] = heir
    return found


def load_sources(state: Path) -> Sources:
    """Empty if they cannot be had."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        content = json.loads((state / FILE).read_bytes())
        if content["version"] == FORMAT:
            return {name: [str(place) for place in some] for name, some in content["sources"].items()}
    return {}


def save_sources(state: Path, sources: Sources) -> None:
    if sources != load_sources(state):
        with suppress(OSError, Failure), replacing(state / FILE) as file:
            json.dump({"version": FORMAT, "sources": sources}, file)

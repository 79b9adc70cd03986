"""The last promise: some time after the last fault, everything works as if there had been none."""

from collections.abc import Iterator
from typing import Any

from tankfuse_hil.campaign.world import LEVELS, PERIOD, World

Heard = list[tuple[float, str, bytes]]  # when, topic less the site's prefix, payload
Messages = list[tuple[float, str, Any]]  # the same, of those that are JSON
NEEDS_A_PERSON = {"store": ("page damaged", "file emptied"), "clock": ("clock step",)}


def unrecovered(world: World, heard: Heard, messages: Messages, modern: list[bool]) -> Iterator[str]:
    """What has not recovered by the end. `modern` says of each open connection whether it speaks MQTT 5."""
    lately = world.end - 2 * PERIOD - 2
    recent = {topic: fields for when, topic, fields in messages if when >= lately}
    for tank in LEVELS:
        live, stored = recent.get(f"now/tanks/{tank}"), recent.get(f"tanks/{tank}")
        if not live or live["celsius"] is None:
            yield f"{tank} has no live figure"
        elif not stored or stored["seq"] < live["seq"] - 2:
            yield f"the history of {tank} is not being delivered"
    if [payload for _, topic, payload in heard if topic == "status"][-1:] != [b"online"]:
        yield "the status is not online"
    report = [fields for _, topic, fields in messages if topic == "gateway"][-1]
    for_a_person = {trouble for trouble, faults in NEEDS_A_PERSON.items() if world.had(*faults)}
    if troubles := {*report.get("troubles", ()), *(key for key in ("broker", "denied") if report[key])} - for_a_person:
        yield f"the gateway still reports {', '.join(sorted(troubles))}"
    alive: dict[str, float] = {}  # by device: when it last spoke
    for when, kind, device in ((w, t.split("/")[2], t.split("/")[-1]) for w, t, _ in heard if t.startswith("spBv1.0/")):
        if kind == "NBIRTH":
            alive.clear()
        elif kind == "DDEATH":
            alive.pop(device, None)
        elif kind == "DBIRTH" or device in alive:
            alive[device] = when
    if alive.keys() != LEVELS.keys() or max(alive.values()) < lately:
        yield "Sparkplug lacks a tank"
    if modern != [True] * 3:
        yield f"of three connections in MQTT 5 there are {sum(modern)}, and {modern.count(False)} in 3.1.1"

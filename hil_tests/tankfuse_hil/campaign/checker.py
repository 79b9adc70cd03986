"""Holds what a subscriber heard to four promises. It knows the truth, and uses none of the gateway's code."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from tankfuse_hil.campaign.world import BROKER, LEVELS, MODBUS, PERIOD, SECONDS, SUDDEN, World

TOLERANCE = 0.5
Heard = list[tuple[float, str, bytes]]  # when, topic less the site's prefix, payload


def breaches(world: World, heard: Heard, readings: Mapping[str, set[int]]) -> list[str]:
    messages = [(when, topic, json.loads(payload)) for when, topic, payload in heard if payload.startswith(b"{")]
    found = [breach for when, topic, fields in messages for breach in _values(world, when, topic, fields, readings)]
    return [*found, *_seqs(messages), *_liveness(world, messages)]


def _values(
    world: World, when: float, topic: str, fields: dict[str, Any], readings: Mapping[str, set[int]]
) -> Iterator[str]:
    levels = topic.removeprefix("now/").split("/")
    if levels[0] not in ("tanks", "plant") or fields["celsius"] is None:
        return
    wall = datetime.fromisoformat(fields["time"]).timestamp()
    measured = min((wall - offset for offset in world.offsets), key=lambda seconds: abs(seconds - when))
    error = abs(fields["celsius"] - _truth(world, levels, measured))
    where = f"{when:g} s: {topic} is {fields['celsius']}, {error:.2f} °C from the truth"
    if levels[0] == "tanks" and (
        error > 6 or ("reading" in fields and round(1000 * fields["reading"]) not in readings[levels[3]])
    ):
        yield f"{where}: credited to the wrong source"
    elif fields["status"] == "ok" and error > TOLERANCE + 1.96 * fields["sigma"]:
        yield f"{where}: wrong, and marked ok"
    if (
        topic.startswith("now/")
        and ("late" in fields or when - measured > 3 * PERIOD)
        and not _frozen_before(world, when)
    ):
        yield f"{where}: an old figure on a live topic"


def _truth(world: World, levels: list[str], seconds: float) -> float:
    if levels[0] == "plant":
        return sum(world.truth(tank, seconds) for tank in LEVELS) / len(LEVELS)
    return world.truth(levels[1], seconds)


def _frozen_before(world: World, when: float) -> bool:
    """What a frozen network held comes out late, and no sender can help that."""
    return any(fault.kind == "broker frozen" and 0 <= when - fault.end <= 1 for fault in world.faults)


def _seqs(messages: list[tuple[float, str, Any]]) -> Iterator[str]:
    """A repeat must be the same message. A gap needs a new epoch or the store's alarm."""
    alarmed = any(topic == "alarms/store" and fields["active"] for _, topic, fields in messages)
    seen: dict[tuple[str, int], Any] = {}
    last: dict[str, Any] = {}
    for when, topic, fields in messages:
        if topic.startswith("now/"):
            continue
        if (earlier := seen.setdefault((topic, fields["seq"]), fields)) is not fields:
            if earlier != fields:
                yield f"{when:g} s: {topic}: seq {fields['seq']} is used twice"
            continue
        before, last[topic] = last.get(topic, {"seq": 0}), fields
        if fields["seq"] != before["seq"] + 1 and fields.get("epoch") == before.get("epoch") and not alarmed:
            yield f"{when:g} s: {topic}: seq goes from {before['seq']} to {fields['seq']}, unannounced"


def _liveness(world: World, messages: list[tuple[float, str, Any]]) -> Iterator[str]:
    """Any two periods in which a tank's path is sound must bring a live figure."""
    for tank in LEVELS:
        kinds = (*BROKER, "killed", *SUDDEN[:2], *(("head dead", "radio dead") if tank == "headed" else MODBUS))
        arrivals = [when for when, topic, fields in messages if topic == f"now/tanks/{tank}" and fields["celsius"]]
        for start in range(SECONDS - round(2 * PERIOD)):
            end = start + 2 * PERIOD
            broken = any(fault.kind in kinds and fault.start <= end and fault.end > start for fault in world.faults)
            if not broken and not any(start <= when <= end for when in arrivals):
                yield f"{start} s: {tank} has no live figure for two periods"
                break

"""Holds what a subscriber heard to the gateway's promises. It knows the truth, and uses none of the gateway's code."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from tankfuse_hil.campaign.recovery import Heard, Messages, unrecovered
from tankfuse_hil.campaign.relay import Record
from tankfuse_hil.campaign.world import BROKER, LEVELS, MODBUS, PERIOD, RECOVERY, World

TOLERANCE = 0.5
FINAL = (0x87, 0x90, 0x95, 0x99)  # the reason codes with which a broker says that it will never take a message
STORE_FAULTS = ("disk full", "page damaged", "file emptied")
# Seconds for which a path may stay broken after a fault: until a timeout, or the next trial of a topic backed off.
AFTERMATH = {"broker deaf": 30, "line deaf": 15, "puback": 5}
AFTERMATH |= dict.fromkeys(("late", "garbled", "line cut", "exception"), 5)  # a lost reply is waited out
AFTERMATH |= dict.fromkeys(("cut at a byte", "hangs up at", "suback", "maximum packet size"), RECOVERY - 12)


def breaches(
    world: World, heard: Heard, readings: Mapping[str, set[int]], record: Record, modern: list[bool]
) -> list[str]:
    messages = [(when, topic, json.loads(payload)) for when, topic, payload in heard if payload.startswith(b"{")]
    found = [breach for when, topic, fields in messages for breach in _values(world, when, topic, fields, readings)]
    found += [*_seqs(world, messages, record), *_liveness(world, messages), *record.offences[:1]]
    return found + [f"at the end: not recovered: {what}" for what in unrecovered(world, heard, messages, modern)]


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
        error > 6
        or (
            levels[1] == "headed" and "reading" in fields and round(1000 * fields["reading"]) not in readings[levels[3]]
        )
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
    """Whether the network was frozen just before, so that what it held comes out late."""
    return any(fault.kind == "broker frozen" and 0 <= when - fault.end <= 1 for fault in world.faults)


def _seqs(world: World, messages: Messages, record: Record) -> Iterator[str]:
    """Check the sequence numbers.
    A repeat must be the same message. One may come late only if the broker had refused it. One may be missing only if
    the broker will never take it or the disk has failed, and then with the store's alarm.
    """
    refused = [
        ((message.topic.split("/", 2)[-1], json.loads(message.payload).get("seq")), code)
        for message, code in record.refused
        if message.payload.startswith(b"{")
    ]
    deferred, denied = {key for key, _ in refused}, {key for key, code in refused if code in FINAL}
    reports = [fields for _, topic, fields in messages if topic == "gateway"]
    alarmed = any(topic == "alarms/store" for _, topic, _ in messages) or any(r["store"] for r in reports)
    seen: dict[tuple[str, int], Any] = {}
    last: dict[str, Any] = {}
    skipped: dict[tuple[str, int], float] = {}
    for when, topic, fields in messages:
        if topic.startswith("now/"):
            continue
        if (earlier := seen.setdefault((topic, fields["seq"]), fields)) is not fields:
            if earlier != fields:
                yield f"{when:g} s: {topic}: seq {fields['seq']} is used twice"
        elif fields["seq"] > (before := last.get(topic, {"seq": 0}))["seq"]:
            last[topic] = fields
            if fields.get("epoch") == before.get("epoch"):
                skipped |= {(topic, seq): when for seq in range(before["seq"] + 1, fields["seq"])}
    for (topic, seq), when in {} if alarmed and world.had(*STORE_FAULTS) else skipped.items():
        if (topic, seq) in seen and (topic, seq) not in deferred and not _too_large(world, topic, last[topic]):
            yield f"{when:g} s: {topic}: seq {seq} comes out of order"
        elif (topic, seq) in seen:
            continue
        elif (topic, seq) not in denied and not _too_large(world, topic, last[topic]):
            yield f"{when:g} s: {topic}: seq {seq} is lost, though the broker would have taken it"
        elif not (alarmed and any(report["dropped"] for report in reports)) and not world.had("killed", *STORE_FAULTS):
            yield f"{when:g} s: {topic}: seq {seq} is given up, unannounced"


def _too_large(world: World, topic: str, fields: Any) -> bool:
    """Whether the topic's messages, which may gain a trouble in words, can have been over a stated limit."""
    size = 250 + len(json.dumps(fields))
    return any(f.kind == "maximum packet size" and (f.value < size or topic == "gateway") for f in world.faults)


def _liveness(world: World, messages: Messages) -> Iterator[str]:
    """Check that any two periods in which a tank's path is sound bring a live figure."""
    sources = {"headed": ("head dead", "radio dead"), "heard": ()}
    for tank in LEVELS:
        kinds = (*BROKER, "broker deaf", "killed", *STORE_FAULTS[1:], *sources.get(tank, (*MODBUS, "line deaf")))
        faults = [fault for fault in world.faults if fault.kind in kinds]
        delay = PERIOD if tank == "heard" else 0  # what a probe says while nobody listens is not said again
        arrivals = [when for when, topic, fields in messages if topic == f"now/tanks/{tank}" and fields["celsius"]]
        for start in range(world.end - round(2 * PERIOD)):
            end = start + 2 * PERIOD
            broken = any(f.start <= end and f.end + AFTERMATH.get(f.kind, 0) + delay > start for f in faults)
            if not broken and not any(start <= when <= end for when in arrivals):
                yield f"{start} s: {tank} has no live figure for two periods"
                break

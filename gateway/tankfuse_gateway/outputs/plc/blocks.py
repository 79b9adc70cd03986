"""A figure as a block of registers."""

import struct
from math import ceil, nan

from tankfuse_core.status import FAULT, PROBE_STATUS, STUCK, TANK_STATUS
from tankfuse_host.figures import Payload
from tankfuse_host.site.registers import BLOCK, EACH_PROBE, FLAGS, FLOATS, PROBES

NO_PROBE: Payload = {"celsius": None, "status": "silent"}
ALWAYS_FLOATS = slice(10, 18)  # these are NaN even in the block of a tank that has no such field


def block(fields: Payload, age: float, heartbeat: int, flags: int) -> list[int]:
    """`fields` is a live topic's payload."""
    words, sigma = [0] * BLOCK, fields["sigma"]
    words[:3] = _temperature(fields["celsius"])
    words[3] = 0xFFFF if sigma is None else min(ceil(round(1000 * sigma, 6)), 0xFFFE)
    words[4:8] = TANK_STATUS.index(fields["status"]), min(int(age), 0xFFFF), heartbeat, flags
    words[ALWAYS_FLOATS] = _float(None) * 4
    for field in FLOATS:
        for its in [its for its in (fields, *fields.get("analysers", {}).values()) if field.name in its][:1]:
            words[field.register or 0 : (field.register or 0) + 2] = _float(its[field.name])
    probes = list(fields.get("probes", {}).values())
    for at in range(PROBES, BLOCK, EACH_PROBE):
        probe = probes.pop(0) if probes else NO_PROBE
        words[at : at + 4] = *_temperature(probe["celsius"]), PROBE_STATUS.index(probe["status"])
    return words


def member_flags(fields: Payload) -> int:
    """The bits that a live figure sets by itself, and not by an alarm."""
    probes = fields.get("probes", {}).values()
    aside = any(STUCK <= PROBE_STATUS.index(probe["status"]) <= FAULT for probe in probes)
    maintained = any("maintenance" in part for part in (fields, *probes, *fields.get("analysers", {}).values()))
    flags = {"a probe is set aside": aside, "maintenance": maintained, "not running": fields.get("running") is False}
    return sum(bool(flags.get(flag) or fields.get(flag) is True) << bit for bit, flag in enumerate(FLAGS))


def _float(value: float | None) -> tuple[int, ...]:
    return struct.unpack(">2H", struct.pack(">f", nan if value is None else value))


def _temperature(celsius: float | None) -> tuple[int, ...]:
    return *_float(celsius), 0x8000 if celsius is None else max(min(round(10 * celsius), 32767), -32767) & 0xFFFF

"""A figure as a block of registers."""

import struct
from math import ceil, nan
from typing import Any

from tankfuse_core.status import PROBE_STATUS, STUCK, TANK_STATUS
from tankfuse_host.site.registers import BLOCK, COLDEST, EACH_PROBE, HOTTEST, ORP, PH, PROBES

NO_FIGURE: dict[str, Any] = {"celsius": None, "sigma": None, "status": "stale"}
NO_PROBE: dict[str, Any] = {"celsius": None, "status": "silent"}


def block(fields: dict[str, Any], age: float, heartbeat: int, flags: int) -> list[int]:
    """`fields` is a live topic's payload."""
    words, sigma = [0] * BLOCK, fields["sigma"]
    words[:3] = _temperature(fields["celsius"])
    words[3] = 0xFFFF if sigma is None else min(ceil(round(1000 * sigma, 6)), 0xFFFE)
    words[4:8] = TANK_STATUS.index(fields["status"]), min(int(age), 0xFFFF), heartbeat, flags
    for at, quantity in ((PH, "ph"), (ORP, "orp")):
        words[at : at + 2] = _float(
            next((a[quantity] for a in fields.get("analysers", {}).values() if quantity in a), None)
        )
    for at, extreme in ((COLDEST, "coldest"), (HOTTEST, "hottest")):
        words[at : at + 2] = _float(fields.get(extreme))
    probes = list(fields.get("probes", {}).values())
    for at in range(PROBES, BLOCK, EACH_PROBE):
        probe = probes.pop(0) if probes else NO_PROBE
        words[at : at + 4] = *_temperature(probe["celsius"]), PROBE_STATUS.index(probe["status"])
    return words


def member_flags(fields: dict[str, Any]) -> int:
    """Bit 3 for a probe that is set aside, 4 for anything in maintenance, and 5 for a dispute."""
    probes = fields.get("probes", {}).values()
    aside = any(PROBE_STATUS.index(probe["status"]) >= STUCK for probe in probes)
    maintained = any("maintenance" in part for part in (fields, *probes, *fields.get("analysers", {}).values()))
    return aside << 3 | maintained << 4 | fields.get("disputed", False) << 5


def _float(value: float | None) -> tuple[int, ...]:
    return struct.unpack(">2H", struct.pack(">f", nan if value is None else value))


def _temperature(celsius: float | None) -> tuple[int, ...]:
    return *_float(celsius), 0x8000 if celsius is None else max(min(round(10 * celsius), 32767), -32767) & 0xFFFF

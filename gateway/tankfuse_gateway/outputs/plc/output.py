"""Keeps the newest live figure of each slot for the server."""

import logging
import time
from typing import Any

from tankfuse_gateway.outputs.bulletin import OLD_PERIODS, Bulletin, Fields, figure_of
from tankfuse_gateway.outputs.listener import Listener
from tankfuse_gateway.outputs.plc.blocks import NO_FIGURE, block, member_flags
from tankfuse_gateway.outputs.plc.server import Server
from tankfuse_gateway.part import Part, Trouble
from tankfuse_host.site.model import Site
from tankfuse_host.site.registers import ALARM_BITS, BLOCK

log = logging.getLogger("tankfuse")
BEAT_SECONDS = 0.2
STALLED_SECONDS = 5.0  # of the loop, after which every figure reads as stale


class Plc(Part):
    """A slot's entry is replaced whole and never changed, so whatever the server's thread reads is of one moment."""

    def __init__(self, site: Site, bulletin: Bulletin) -> None:
        self.listener = Listener("PLC port", "plc.listen", None)
        self._bulletin = bulletin
        self._server: Server | None = None
        self._slots: dict[int, tuple[str, float, Fields]] = {}  # the tank, when it was measured, and its payload
        self._heartbeat, self._beaten = 0, -BEAT_SECONDS
        bulletin.journal.watchers.append(self._note)

    def configure(self, site: Site) -> None:
        if site.plc != self.listener.address:
            self.close()
            self.listener = Listener("PLC port", "plc.listen", site.plc)
        topics = ["plant", *("tanks/" + name for name in site.tanks)] if site.plc else []
        self._slots = dict(map(self._entry, topics))

    def step(self, now: float) -> None:
        if listener := self.listener.open():
            self._server = Server(listener, self._read)
            log.info("PLC registers: Modbus TCP on %s", self.listener.bound)
        if now - self._beaten >= BEAT_SECONDS:
            self._heartbeat, self._beaten = (self._heartbeat + 1) & 0xFFFF, now

    def report(self) -> dict[str, Any]:
        return {"plc": self.listener.outage.cause}

    def troubles(self) -> list[Trouble]:
        return self.listener.outage.troubles()

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()

    def _note(self, topic: str, payload: Fields) -> None:
        if self._slots and (figure := figure_of(topic, payload)):
            self._slots.update([self._entry(figure)])

    def _entry(self, topic: str) -> tuple[int, tuple[str, float, Fields]]:
        bulletin = self._bulletin
        when, tank = bulletin.journal.latest.get(topic, (-1e9, {}))[0], bulletin.site.tanks.get(topic[6:])
        return (
            ((tank.slot or 0), (tank.name, when, bulletin.tank(tank)))
            if tank
            else (0, ("", when, bulletin.figure(topic)))
        )

    def _read(self, address: int, count: int) -> list[int] | None:
        slots, bulletin, words = self._slots.copy(), self._bulletin, []
        now, stalled = bulletin.journal.clock.now(), time.monotonic() - bulletin.stepped > STALLED_SECONDS
        for slot in range(address // BLOCK, (address + count - 1) // BLOCK + 1):
            if slot not in slots:
                return None
            _, when, fields = slots[slot]
            flags = 0
            for name, _, payload in [slots[slot]] if slot else slots.values():
                flags |= member_flags(payload)
                flags |= sum((f"{name}/{kind}" in bulletin.alarms) << bit for kind, bit in ALARM_BITS.items())
            old = stalled or now - when > OLD_PERIODS * bulletin.site.period + 2
            words += block(
                NO_FIGURE if old else fields, max(now - when, 0) + fields.get("age", 0), self._heartbeat, flags
            )
        return words[address % BLOCK :][:count]

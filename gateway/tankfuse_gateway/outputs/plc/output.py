"""Keeps the newest live figure of each slot for the server."""

import logging
import time
from typing import Any

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.listener import Listener
from tankfuse_gateway.outputs.plc.blocks import block, member_flags
from tankfuse_gateway.outputs.plc.server import Server
from tankfuse_gateway.part import Part, Trouble
from tankfuse_host.figures import Payload, Subject
from tankfuse_host.site.model import RANGED, Site
from tankfuse_host.site.registers import ALARM_BITS, BLOCK, FLAGS

log = logging.getLogger("tankfuse")
BEAT_SECONDS = 0.2
STALLED_SECONDS = 5.0  # of the loop, after which every figure reads as stale


class Plc(Part):
    """A slot's entry is replaced whole and never changed, so whatever the server's thread reads is of one moment."""

    def __init__(self, site: Site, context: OutputContext) -> None:
        self.listener = Listener("PLC port", "plc.listen", None)
        self._context = context
        self._server: Server | None = None
        self._slots: dict[
            int, tuple[Subject, float, Payload]
        ] = {}  # whose figure it is, when it was measured, and its payload
        self._heartbeat, self._beaten = 0, -BEAT_SECONDS

    def configure(self, site: Site) -> None:
        if site.plc != self.listener.address:
            self.close()
            self.listener = Listener("PLC port", "plc.listen", site.plc)
        self._slots = dict(map(self._entry, self._context.members if site.plc else ()))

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

    def note(self, topic: str, payload: Payload) -> None:
        if self._slots and self._context.is_news(topic, payload):
            self._slots.update([self._entry(topic)])

    def _entry(self, topic: str) -> tuple[int, tuple[Subject, float, Payload]]:
        subject, when = self._context.subjects[topic], self._context.journal.latest.get(topic, (-1e9, {}))[0]
        return (subject.tank and subject.tank.slot) or 0, (subject, when, self._context.live(topic))

    def _read(self, address: int, count: int) -> list[int] | None:
        slots, context, words = self._slots.copy(), self._context, []
        now, stalled = context.journal.clock.now(), time.monotonic() - context.stepped > STALLED_SECONDS
        for slot in range(address // BLOCK, (address + count - 1) // BLOCK + 1):
            if slot not in slots:
                return None
            subject, when, fields = slots[slot]
            flags = 0
            for its, _, payload in [slots[slot]] if slot else slots.values():
                flags |= member_flags(payload)
                flags |= sum((f"{its.source}/{kind}" in context.alarms) << bit for kind, bit in ALARM_BITS.items())
                for name in payload.get("analysers", ()):
                    flags |= sum(
                        (f"{its.source}/analysers/{name}/{q}" in context.alarms) << FLAGS.index(q) for q in RANGED
                    )
            shown = subject.withheld() if stalled or context.is_old(when) else fields
            words += block(shown, max(now - when, 0) + fields.get("age", 0), self._heartbeat, flags)
        return words[address % BLOCK :][:count]

"""Hands each message from a board to whoever deals with it."""

import logging
import struct
from typing import Any

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_gateway.control import Asker
from tankfuse_gateway.part import Part, Trouble, Watch
from tankfuse_gateway.sources.boards.receipts import Receipts
from tankfuse_gateway.sources.boards.router import BoardRouter
from tankfuse_gateway.sources.boards.supervisor import BoardSupervisor
from tankfuse_gateway.sources.inlet import Inlet
from tankfuse_host.site.model import Board, Site

log = logging.getLogger("tankfuse")
# What a tool may send, and what it is told.
REQUESTS = (
    messages.MEASURE,
    messages.SET_CALIBRATION,
    messages.GET_CALIBRATION,
    messages.OFFER,
    messages.PIECE,
    messages.CAUSE,
    messages.CONVERTER,
)
ANSWERS = (messages.MEASUREMENT, messages.CALIBRATION, messages.WANT, messages.CAUSE, messages.CONVERTER)
LISTENING_SECONDS = 15.0  # after its question; the first answer to come may be a late one to an earlier question


class Boards(Part):
    def __init__(self, site: Site, inlet: Inlet) -> None:
        self.router = BoardRouter(site)
        self._site, self._inlet = site, inlet
        self._receipts = Receipts(inlet.journal.store)
        self._supervisor = BoardSupervisor(self.router, inlet.journal, inlet.alarms, inlet.calibrations)
        self._askers: dict[str, dict[Asker, float]] = {}  # by board, with when each last asked
        inlet.control.handlers["send"] = self._send_for_tool

    def configure(self, site: Site) -> None:
        self._site = site
        self.router.configure(site)
        self._supervisor.configure(site)

    def watches(self) -> list[Watch]:
        return [(descriptor, False) for descriptor in self.router.descriptors()]

    def step(self, now: float) -> None:
        for board, message in self.router.receive():
            self._receive(now, board, message)
        self._supervisor.tick(now)
        self.router.flush()

    def report(self) -> dict[str, Any]:
        ports = {name: port.outage.cause for name, port in self.router.ports.items()}
        return {"ports": ports} | vars(self.router.rejects) | {"strangers": sorted(self.router.rejects.strangers)}

    def troubles(self) -> list[Trouble]:
        outages = [*(port.outage for port in list(self.router.ports.values())), self._supervisor.outage]
        return [trouble for outage in outages for trouble in outage.troubles()]

    def close(self) -> None:
        self.router.close()

    def _receive(self, now: float, board: Board, message: Message) -> None:
        tank = self._inlet.plant.tanks[board.tank]
        if message.kind == messages.RESULT and board.is_head:
            self._result(now, board, message)
        elif message.kind == messages.READING and board.first_probe:
            tank.hear_node(now, board.first_probe.name, message)
        elif message.kind == messages.READINGS:
            readings = dict(messages.readings_in(message))
            for probe in (probe for probe in board.probes if probe.cs in readings):
                tank.hear_node(now, probe.name, readings[probe.cs])
        else:
            self._supervisor.receive(now, board, message)
            if message.kind in ANSWERS:
                answer = {"board": board.name, "message": encode(message.kind, message.fields, message.tail).hex()}
                askers = self._askers.get(board.name, {})
                self._askers[board.name] = {asker: at for asker, at in askers.items() if now - at < LISTENING_SECONDS}
                for asker in self._askers[board.name]:
                    self._inlet.control.reply(asker, answer)

    def _result(self, now: float, board: Board, message: Message) -> None:
        tank, receipts, name = self._inlet.plant.tanks[board.tank], self._receipts, board.tank
        new, kind, fields = receipts.take(name, message)
        resting, seconds = tank.resting_for_head(now)
        self.router.send(
            board, kind, fields, struct.pack(messages.RESTING, resting, round(seconds)) if resting else b""
        )
        age, undated = (
            receipts.age_of(name, message, self._inlet.journal.wall(now), tank.period)
            if new
            else (message.fields[2] / 1000, False)
        )
        if (
            not receipts.was_previewed(name, message)
            if new
            else tank.is_live(now - age, now) and receipts.is_preview(name, message)
        ):
            try:
                tank.hear_head(now, now - age, message, undated)
            except ValueError as error:
                log.warning("%s: ignoring a result: %s", board.name, error)

    def _send_for_tool(self, request: dict[str, Any], asker: Asker) -> None:
        if (message := Message(bytes.fromhex(request["send"]))).kind in REQUESTS:
            self.router.send(self._site.boards[request["board"]], message.kind, message.fields, message.tail)
            self._askers.setdefault(request["board"], {})[asker] = self._inlet.journal.clock.now()

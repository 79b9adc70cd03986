"""Hands each message from a board to whoever deals with it."""

import struct
from typing import Any

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_gateway.control import Asker, Request
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.part import Part, Trouble, Watch
from tankfuse_gateway.sources.boards.receipts import Receipts
from tankfuse_gateway.sources.boards.router import BoardRouter
from tankfuse_gateway.sources.boards.supervisor import BoardSupervisor
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_gateway.tanks.tank import TankState
from tankfuse_host.site.model import Board, Site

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
    def __init__(self, site: Site, context: SourceContext) -> None:
        self.router = BoardRouter(site)
        self._site, self._context = site, context
        self._receipts = Receipts(context.journal.store)
        self._supervisor = BoardSupervisor(self.router, context.journal, context.alarms, context.calibrations)
        self._askers: dict[str, dict[Asker, float]] = {}  # by board, with when each last asked
        context.handlers["send"] = self._send_for_tool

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
        if message.kind == messages.RESULT and board.is_head:
            self._result(now, board, message)
        elif message.kind == messages.READING and board.first_probe:
            self._context.plant.hear(now, [Reading(board.first_probe, message=message)])
        elif message.kind == messages.READINGS:
            readings = dict(messages.readings_in(message))
            for probe in (probe for probe in board.probes if probe.cs in readings):
                self._context.plant.hear(now, [Reading(probe, message=readings[probe.cs])])
        else:
            self._supervisor.receive(now, board, message)
            if message.kind in ANSWERS:
                answer = {"board": board.name, "message": encode(message.kind, message.fields, message.tail).hex()}
                askers = self._askers.get(board.name, {})
                self._askers[board.name] = {asker: at for asker, at in askers.items() if now - at < LISTENING_SECONDS}
                for asker in self._askers[board.name]:
                    self._context.control().reply(asker, answer)

    def _result(self, now: float, board: Board, message: Message) -> None:
        plant, receipts, name = self._context.plant, self._receipts, board.tank
        if not (tank := plant.tanks.get(name)):  # it has failed, and its head keeps what has no receipt
            return
        new, kind, fields = receipts.take(name, message)
        resting, seconds = tank.resting_for_head(now)
        self.router.send(
            board, kind, fields, struct.pack(messages.RESTING, resting, round(seconds)) if resting else b""
        )
        age, undated = (
            receipts.age_of(name, message, self._context.journal.wall(now), tank.period)
            if new
            else (message.fields[2] / 1000, False)
        )
        if (
            not receipts.was_previewed(name, message)
            if new
            else tank.is_live(now - age, now) and receipts.is_preview(name, message)
        ):
            plant.call(name, TankState.hear_head, now, now - age, message, undated)

    def _send_for_tool(self, request: Request) -> object:
        if (message := Message(bytes.fromhex(request["send"]))).kind in REQUESTS:
            self.router.send(self._site.boards[request["board"]], message.kind, message.fields, message.tail)
            self._askers.setdefault(request["board"], {})[self._context.control().asker] = (
                self._context.journal.clock.now()
            )
        return ...

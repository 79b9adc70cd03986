"""Asks a board a question: over USB, through the running gateway, or straight through the gateway's ports."""

import secrets
import select
import time
from contextlib import suppress
from typing import Any

import serial

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_deploy.service.gateway_client import RunningGateway
from tankfuse_gateway.sources.boards.router import BoardRouter
from tankfuse_host.ports import using_port
from tankfuse_host.site.model import Board, Probe, Site

ANSWER_SECONDS = 1.5
TRIES = 5


class Console:
    """A running board's USB port."""

    def __init__(self, path: str, port: serial.Serial | None = None) -> None:
        self._path, self._line = path, b""
        with using_port(path):
            self._port = port or serial.Serial(path, 115200, write_timeout=2, exclusive=True)
            self._port.timeout = 0.02

    def send(self, board: Board, kind: int, fields: tuple[Any, ...], tail: bytes = b"") -> None:
        with using_port(self._path):
            self._port.write(b"@" + encode(kind, fields, tail).hex().encode() + b"\n")

    def receive(self, board: Board) -> list[Message]:
        with using_port(self._path):
            data = self._port.read(max(self._port.in_waiting, 1))
        *lines, self._line = (self._line[-4096:] + data).split(b"\n")
        arrived = []
        for line in lines:
            with suppress(ValueError):
                arrived.append(Message(bytes.fromhex(line.rpartition(b"@")[2].decode())))
        return arrived

    def close(self) -> None:
        self._port.close()


class DirectLinks:
    """The gateway's own ports, used directly while no gateway is running."""

    def __init__(self, site: Site) -> None:
        self.router = BoardRouter(site)
        self.acknowledges = False  # it answers in the gateway's place, so that new firmware can prove itself
        self._answered: set[tuple[object, ...]] = set()

    def send(self, board: Board, kind: int, fields: tuple[Any, ...], tail: bytes = b"") -> None:
        self.router.descriptors()
        self.router.send(board, kind, fields, tail)
        self.router.flush()

    def receive(self, board: Board) -> list[Message]:
        select.select(self.router.descriptors(), [], [], 0.05)
        arrived = [message for sender, message in self.router.receive() if sender.name == board.name]
        for message in arrived if self.acknowledges else ():
            self._acknowledge(board, message)
        return arrived

    def close(self) -> None:
        self.router.close()

    def _acknowledge(self, board: Board, message: Message) -> None:
        """Answer in the gateway's place. A receipt asks for the oldest result again, so the head keeps them all."""
        if message.kind == messages.HEALTH:
            self.send(board, messages.HEALTH_ACK, ())
        elif message.kind == messages.RESULT and (result := (board.name, *message.fields[:2])) not in self._answered:
            self._answered.add(result)
            self.send(board, messages.RECEIPT | messages.OLDEST, (*message.fields[:2], 0, 0))


def ask(
    way: Console | RunningGateway | DirectLinks,
    board: Board,
    kind: int,
    fields: tuple[Any, ...],
    answer: int,
    tries: int = TRIES,
    tail: bytes = b"",
    probe: Probe | None = None,
) -> Message | None:
    """Ask the board, or one `probe` on it, and give its answer. A late answer to an earlier question is passed over."""
    for _ in range(tries):
        way.send(board, *addressed(board, probe, kind, fields, tail))
        deadline = time.monotonic() + ANSWER_SECONDS
        while time.monotonic() < deadline:
            for message in (_opened(board, probe, message) for message in way.receive(board)):
                if message and message.kind == answer and not _is_stale(kind, fields, message.fields):
                    return message
    return None


def addressed(
    board: Board, probe: Probe | None, kind: int, fields: tuple[Any, ...], tail: bytes = b""
) -> tuple[int, tuple[Any, ...], bytes]:
    """A message as sent to a probe. That for a further converter goes inside another, which old firmware ignores."""
    if probe and probe != board.first_probe:
        return messages.CONVERTER, (probe.cs,), encode(kind, fields, tail)
    return kind, fields, tail


def _opened(board: Board, probe: Probe | None, message: Message) -> Message | None:
    if probe is None or probe == board.first_probe:
        return message
    with suppress(ValueError):
        return Message(message.tail) if (message.kind, message.fields) == (messages.CONVERTER, (probe.cs,)) else None
    return None


def _is_stale(kind: int, asked: tuple[Any, ...], answered: tuple[Any, ...]) -> bool:
    if kind == messages.PIECE:  # a board that has had the piece wants a later one
        return answered[0] == asked[0] and answered[3] == messages.MORE and answered[1:3] <= asked[1:3]
    return kind in (messages.MEASURE, messages.CAUSE) and answered[0] != asked[0]


class BoardClient:
    """Asks boards questions. `consoles` gives the USB port of each board that is to be reached that way."""

    def __init__(self, site: Site, network: RunningGateway | None, consoles: dict[str, str] | None = None) -> None:
        self._boards = site.boards
        self.network = network or DirectLinks(site)
        self._consoles = {name: Console(path) for name, path in (consoles or {}).items()}

    def ask(
        self, board: Board, kind: int, fields: tuple[Any, ...], answer: int, tries: int = TRIES, tail: bytes = b""
    ) -> Message | None:
        return ask(self._consoles.get(board.name) or self.network, board, kind, fields, answer, tries, tail)

    def measurement(self, board: Board, tries: int = TRIES) -> Message | None:
        return self.ask(board, messages.MEASURE, (secrets.randbits(16),), messages.MEASUREMENT, tries)

    def ask_probe(
        self, probe: Probe, kind: int, fields: tuple[Any, ...], answer: int, tries: int = TRIES
    ) -> Message | None:
        way = self._consoles.get(probe.board) or self.network
        return ask(way, self._boards[probe.board], kind, fields, answer, tries, probe=probe)

    def measure(self, probe: Probe, tries: int = TRIES) -> tuple[int, float] | None:
        """A probe's fresh fault code and resistance."""
        reply = self.ask_probe(probe, messages.MEASURE, (secrets.randbits(16),), messages.MEASUREMENT, tries)
        return reply.fields[1:] if reply else None

    def close(self) -> None:
        for way in (self.network, *self._consoles.values()):
            way.close()

"""Asks a board a question: over USB, through the running gateway, or straight through the gateway's ports."""

import json
import secrets
import select
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_gateway.control import MAX_DATAGRAM, socket_path
from tankfuse_gateway.sources.boards.switchboard import Switchboard
from tankfuse_host.errors import BadInput, Failure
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


class RunningGateway:
    """Raises OSError if no gateway is running with this state."""

    def __init__(self, state: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.settimeout(ANSWER_SECONDS)
        try:
            self._socket.bind("")  # a name chosen by the kernel, for the replies
            with socket_path(state) as path:
                self._socket.connect(path)
        except OSError:
            self._socket.close()
            raise

    def report(self, topic: str) -> Any:
        return self.ask({"report": topic})

    def ask(self, request: dict[str, Any]) -> Any:
        self._put(request)
        while reply := self._get(2 * ANSWER_SECONDS):
            if "error" in reply:
                raise (BadInput if reply["status"] == BadInput.status else Failure)(reply["error"])
            if "report" in reply:
                return reply["report"]
        raise Failure("the gateway does not answer; see its log, or restart it if it has just been upgraded")

    def send(self, board: Board, kind: int, fields: tuple[Any, ...], tail: bytes = b"") -> None:
        self._put({"board": board.name, "send": encode(kind, fields, tail).hex()})

    def receive(self, board: Board) -> list[Message]:
        reply = self._get(0.05)
        return [Message(bytes.fromhex(reply["message"]))] if reply.get("board") == board.name else []

    def close(self) -> None:
        self._socket.close()

    def _put(self, request: dict[str, Any]) -> None:
        try:
            self._socket.send(json.dumps(request).encode())
        except OSError:
            raise Failure("the gateway has stopped; run this command again") from None

    def _get(self, seconds: float) -> dict[str, Any]:
        return json.loads(self._socket.recv(MAX_DATAGRAM)) if select.select([self._socket], [], [], seconds)[0] else {}


class OwnPorts:
    def __init__(self, site: Site) -> None:
        self.switchboard = Switchboard(site)
        self.vouches = False  # it answers in the gateway's place, so that new firmware can prove itself
        self._answered: set[tuple[object, ...]] = set()

    def send(self, board: Board, kind: int, fields: tuple[Any, ...], tail: bytes = b"") -> None:
        self.switchboard.descriptors()
        self.switchboard.send(board, kind, fields, tail)
        self.switchboard.flush()

    def receive(self, board: Board) -> list[Message]:
        select.select(self.switchboard.descriptors(), [], [], 0.05)
        arrived = [message for sender, message in self.switchboard.receive() if sender.name == board.name]
        for message in arrived if self.vouches else ():
            self._vouch(board, message)
        return arrived

    def close(self) -> None:
        self.switchboard.close()

    def _vouch(self, board: Board, message: Message) -> None:
        """A result's receipt says to start again from the oldest, so the head keeps them all for the gateway."""
        if message.kind == messages.HEALTH:
            self.send(board, messages.HEALTH_ACK, ())
        elif message.kind == messages.RESULT and (result := (board.name, *message.fields[:2])) not in self._answered:
            self._answered.add(result)
            self.send(board, messages.RECEIPT | messages.OLDEST, (*message.fields[:2], 0, 0))


def find_gateway(site: str, state: Path) -> RunningGateway | None:
    try:
        gateway = RunningGateway(state)
    except PermissionError:
        raise Failure(f"{state}: permission denied; use sudo, or join the tankfuse group") from None
    except OSError:
        return None
    if gateway.report("gateway")["site"] != site:
        gateway.close()
        return None
    return gateway


def ask(
    way: Console | RunningGateway | OwnPorts,
    board: Board,
    kind: int,
    fields: tuple[Any, ...],
    answer: int,
    tries: int = TRIES,
    tail: bytes = b"",
    probe: Probe | None = None,
) -> Message | None:
    """Of the board, or of one `probe` on it. An answer to an earlier question, which has come late, is passed over."""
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
    """A message for a further converter goes inside another, which firmware that has only one ignores."""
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


class Reach:
    """`consoles` gives the USB port of each board that is to be reached that way."""

    def __init__(self, site: Site, network: RunningGateway | None, consoles: dict[str, str] | None = None) -> None:
        self._boards = site.boards
        self.network = network or OwnPorts(site)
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
        """A fresh fault code and resistance."""
        reply = self.ask_probe(probe, messages.MEASURE, (secrets.randbits(16),), messages.MEASUREMENT, tries)
        return reply.fields[1:] if reply else None

    def close(self) -> None:
        for way in (self.network, *self._consoles.values()):
            way.close()

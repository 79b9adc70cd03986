"""A socket in the state folder, through which local tools reach the boards while the gateway has the ports.

Each datagram is a JSON object. `{"board", "send"}` passes a message, in hex, to a board, whose
answers come back as `{"board", "message"}`. `{"report": TOPIC}` gives that topic's latest payload.
It is open to the gateway's user and group.
"""

import json
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_host.site.model import Board

SOCKET = "control.sock"
MAX_DATAGRAM = 65536
REQUESTS = (messages.MEASURE, messages.SET_CALIBRATION, messages.GET_CALIBRATION)


@contextmanager
def socket_path(state: Path) -> Iterator[str]:
    """A short name for the socket, since the kernel allows only 107 bytes."""
    folder = os.open(state, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET}"
    finally:
        os.close(folder)


class Control:
    def __init__(self, state: Path, send: Callable[[str, Message], None], report: Callable[[str], Any]) -> None:
        self._path, self._send, self._report = state / SOCKET, send, report
        self._askers: dict[str, set[Any]] = {}
        self._path.unlink(missing_ok=True)
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        with socket_path(state) as path:
            self.socket.bind(path)
        self._path.chmod(0o660)

    def serve(self) -> None:
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            data, asker = self.socket.recvfrom(MAX_DATAGRAM)
            request = json.loads(data)
            if "report" in request:
                self.socket.sendto(json.dumps({"report": self._report(request["report"])}).encode(), asker)
            elif (message := Message(bytes.fromhex(request["send"]))).kind in REQUESTS:
                self._send(request["board"], message)
                self._askers.setdefault(request["board"], set()).add(asker)

    def pass_on(self, board: Board, message: Message) -> None:
        reply = json.dumps({"board": board.name, "message": encode(message.kind, message.fields).hex()})
        for asker in self._askers.pop(board.name, ()):
            with suppress(OSError, TypeError):
                self.socket.sendto(reply.encode(), asker)

    def close(self) -> None:
        self.socket.close()
        self._path.unlink(missing_ok=True)

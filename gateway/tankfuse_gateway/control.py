"""A socket in the state folder, through which local tools reach the running gateway.

Each datagram is a JSON object, and the first of its keys that has a handler says what is asked:
`{"report": TOPIC}` gives that topic's latest payload, `{"maintain"}` takes things out of service,
`{"alarms"}` lists and acts on alarms, `{"calibration"}` on a probe's, `{"reload"}` reads the site file again, and
`{"board", "send"}` passes a message, in hex, to a board,
whose answers come back as `{"board", "message"}`. It is open to the gateway's user and group.
"""

import json
import logging
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tankfuse_gateway.part import Part, Trouble, Watch
from tankfuse_gateway.store.record import MALFORMED
from tankfuse_host.errors import BadInput, Failure, shown

SOCKET = "control.sock"
MAX_DATAGRAM = 65536
Asker = Any  # its socket's address
Request = dict[str, Any]
Handlers = dict[str, Callable[[Request], Any]]


@contextmanager
def socket_path(state: Path) -> Iterator[str]:
    """A short name for the socket, since the kernel allows only 107 bytes."""
    folder = os.open(state, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET}"
    finally:
        os.close(folder)


def answer_to(data: bytes, handlers: Handlers) -> dict[str, Any] | None:
    """A handler gives its answer, or `...` if that is to follow."""
    try:
        request = json.loads(data)
        json.dumps(request, ensure_ascii=False, allow_nan=False).encode()  # or it could not be stored
        answer = handlers[next((key for key in request if key in handlers), "")](request)
        return None if answer is ... else {"report": answer}
    except Failure as error:
        return {"error": str(error), "status": error.status}
    except MALFORMED as error:
        return {
            "error": f"the gateway does not understand the request ({shown(repr(error))})",
            "status": BadInput.status,
        }


class Control(Part):
    def __init__(self, state: Path, handlers: Handlers) -> None:
        self.asker: Asker = None  # of the request in hand
        self._handlers = handlers
        self._path = state / SOCKET
        self._troubles: list[Trouble] = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            self._path.unlink(missing_ok=True)
            with socket_path(state) as path:
                self._socket.bind(path)
            self._path.chmod(0o660)
        except OSError as error:
            self._troubles = [(SOCKET, cause := f"{error.strerror}; doctor cannot reach this gateway")]
            logging.getLogger("tankfuse").error("%s: %s", self._path, cause)

    def watches(self) -> list[Watch]:
        return [(self._socket.fileno(), False)]

    def step(self, now: float) -> None:
        with suppress(BlockingIOError):
            data, self.asker = self._socket.recvfrom(MAX_DATAGRAM)
            if answer := answer_to(data, self._handlers):
                self.reply(self.asker, answer)

    def reply(self, asker: Asker, answer: dict[str, Any]) -> None:
        with suppress(OSError, TypeError):
            self._socket.sendto(json.dumps(answer).encode(), asker)

    def troubles(self) -> list[Trouble]:
        return self._troubles

    def close(self) -> None:
        self._socket.close()
        with suppress(OSError):
            self._path.unlink()

"""The client of a running gateway's control socket."""

import json
import select
import socket
from pathlib import Path
from typing import Any

from tankfuse_core.link.messages import Message, encode
from tankfuse_gateway.control import MAX_DATAGRAM, socket_path
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.site.model import Board

ANSWER_SECONDS = 3.0


class RunningGateway:
    """A connection to the gateway's control socket. Raises OSError if no gateway is running with this state."""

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

    def ask(self, request: dict[str, Any], seconds: float = ANSWER_SECONDS) -> Any:
        self._put(request)
        while reply := self._get(seconds):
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

"""A board's wired link."""

from tankfuse_core.link.wire import WireReader, frame
from tankfuse_firmware.links import GATEWAY, READ_SIZE, WIRED_NODE, Link, open_uart

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class WireLink(Link):
    """A UART to the gateway, to the head, or from a head to its wired node."""

    def __init__(self, link: "dict[str, Any]") -> None:
        self.stream = open_uart(link)
        self._reader = WireReader()
        self._peer = WIRED_NODE if link["to"] == "node" else GATEWAY

    def reaches(self, peer: bytes) -> bool:
        return peer == self._peer

    def send(self, peer: bytes, payload: bytes) -> None:
        self.stream.write(frame(payload))

    def receive(self) -> list[tuple[bytes, bytes]]:
        payloads = self._reader.feed(self.stream.read(READ_SIZE) or b"")
        self.garbled = self._reader.garbled
        return [(self._peer, payload) for payload in payloads]

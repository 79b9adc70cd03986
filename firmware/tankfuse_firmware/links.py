"""What every kind of link is to a board, the USB console, and a board's set of links."""

import select
import sys
from binascii import hexlify, unhexlify

from machine import UART

from tankfuse_core.link.xbee import COORDINATOR, MAX_PAYLOAD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

GATEWAY = COORDINATOR
WIRED_NODE = b"wired"
CONSOLE = b"console"
RX_BUFFER = 2048  # a round of frames from 16 nodes, while the head is busy with its own probe
READ_SIZE = 256


def open_uart(link: "dict[str, Any]") -> "Any":
    return UART(link["uart"], baudrate=link["baud"], tx=link["tx"], rx=link["rx"], rxbuf=RX_BUFFER, timeout=0)


class Link:
    """One way to other boards or the gateway. A kind of link overrides what it needs, and sets `stream` to wait on."""

    stream: "Any"
    failed = garbled = minus_dbm = 0  # sends that failed, frames that were damaged, and the signal's strength
    lost = False  # it has long been unable to join its network
    searches = False  # a message to a peer that has gone costs the whole network a search

    def watch(self, poll: "Any") -> None:
        """Have `poll` wake the board when something arrives."""
        poll.register(self.stream, select.POLLIN)

    def reaches(self, peer: bytes) -> bool:
        raise NotImplementedError

    def send(self, peer: bytes, payload: bytes) -> None:
        raise NotImplementedError

    def receive(self) -> list[tuple[bytes, bytes]]:
        """Each sender and payload that has arrived. Never waits."""
        raise NotImplementedError

    def ask_signal(self) -> None:
        """Have `minus_dbm` brought up to date."""

    def more_health(self) -> bytes:
        """What this kind of link adds to the tail of a HEALTH."""
        return b""


class ConsoleLink(Link):
    """The USB console. Messages are lines of `@` and hex, since raw bytes could hold a Ctrl-C."""

    def __init__(self) -> None:
        self.stream = sys.stdin
        self._ready = select.poll()
        self._ready.register(sys.stdin, select.POLLIN)
        self._line = ""

    def reaches(self, peer: bytes) -> bool:
        return peer == CONSOLE

    def send(self, peer: bytes, payload: bytes) -> None:
        print("@" + hexlify(payload).decode())

    def receive(self) -> list[tuple[bytes, bytes]]:
        for _ in range(READ_SIZE):
            if not self._ready.poll(0):
                break
            byte = sys.stdin.buffer.read(1)
            if byte == b"@":
                self._line = "@"
            elif byte in b"0123456789abcdef" and 0 < len(self._line) <= 2 * MAX_PAYLOAD:
                self._line += byte.decode()
            else:
                line, self._line = self._line, ""
                if len(line) > 1 and len(line) % 2:
                    return [(CONSOLE, unhexlify(line[1:]))]
        return []


def _open_link(link: "dict[str, Any]") -> Link:
    """Open a link of the settings. Its code takes heap only on a board that has one of that kind."""
    if link["to"] == "radio":
        from tankfuse_firmware.radio_link import RadioLink

        return RadioLink(link)
    if link["to"] == "wifi":
        from tankfuse_firmware.wifi_link import WifiLink

        return WifiLink(link)
    from tankfuse_firmware.wire_link import WireLink

    return WireLink(link)


class Links:
    """All of a board's links. A message takes the last listed that reaches its peer, or with `everywhere`, each."""

    def __init__(self, links: "list[dict[str, Any]]", everywhere: bool = False) -> None:
        self.all = [_open_link(link) for link in links] + [ConsoleLink()]
        self._everywhere = everywhere
        self._poll = select.poll()
        for link in self.all:
            link.watch(self._poll)

    def send(self, peer: bytes, payload: bytes) -> None:
        for link in reversed(self.all):
            if link.reaches(peer):
                link.send(peer, payload)
                if not self._everywhere:
                    return

    def wait(self, milliseconds: int) -> None:
        """Sleep until something arrives, or for that long."""
        self._poll.poll(milliseconds)

    def health(self) -> tuple[int, int, int]:
        """The weakest signal in -dBm, the sends that have failed, and the frames that were damaged."""
        links = self.all
        return max([x.minus_dbm for x in links]), sum([x.failed for x in links]), sum([x.garbled for x in links])

"""A board's end of each kind of link: an XBee, a wire, or the USB console."""

import select
import sys
from binascii import hexlify, unhexlify

from machine import UART

from tankfuse_core.link import wire, xbee

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

GATEWAY = xbee.COORDINATOR
WIRED_NODE = b"wired"
CONSOLE = b"console"
RX_BUFFER = 2048  # a round of frames from 16 nodes, while the head is busy with its own probe
READ_SIZE = 256
MOST_PEERS = 18


def _open(link: "dict[str, Any]") -> "Any":
    return UART(link["uart"], baudrate=link["baud"], tx=link["tx"], rx=link["rx"], rxbuf=RX_BUFFER, timeout=0)


class Link:
    """One way to other boards or the gateway. A kind of link overrides what it needs, and sets `stream` to wait on."""

    stream: "Any"
    failed = garbled = minus_dbm = 0  # sends that failed, frames that were damaged, and the signal's strength

    def reaches(self, peer: bytes) -> bool:
        raise NotImplementedError

    def send(self, peer: bytes, payload: bytes) -> None:
        raise NotImplementedError

    def receive(self) -> list[tuple[bytes, bytes]]:
        """Each sender and payload that has arrived. Never waits."""
        raise NotImplementedError

    def ask_signal(self) -> None:
        """Have `minus_dbm` brought up to date."""


class RadioLink(Link):
    """An XBee, which keeps its own network settings. One that was set up without the network locator is given it."""

    def __init__(self, link: "dict[str, Any]") -> None:
        self.stream = _open(link)
        self._reader = xbee.FrameReader()
        self._short: dict[bytes, bytes] = {}  # peers' network addresses, as last heard

    def reaches(self, peer: bytes) -> bool:
        return len(peer) == len(GATEWAY)

    def send(self, peer: bytes, payload: bytes) -> None:
        self.stream.write(xbee.transmit(1, peer, payload, self._short.get(peer, xbee.UNKNOWN)))

    def ask_signal(self) -> None:
        self.stream.write(xbee.at_command(1, b"DB") + xbee.at_command(1, b"DO"))

    def receive(self) -> list[tuple[bytes, bytes]]:
        arrived = []
        for data in self._reader.feed(self.stream.read(READ_SIZE) or b""):
            if data[0] == xbee.RECEIVE:
                arrived.append(xbee.received(data))
                if arrived[-1][0] in self._short or len(self._short) < MOST_PEERS:
                    self._short[arrived[-1][0]] = data[9:11]
            elif data[0] == xbee.TRANSMIT_STATUS and len(data) > 5 and data[5]:
                self.failed += 1
                self._short.clear()  # the peer may have rejoined under another
            elif data[0] == xbee.AT_RESPONSE and data[2:5] == b"DB\x00" and len(data) > 5:
                self.minus_dbm = data[5]
            elif (
                data[0] == xbee.AT_RESPONSE and data[2:5] == b"DO\x00" and len(data) > 5 and not data[-1] & xbee.LOCATOR
            ):
                self.stream.write(xbee.at_command(0, b"DO", bytes((data[-1] | xbee.LOCATOR,))))
                self.stream.write(xbee.at_command(0, b"NW", bytes((0, xbee.WATCHDOG_MINUTES))))
        self.garbled = self._reader.garbled
        return arrived


class WireLink(Link):
    """A UART to the gateway, to the head, or from a head to its wired node."""

    def __init__(self, link: "dict[str, Any]") -> None:
        self.stream = _open(link)
        self._reader = wire.WireReader()
        self._peer = WIRED_NODE if link["to"] == "node" else GATEWAY

    def reaches(self, peer: bytes) -> bool:
        return peer == self._peer

    def send(self, peer: bytes, payload: bytes) -> None:
        self.stream.write(wire.frame(payload))

    def receive(self) -> list[tuple[bytes, bytes]]:
        payloads = self._reader.feed(self.stream.read(READ_SIZE) or b"")
        self.garbled = self._reader.garbled
        return [(self._peer, payload) for payload in payloads]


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
            elif byte in b"0123456789abcdef" and 0 < len(self._line) <= 2 * xbee.MAX_PAYLOAD:
                self._line += byte.decode()
            else:
                line, self._line = self._line, ""
                if len(line) > 1 and len(line) % 2:
                    return [(CONSOLE, unhexlify(line[1:]))]
        return []


def _open_link(link: "dict[str, Any]") -> Link:
    return RadioLink(link) if link["to"] == "radio" else WireLink(link)


class Links:
    """All of a board's links. A message takes the last listed that reaches its peer, or with `everywhere`, each."""

    def __init__(self, links: "list[dict[str, Any]]", everywhere: bool = False) -> None:
        self.all = [_open_link(link) for link in links] + [ConsoleLink()]
        self._everywhere = everywhere
        self._poll = select.poll()
        for link in self.all:
            self._poll.register(link.stream, select.POLLIN)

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

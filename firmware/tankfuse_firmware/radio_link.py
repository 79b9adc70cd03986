"""A board's ZigBee link, through an XBee."""

from tankfuse_core.link import xbee
from tankfuse_firmware.links import GATEWAY, READ_SIZE, Link, open_uart

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MOST_PEERS = 18


class RadioLink(Link):
    """An XBee, which keeps its own network settings. One that was set up without the network locator is given it."""

    searches = True

    def __init__(self, link: "dict[str, Any]") -> None:
        self.stream = open_uart(link)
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

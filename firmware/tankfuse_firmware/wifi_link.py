"""A board's Wi-Fi link: a station with a fixed address, and one UDP socket. Nothing here blocks."""

import errno
import gc
import os
import select
import socket
import struct
from binascii import unhexlify

import esp32
import network

from tankfuse_core.link.datagram import MAX_DATAGRAM, Endpoint
from tankfuse_core.link.mac import datagram_mac, open_password
from tankfuse_core.link.messages import WIFI_HEALTH
from tankfuse_firmware import storage
from tankfuse_firmware.clock import Clock
from tankfuse_firmware.links import GATEWAY, Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

JOIN_MS = 15000  # for one attempt to join
SILENCE_MS = 200000  # three health reports unanswered, after which the station or the socket may have gone deaf
LOST_MS = 300000  # off the network, after which other settings are worth a try
MOST_READ = 12  # datagrams in a turn: twice what a socket holds, so that a flood cannot stop the measuring

_python_heap: "Any" = gc  # mem_free is MicroPython's own


def _packed(address: str) -> bytes:
    return bytes([int(part) for part in address.split(".")])


class WifiLink(Link):
    """The Wi-Fi link. Its peers are IPv4 addresses of 4 bytes, and GATEWAY."""

    def __init__(self, link: "dict[str, Any]") -> None:
        key = storage.read(storage.KEY)
        if not key:
            raise ValueError("Wi-Fi needs the site's key")
        self._ssid, self._password = unhexlify(link["ssid"]), open_password(key, unhexlify(link["password"]))
        self._gateway, self._port = _packed(link["gateway"]), link["port"]
        self._endpoint = Endpoint(datagram_mac(key), _packed(link["address"]), link["id"], os.urandom, self._transmit)
        self._clock = Clock()
        self._heard = self._joined = 0  # when a message last came, and when the station was last on the network
        self._station: Any = network.WLAN(network.STA_IF)
        self._station.active(True)
        self._station.config(pm=self._station.PM_NONE)  # or each reply would wait for a beacon
        self._station.ifconfig((link["address"], link["netmask"], link["router"], link["router"]))
        self._join(0)
        self.stream = None

    def watch(self, poll: "Any") -> None:
        self._poll = poll
        self._reopen()

    def reaches(self, peer: bytes) -> bool:
        return peer == GATEWAY or len(peer) == len(self._gateway)

    def send(self, peer: bytes, payload: bytes) -> None:
        self._endpoint.send(self._gateway if peer == GATEWAY else peer, payload)

    def receive(self) -> list[tuple[bytes, bytes]]:
        now, arrived = self._clock.now(), []
        self._keep_up(now)
        self._endpoint.next_turn()
        for _ in range(MOST_READ if self.stream else 0):
            try:
                datagram, sender = self.stream.recvfrom(MAX_DATAGRAM)
            except OSError as error:
                if error.errno != errno.EAGAIN:
                    self._reopen()
                break
            peer = _packed(sender[0])
            if found := self._endpoint.receive(peer, datagram):
                self._heard = now
                arrived.append((GATEWAY if peer == self._gateway else peer, found[1]))
            if not datagram:  # which can leave the socket deaf
                self._reopen()
                break
        return arrived

    def more_health(self) -> bytes:
        """WIFI_HEALTH. `mem_free` counts the system's largest block too, which Python must not grow into."""
        self.minus_dbm = self._signal()
        regions: Any = esp32.idf_heap_info(esp32.HEAP_DATA)
        own = max(_python_heap.mem_free() - max([region[2] for region in regions]), 0)
        return struct.pack(WIFI_HEALTH, own, sum([region[1] for region in regions]), self._endpoint.rejected & 0xFFFF)

    def _signal(self) -> int:
        try:
            return min(abs(self._station.status("rssi")), 255)
        except OSError:
            return 0  # it is not on the network

    def _keep_up(self, now: int) -> None:
        if self._station.isconnected():
            self._joined = now
            if now - self._heard > SILENCE_MS:
                self._join(now)
                self._reopen()
        elif now - self._tried > JOIN_MS:
            self._join(now)
        if not self.stream:
            self._reopen()
        self.lost = now - self._joined > LOST_MS

    def _join(self, now: int) -> None:
        self._tried = self._heard = now
        try:
            self._station.disconnect()  # `connect` raises while an earlier attempt goes on
        except OSError:
            pass  # there was none
        try:
            self._station.connect(self._ssid, self._password)
        except OSError:
            self.failed += 1

    def _reopen(self) -> None:
        if self.stream:
            self._poll.unregister(self.stream)
            self.stream.close()
        self.stream = opened = None
        try:
            opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            opened.setblocking(False)
            opened.bind(("0.0.0.0", self._port))
        except OSError:  # the system is short of memory; the next turn tries again
            if opened:
                opened.close()
            return
        self.stream = opened
        self._poll.register(opened, select.POLLIN)

    def _transmit(self, peer: bytes, datagram: bytes) -> None:
        try:
            if self.stream:
                self.stream.sendto(datagram, (f"{peer[0]}.{peer[1]}.{peer[2]}.{peer[3]}", self._port))
                return
        except OSError:
            pass  # ENOMEM, while the link is down or nobody has that address
        self.failed += 1

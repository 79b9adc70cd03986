"""The bench's Wi-Fi network. Each board has a real UDP socket at its own loopback address, which is held here."""

import heapq
import random
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

from tankfuse_hil.bench.board import Antenna, VirtualBoard
from tankfuse_hil.bench.media import Medium
from tankfuse_hil.bench.pty import readable
from tankfuse_hil.onboard import protocol
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Board, Site
from tankfuse_host.site.wifi import read_password

JOIN_MS, AIR_MS, BEACON_MS = 2500, 1, 307
Address = tuple[str, int]


@dataclass
class Station:
    """One board as the access point sees it. `login` is the network's name and password while it is joining or on."""

    antenna: Antenna
    socket: "socket.socket | None" = None
    login: tuple[bytes, bytes] | None = None
    joins_at: int | None = None
    joined: bool = False
    dozes: bool = False
    muted: bool = False
    clear_at: int = 0  # when the last datagram to it is through


class AccessPoint(Medium):
    """The Wi-Fi network. `networks` has the password of each that is up, by its name.

    `loss`, `duplicates`, `delays` and `corruption` are chances for each datagram on each hop. `tap` is shown the
    sender, the receiver and the bytes of each that passes.
    """

    def __init__(self, site: Site, seed: int) -> None:
        self.networks = {site.wifi.ssid.encode(): read_password(site.wifi)} if site.wifi else {}
        self.stations: dict[str, Station] = {}
        self.loss = self.duplicates = self.delays = self.corruption = 0.0
        self.tap: Callable[[Address, Address, bytes], None] = lambda sender, receiver, datagram: None
        self._random, self._order = random.Random(seed), count()
        self._due: list[tuple[int, int, Callable[[], None]]] = []
        self._now, self._sent_to_host = 0, False
        self._owners: dict[Address, Station] = {}  # of each address that has been a board's

    def connect(self, board: Board, virtual: VirtualBoard, setting: dict[str, Any]) -> None:
        """Give a board its antenna. Every ESP32 has one, so its settings may add Wi-Fi later."""
        if self.networks and not virtual.antenna:
            virtual.antenna = Antenna(virtual, lambda frame: self._hear(self.stations[board.name], frame))
            self.stations[board.name] = Station(virtual.antenna)

    def advance(self, now: int) -> None:
        self._now = now
        for station in self.stations.values():
            welcome = bool(station.login and station.login in self.networks.items())
            if station.joins_at is not None and now >= station.joins_at:
                station.joins_at, station.joined = None, welcome
                if welcome:
                    self._tell(station, protocol.JOINED)
            elif station.joined and not welcome:
                station.joined = False
                self._tell(station, protocol.LEAVE)
        while self._due and self._due[0][0] <= now:
            heapq.heappop(self._due)[2]()

    def next_due(self) -> int | None:
        joins = [station.joins_at for station in self.stations.values() if station.joins_at is not None]
        return min([*joins, *(due for due, _, _ in self._due[:1])], default=None)

    def mute(self, board: str, muted: bool) -> None:
        if board in self.stations:
            self.stations[board].muted = muted

    def descriptors(self) -> list[int]:
        return [station.socket.fileno() for station in self.stations.values() if station.socket]

    def pump(self) -> None:
        ready = readable(self.descriptors(), 0) if self.stations else []
        for station in self.stations.values() if ready else ():
            with suppress(BlockingIOError):
                while station.socket and station.socket.fileno() in ready:
                    datagram, sender = station.socket.recvfrom(2048)
                    if sender not in self._owners:
                        self.tap(sender, station.socket.getsockname(), datagram)
                    station.clear_at = when = max(self._now, station.clear_at) + AIR_MS
                    when += -when % BEACON_MS if station.dozes else 0
                    self._carry(when, datagram, partial(self._to_station, station, sender))

    def has_sent_to_host(self) -> bool:
        sent, self._sent_to_host = self._sent_to_host, False
        return sent

    def close(self) -> None:
        for station in self.stations.values():
            self._hear(station, None)

    def _hear(self, station: Station, frame: bytes | None) -> None:
        """Act on a frame from a station, or with None on its losing power."""
        kind, when, host, port = struct.unpack_from(protocol.AIR, frame) if frame else (protocol.LEAVE, 0, bytes(4), 0)
        address, tail = (socket.inet_ntoa(host), port), (frame or b"")[protocol.AIR_BYTES :]
        if kind in (protocol.DATA, protocol.BIND) and not address[0].startswith("127."):
            raise Failure(f"the bench's Wi-Fi is the loopback network, and {address[0]} is not on it")
        if station.socket and (frame is None or kind == protocol.BIND):
            station.socket.close()
            station.socket = None
        if kind == protocol.BIND:
            station.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            station.socket.bind(address)
            self._owners[address] = station
        elif kind == protocol.JOIN:
            name, _, password = tail[1:].partition(b"\0")
            station.login, station.dozes, station.joins_at = (name, password), bool(tail[0]), when + JOIN_MS
        elif kind == protocol.LEAVE:
            station.login, station.joins_at, station.joined = None, None, False
        elif not station.muted:
            self._carry(max(when, self._now) + AIR_MS, tail, partial(self._from_station, station, address))

    def _carry(self, when: int, datagram: bytes, arrive: Callable[[bytes], None]) -> None:
        if datagram and self._chance(self.corruption):
            at = self._random.randrange(len(datagram))
            datagram = datagram[:at] + self._random.randbytes(1) + datagram[at + 1 :]
        for _ in range(0 if self._chance(self.loss) else 1 + self._chance(self.duplicates)):
            late = self._random.randint(100, 12000) if self._chance(self.delays) else 0
            heapq.heappush(self._due, (when + late, next(self._order), lambda: arrive(datagram)))

    def _from_station(self, station: Station, receiver: Address, datagram: bytes) -> None:
        if not (station.joined and station.socket):
            return
        if (owner := self._owners.get(receiver)) and not owner.joined:
            self._tell(station, protocol.UNANSWERED, receiver)
            return
        self.tap(station.socket.getsockname(), receiver, datagram)
        station.socket.sendto(datagram, receiver)
        self._sent_to_host |= owner is None

    def _to_station(self, station: Station, sender: Address, datagram: bytes) -> None:
        if station.joined:
            self._tell(station, protocol.DATA, sender, datagram)

    def _tell(self, station: Station, kind: int, address: Address = ("0.0.0.0", 0), tail: bytes = b"") -> None:
        station.antenna.write(
            struct.pack(protocol.AIR, kind, self._now, socket.inet_aton(address[0]), address[1]) + tail
        )

    def _chance(self, chance: float) -> bool:
        return chance > 0 and self._random.random() < chance

"""The ESP32's Wi-Fi, as its `network`, `socket`, `esp32` and `gc` modules, with the port's known awkwardness.

Every datagram crosses a real loopback socket, to or from the bench's access point.
"""

import errno
import gc
import socket as real
import struct

from tankfuse_hil.onboard import protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STA_IF, AF_INET, SOCK_DGRAM, HEAP_DATA = 0, real.AF_INET, real.SOCK_DGRAM, 4
QUEUE = 6  # datagrams that a socket holds; it drops the rest in silence
SYSTEM_HEAP, DATAGRAM_COST = 31000, 1800  # bytes that Wi-Fi leaves the system, and that an unread datagram takes
IDLE, CONNECTING, CONNECTED = 0, 1, 2
RSSI = -58

_heap: "Any" = gc
collect, threshold = _heap.collect, _heap.threshold


class Radio:
    """The state that the station and its socket share."""

    def __init__(self, world: "Any", access_point: int) -> None:
        self.world, self.state, self.address = world, IDLE, bytes(4)
        self.queue: list[tuple[bytes, tuple[str, int]]] | None = None  # None while no socket is listening
        self.unanswered = b""
        self.air = real.socket(AF_INET, SOCK_DGRAM)
        self.air.connect(real.getaddrinfo("127.0.0.1", access_point)[0][-1])
        self.air.setblocking(False)

    def emit(self, kind: int, address: bytes = bytes(4), port: int = 0, tail: bytes = b"") -> None:
        self.air.send(struct.pack(protocol.AIR, kind, self.world.now, address, port) + tail)

    def listen(self) -> None:
        while True:
            try:
                frame = self.air.recv(300)
            except OSError:
                return
            kind, _, address, port = struct.unpack_from(protocol.AIR, frame)
            if kind == protocol.UNANSWERED:
                self.unanswered = address
            elif kind != protocol.DATA:  # once lost, it goes on trying and never gets there
                self.state = self.state and (CONNECTED if kind == protocol.JOINED else CONNECTING)
            elif self.queue is not None and len(self.queue) < QUEUE:
                self.queue.append((frame[protocol.AIR_BYTES :], (".".join([str(byte) for byte in address]), port)))


radio: Radio


def power_up(world: "Any", access_point: int) -> None:
    global radio
    radio = Radio(world, access_point)


def _address(text: str) -> bytes:
    return bytes([int(part) for part in text.split(".")])


def _system_free() -> int:
    return SYSTEM_HEAP - DATAGRAM_COST * len(radio.queue or ())


def idf_heap_info(kind: int) -> list[tuple[int, int, int, int]]:
    return [(SYSTEM_HEAP, _system_free(), _system_free(), 0)]


def mem_free() -> int:
    """Free bytes as the port counts them: Python's own, and the largest block that it could take from the system."""
    return _heap.mem_free() + (_system_free() if radio.world.keeps_step else 0)


class WLAN:
    PM_NONE = 0

    def __init__(self, interface: int) -> None:
        self._saving = 1

    def active(self, on: bool) -> None:
        radio.world.keeps_step = on

    def config(self, pm: int) -> None:
        self._saving = pm

    def ifconfig(self, addresses: tuple[str, str, str, str]) -> None:
        radio.address = _address(addresses[0])

    def connect(self, ssid: bytes, password: bytes) -> None:
        if radio.state == CONNECTING or not radio.world.keeps_step:
            raise OSError("Wifi Internal Error")
        radio.state = CONNECTING
        radio.emit(protocol.JOIN, tail=bytes((self._saving,)) + ssid + b"\0" + password)

    def disconnect(self) -> None:
        radio.state = IDLE
        radio.emit(protocol.LEAVE)

    def isconnected(self) -> bool:
        radio.listen()
        return radio.state == CONNECTED

    def status(self, what: str) -> int:
        if radio.state != CONNECTED:
            raise OSError("Wifi Not Connected")
        return RSSI


class socket:
    """A UDP socket. `file` is the real one, for polling."""

    def __init__(self, family: int, kind: int) -> None:
        self.file, self._blocks = radio.air, True

    def setblocking(self, blocks: bool) -> None:
        self._blocks = blocks

    def bind(self, address: tuple[str, int]) -> None:
        radio.queue = []
        radio.emit(protocol.BIND, radio.address, address[1])

    def close(self) -> None:
        radio.queue = None

    def sendto(self, data: bytes, address: tuple[str, int]) -> None:
        to, unanswered, radio.unanswered = _address(address[0]), radio.unanswered, b""
        if radio.state != CONNECTED or to == unanswered:
            raise OSError(errno.ENOMEM, "ENOMEM")
        radio.emit(protocol.DATA, to, address[1], data)

    def recvfrom(self, size: int) -> tuple[bytes, tuple[str, int]]:
        radio.listen()
        if not radio.queue:
            if self._blocks:
                raise RuntimeError("the loop would block here")
            raise OSError(errno.EAGAIN, "EAGAIN")
        data, sender = radio.queue.pop(0)
        if not data:
            radio.queue = None  # deaf from now on
        return data[:size], sender

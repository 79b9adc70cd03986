"""The bytes of a Modbus line, on a serial port or a socket."""

import select
import socket
import time

import serial

from tankfuse_host.site.model import Bus


class Wire:
    """A Modbus line's port or socket, opened when there is something to send. Raises one of `PORT_ERRORS`."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._link: serial.Serial | socket.socket | None = None

    def now(self) -> float:
        return time.monotonic()

    def send(self, frame: bytes) -> None:
        bus = self._bus
        if self._link is None and bus.scheme == "rtu":
            options = {"parity": bus.parity, "stopbits": bus.stopbits, "write_timeout": bus.timeout}
            self._link = serial.Serial(bus.place, bus.baud, timeout=0, exclusive=True, **options)
        elif self._link is None:
            self._link = socket.create_connection((bus.place, bus.port), bus.timeout)
        if isinstance(self._link, socket.socket):
            self._link.sendall(frame)
        else:
            self._link.write(frame)

    def receive(self, seconds: float) -> bytes:
        """The first bytes that arrive, or none after the time given."""
        link = self._link
        if link is None or not select.select([link], [], [], max(seconds, 0.0))[0]:
            return b""
        if data := link.recv(4096) if isinstance(link, socket.socket) else link.read(4096):
            return data
        raise ConnectionResetError

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

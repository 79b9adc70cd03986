"""Serial ports that come and go."""

import errno
import os
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager

import serial

from tankfuse_host.errors import Failure
from tankfuse_host.outage import Outage
from tankfuse_host.site.settings import BAUD

REOPEN_SECONDS = 1.0
READ_SIZE, MOST_READ = 4096, 16384  # bytes
MAX_UNSENT = 1 << 16  # bytes; boards ask again for what is dropped beyond this
ADVICE = {
    errno.ENOENT: "no such port; plug the adapter in, or correct the port's name",
    errno.EACCES: "permission denied; add this user to the dialout group",
    errno.EAGAIN: "in use by another program, perhaps the gateway service",
}
PORT_ERRORS = (OSError, ValueError, termios.error)


def open_port(path: str, baud: int = BAUD, timeout: float = 0.0) -> serial.Serial:
    return serial.Serial(path, baud, timeout=timeout, exclusive=True)


def port_trouble(error: Exception) -> str:
    return ADVICE.get(getattr(error, "errno", 0), f"cannot use the port ({error})")


@contextmanager
def using_port(path: str) -> Iterator[None]:
    """Turns trouble with the port into a Failure that names it."""
    try:
        yield
    except PORT_ERRORS as error:
        raise Failure(f"{path}: {port_trouble(error)}") from None


class Port:
    """Never blocks and never raises."""

    def __init__(self, path: str) -> None:
        self.outage = Outage(f"serial port {path}")
        self.path = path
        self._serial: serial.Serial | None = None
        self._retry = 0.0
        self._unsent = b""

    def fileno(self) -> int | None:
        if self._serial is None and time.monotonic() >= self._retry:
            self._retry = time.monotonic() + REOPEN_SECONDS
            try:
                self._serial = open_port(self.path)
                self.outage.up()
            except PORT_ERRORS as error:
                self.outage.down(port_trouble(error))
        return self._serial.fileno() if self._serial else None

    def read(self) -> bytes:
        if self.fileno() is None or self._serial is None:
            return b""
        try:
            data = more = self._serial.read(READ_SIZE)
            while len(more) > READ_SIZE // 2 and len(data) < MOST_READ:  # the kernel holds more behind a full buffer
                data += (more := self._serial.read(READ_SIZE))
            return data
        except PORT_ERRORS:
            self._lost()
            return b""

    def write(self, data: bytes) -> None:
        if self._serial and len(self._unsent) < MAX_UNSENT:
            self._unsent += data

    def flush(self) -> None:
        if self._serial and self._unsent:
            try:
                # pyserial spins on a full buffer when told not to wait, so write to its descriptor.
                sent = os.write(self._serial.fileno(), self._unsent)
            except BlockingIOError:
                return
            except OSError:
                self._lost()
                return
            self._unsent = self._unsent[sent:]

    def _lost(self) -> None:
        self.outage.down("the port has gone; was the adapter pulled?")
        self.close()

    def close(self) -> None:
        port, self._serial, self._unsent = self._serial, None, b""
        if port:
            port.close()

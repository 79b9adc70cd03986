"""A USB serial adapter on the host, with an XBee or a board's UART behind it."""

import termios
from collections.abc import Callable
from pathlib import Path

from tankfuse_hil.bench.pty import Pty
from tankfuse_hil.bench.xbee import XBee


class Adapter:
    """A serial adapter. What the host writes goes to `sink`, if the host has set the port to `baud()`."""

    def __init__(self, link: Path, sink: Callable[[bytes], None], baud: Callable[[], int]) -> None:
        self.sink = sink
        self._link, self._baud = link, baud
        self.pty: Pty | None = Pty(link)

    @classmethod
    def for_radio(cls, link: Path, radio: XBee) -> "Adapter":
        adapter = cls(link, radio.write, lambda: radio.baud)
        radio.output = adapter.write
        return adapter

    def write(self, data: bytes) -> None:
        if self.pty and self._in_tune(self.pty):
            self.pty.write(data)

    def pump(self) -> None:
        data = self.pty.read() if self.pty else b""
        if self.pty and data and self._in_tune(self.pty):
            self.sink(data)

    def unplug(self) -> None:
        pty, self.pty = self.pty, None
        if pty:
            pty.close()

    def plug(self) -> None:
        self.pty = self.pty or Pty(self._link)

    def _in_tune(self, pty: Pty) -> bool:
        return pty.speed() == getattr(termios, f"B{self._baud()}")

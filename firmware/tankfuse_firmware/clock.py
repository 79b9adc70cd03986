"""The port's millisecond clock, without its wrap-around."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_port: "Any" = time  # ticks are MicroPython's own


def sleep_ms(milliseconds: int) -> None:
    _port.sleep_ms(milliseconds)


class Clock:
    """A count of milliseconds since boot. It must be read at least every six days, which the watchdog ensures."""

    def __init__(self) -> None:
        self._ticks = _port.ticks_ms()
        self._now = 0

    def now(self) -> int:
        ticks = _port.ticks_ms()
        self._now += _port.ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        return self._now

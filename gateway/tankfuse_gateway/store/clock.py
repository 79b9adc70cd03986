"""The gateway's two clocks."""

import time


class Clock:
    """Intervals use `now`, and only timestamps use `wall`. The virtual bench brings its own."""

    def now(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        return time.time()

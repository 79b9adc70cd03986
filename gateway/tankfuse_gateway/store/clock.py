"""The gateway's clocks."""

import time


class Clock:
    """The time source. Intervals use `now`, and only timestamps use `wall`. The virtual bench brings its own."""

    def now(self) -> float:
        return time.monotonic()

    def network(self) -> float:
        """The clock for how long a peer takes to answer, which is real time even where `now` is simulated."""
        return time.monotonic()

    def wall(self) -> float:
        return time.time()

"""The one way out for results: stamps them, stores them, and keeps the latest for the dashboard."""

import time
from typing import Any

from tankfuse_gateway.store.outbox import Store
from tankfuse_host.files.times import iso


class Clock:
    """Intervals use `now`, and only timestamps use `wall`. The virtual bench brings its own."""

    def now(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        return time.time()


class Journal:
    def __init__(self, store: Store, clock: Clock) -> None:
        self.store = store
        self.clock = clock
        self.latest: dict[str, tuple[float, dict[str, Any]]] = {}

    def wall(self, when: float) -> float:
        """The wall time of a moment on the monotonic clock."""
        return when + self.clock.wall() - self.clock.now()

    def stamp(self, when: float) -> str:
        return iso(self.wall(when))

    def emit(self, topic: str, when: float, fields: dict[str, Any], stamp: str | None = None) -> None:
        """A message marked `late` is history: it must not replace the latest value anywhere."""
        live = "late" not in fields
        payload = self.store.add(topic, stamp or self.stamp(when), fields, retain=live)
        if live:
            self.latest[topic] = when, payload

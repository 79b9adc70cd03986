"""The one way out for results: stamps them, stores them, and keeps the latest for the dashboard."""

from collections.abc import Callable
from typing import Any

from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.files.times import iso


class Journal:
    def __init__(self, store: Store, clock: Clock) -> None:
        self.store = store
        self.clock = clock
        self.latest: dict[str, tuple[float, dict[str, Any]]] = {}
        self.watchers: list[Callable[[str, dict[str, Any]], None]] = []  # told of each message as it is made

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
        for watcher in self.watchers:
            watcher(topic, payload)

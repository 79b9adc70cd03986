"""A source that listens to topics on the site's broker."""

from collections.abc import Collection
from typing import Any

from tankfuse_gateway.broker.connection import Connection
from tankfuse_gateway.part import Part, Trouble, Watch
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_host.site.model import Site


class Subscriptions(Part):
    """It has a connection of its own, so that no backlog delays what it hears, and only while it has topics."""

    def __init__(self, role: str, context: SourceContext) -> None:
        self.connection: Connection | None = None
        self._role, self._context = role, context
        self._topics: set[str] = set()

    def listen(self, site: Site, topics: Collection[str]) -> None:
        old = self.connection
        if not old or (old.site.name, old.site.mqtt, self._topics) != (site.name, site.mqtt, set(topics)):
            self.close()
            self._topics, clock, wake = set(topics), self._context.journal.clock, self._context.wake
            self.connection = Connection(site, self._role, clock, wake, topics=topics) if topics else None

    def hear(self, now: float, topic: str, payload: bytes) -> None:
        raise NotImplementedError

    def hear_retained(self, now: float, topic: str, payload: bytes) -> None:
        """It is of unknown age, and so no news."""

    def watches(self) -> list[Watch]:
        return self.connection.watches() if self.connection else []

    def step(self, now: float) -> None:
        if connection := self.connection:
            connection.step()
            while connection.inbox:
                topic, payload, retained = connection.inbox.popleft()
                if topic in self._topics:
                    self.hear_retained(now, topic, payload) if retained else self.hear(now, topic, payload)

    def report(self) -> dict[str, Any]:
        return {"denied": connection.refusals.denied() if (connection := self.connection) else {}}

    def troubles(self) -> list[Trouble]:
        return list(connection.troubles()) if (connection := self.connection) else []

    def close(self) -> None:
        if self.connection:
            self.connection.close()

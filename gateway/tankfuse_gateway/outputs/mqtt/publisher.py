"""Publishes alarms and live figures first, and then the outbox."""

import time
from collections.abc import Iterator
from typing import Any

from tankfuse_gateway.broker.connection import Connection, Delivery
from tankfuse_gateway.broker.connector import Will
from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.mqtt.backlog import LIVE_SHARE, Backlog
from tankfuse_gateway.outputs.mqtt.discovery import discovery_messages
from tankfuse_gateway.outputs.mqtt.topics import retained_topics, topics_once_retained
from tankfuse_gateway.part import Part, Trouble, Watch
from tankfuse_gateway.store.outbox import encode
from tankfuse_host.site.model import Site

GOODBYE_SECONDS = 3.0
LIVE = object()  # a live figure's token. A greeting's is its payload, and the backlog's are numbers


class Publisher(Part):
    """A greeting is a retained message that is said once on each connection: the status, discovery, or a withdrawal."""

    def __init__(self, site: Site, context: OutputContext) -> None:
        self._site, self._context, self._store = site, context, context.journal.store
        self._changed: dict[str, None] = {}  # `plant` and `tanks/TANK`, for their live topics
        self._live_aside: dict[str, None] = {}
        self._greetings_aside: dict[str, str] = {}
        self._opened = self._releases = 0
        self._connect()

    def configure(self, site: Site) -> None:
        old, self._site = self._site, site
        if (site.name, site.mqtt) != (old.name, old.mqtt):
            self.connection.close(self._will(old))
            self._connect()
        self.connection.site = site
        self._wanted = retained_topics(site)
        self._greet()

    def watches(self) -> list[Watch]:
        return self.connection.watches()

    def step(self, now: float) -> None:
        connection, backlog = self.connection, self._backlog
        connection.step()
        self._settle(now)
        if not connection.online:
            backlog.lost()
            return
        if connection.opened != self._opened:
            self._opened = connection.opened
            backlog.restart()
            self._greet()
            self._context.alarms.repeat()
        if connection.inbox:
            self._hear_home_assistant()
        if connection.refusals.releases != self._releases:
            self._releases = connection.refusals.releases
            backlog.look_again()
            self._changed |= self._live_aside
            self._greetings |= self._greetings_aside
            self._live_aside, self._greetings_aside = {}, {}
        if self._send_status() and backlog.send_alarms(self._note_retained) and self._send_live():
            self._send_greetings()
            backlog.send(self._wanted)
        self._settle(now)
        connection.flush()

    def report(self) -> dict[str, Any]:
        connection = self.connection
        return {"broker": connection.cause(), "denied": connection.refusals.denied(), "retain": connection.retains}

    def troubles(self) -> Iterator[Trouble]:
        return self.connection.troubles()

    def idle(self) -> bool:
        return self._backlog.idle() and not (self._changed or self._greetings or self.connection.in_flight)

    def close(self) -> None:
        """Deliver what can be delivered quickly, say that no figure is live any more, and sign off."""
        self._context.journal.latest.clear()
        self._changed = self._figures()
        deadline = time.monotonic() + GOODBYE_SECONDS
        while self.connection.online and not self.idle() and time.monotonic() < deadline:
            self.step(self._context.journal.clock.now())
            time.sleep(0.002)
        if leaving := self.connection.close(self._will(self._site)):
            leaving.join()

    def abandon(self) -> None:
        self.connection.close(self._will(self._site))

    def _connect(self) -> None:
        site, context = self._site, self._context
        clock, birth = context.journal.clock, site.mqtt.discovery and f"{site.mqtt.discovery}/status"
        self.connection = Connection(site, "", clock, context.wake, lambda: self._will(site), optional=birth)
        self._backlog = Backlog(self._store, self.connection, site.prefix, context.wake)
        self._opened = self._releases = 0

    def _hear_home_assistant(self) -> None:
        """It says `online` when it has restarted, and may then know of no sensors."""
        inbox = self.connection.inbox
        if any(payload.strip().lower() == b"online" and not retained for _, payload, retained in inbox):
            self._greetings.update(discovery_messages(self._site))
            self._changed = self._figures()
        inbox.clear()

    def _will(self, site: Site) -> Will:
        return Will(site.prefix + "status", "offline", True)

    def _figures(self) -> dict[str, None]:
        return dict.fromkeys(self._context.members)

    def note(self, topic: str, payload: dict[str, Any]) -> None:
        if self._context.is_news(topic, payload):
            self._changed[topic] = None

    def _note_retained(self, topic: str) -> None:
        if topic not in self._wanted:
            self._leaving.add(topic)

    def _greet(self) -> None:
        """What the site no longer has is withdrawn after its last message."""
        site, store = self._site, self._store
        self._changed = self._figures()
        self._greetings = dict([(site.prefix + "status", "online"), *discovery_messages(site)])
        self._live_aside, self._greetings_aside = {}, {}
        known = store.notes.get("retained")
        known = set(topics_once_retained(site, store.topics()) if known is None else known)
        self._leaving, self._leave_after = known - self._wanted, store.last_id
        self._withdrawn = False
        self._remember(known | self._wanted)

    def _remember(self, topics: set[str]) -> None:
        if (listed := sorted(topics)) != self._store.notes.get("retained"):
            self._store.note("retained", listed)

    def _settle(self, now: float) -> None:
        connection, backlog = self.connection, self._backlog
        if connection.online or connection.settled:
            backlog.remember(now)
        for token, topic, delivery in connection.settled:
            if type(token) is int:
                backlog.settle(token, topic, delivery)
            elif token is LIVE and delivery in (Delivery.DEFERRED, Delivery.SKIPPED):
                self._changed[topic.removeprefix(self._site.prefix + "now/")] = None
            elif token is not LIVE and delivery is not Delivery.TAKEN:
                if delivery is Delivery.DENIED:
                    connection.refusals.back_off(topic, now)
                if token or topic not in self._wanted:
                    self._greetings.setdefault(topic, token)
        connection.settled.clear()

    def _send_status(self) -> bool:
        """True unless it must wait for room."""
        if (topic := self._site.prefix + "status") in self._greetings and self.connection.room():
            self._send_greeting(topic)
        return topic not in self._greetings

    def _send_live(self) -> bool:
        """True if all of it has gone."""
        connection, context = self.connection, self._context
        while self._changed and connection.room():
            topic = next(iter(self._changed))
            del self._changed[topic]
            name = f"{self._site.prefix}now/{topic}"
            if connection.refusals.is_backed_off(name):
                self._live_aside[topic] = None
            elif topic in context.members:
                connection.publish(name, encode(context.live(topic)), True, LIVE)
        return not self._changed

    def _send_greetings(self) -> None:
        connection = self.connection
        if self._leaving and self._backlog.front >= self._leave_after:
            self._greetings |= dict.fromkeys(sorted(self._leaving), "")
            self._leaving, self._withdrawn = set(), True
        elif self._withdrawn and not (self._greetings or connection.in_flight):
            self._withdrawn = False
            self._remember(self._wanted | self._greetings_aside.keys() - {self._site.prefix + "status"})
        while self._greetings and connection.room(LIVE_SHARE):
            self._send_greeting(next(iter(self._greetings)))

    def _send_greeting(self, topic: str) -> None:
        payload = self._greetings.pop(topic)
        if self.connection.refusals.is_backed_off(topic):
            self._greetings_aside[topic] = payload
        else:
            self.connection.publish(topic, payload, True, payload)

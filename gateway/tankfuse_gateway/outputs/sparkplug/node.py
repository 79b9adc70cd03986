"""The edge node, on a connection of its own, since a connection has one last will."""

import json
from collections import deque
from collections.abc import Iterator
from threading import Thread
from typing import Any

from tankfuse_gateway.broker.connection import Connection
from tankfuse_gateway.broker.connector import Will
from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.sparkplug.host import PrimaryHost
from tankfuse_gateway.outputs.sparkplug.payload import encode, is_set
from tankfuse_gateway.outputs.sparkplug.session import REBIRTH, Session, bd_seq_metric, topic_of
from tankfuse_gateway.part import Part, Trouble, Watch
from tankfuse_host.figures import Payload
from tankfuse_host.site.model import Site

BATCH = 100  # stored messages in one step
CONFIRM_SECONDS = 2.0
BROKER_SECONDS = 10.0  # for which what the broker has read may yet be lost with it
HOST_SECONDS = 120.0  # that a broker may take to notice that the primary host has gone
ASK_SECONDS = 10.0  # between requests for the state of a host that is not known to be online
SENT = "sparkplug sent"  # the note of how far the outbox has surely arrived


class Sparkplug(Part):
    """Data goes at QoS 0, as the specification demands. So what was made from a little before a session ended
    until the next birth is sent again from the store, as history.
    """

    def __init__(self, site: Site, context: OutputContext) -> None:
        self.connection: Connection | None = None
        self._site, self._context, self._store = site, context, context.journal.store
        self._session: Session | None = None
        self._host: PrimaryHost | None = None
        self._confirmed: deque[tuple[float, int]] = deque()
        self._connects = self._catch_up = self._catch_up_to = 0
        self._next_confirm, self._next_asking, self._rebirth = 0.0, 0.0, False

    def configure(self, site: Site) -> None:
        if _identity(site) != _identity(self._site):
            self._leave()
        self._site, self._rebirth = site, True
        if site.sparkplug and self.connection is None:
            self._host = PrimaryHost(site.primary_host) if site.primary_host else None
            self._connect()
            if SENT not in self._store.notes:
                self._store.note(SENT, self._store.last_id)

    def watches(self) -> list[Watch]:
        return self.connection.watches() if self.connection else []

    def step(self, now: float) -> None:
        if (connection := self.connection) is None:
            return
        connection.step()
        self._confirmed.extend((now, number) for number, _, _ in connection.settled)
        connection.settled.clear()
        host, was = self._host, self._host and self._host.session
        while connection.inbox:
            topic, payload, retained = connection.inbox.popleft()
            if host and topic == host.topic:
                host.hear(payload)
            elif not retained and is_set(payload, REBIRTH):
                self._rebirth = True
        if not connection.online:
            self._session = None
            if host:
                host.forget()
        elif host and host.session is None:
            if self._session:
                self._disconnect()
                self._connect()
            elif now >= self._next_asking:  # an ACL may have withheld its STATE, and a broker does not say so
                self._next_asking = now + ASK_SECONDS
                connection.subscribe_again(host.topic)
        elif self._session or connection.subscribed:
            self._publish(connection, now, bool(host and host.session != was))
            connection.flush()

    def report(self) -> dict[str, Any]:
        return {"denied": connection.refusals.denied() if (connection := self.connection) else {}}

    def troubles(self) -> Iterator[Trouble]:
        if not (connection := self.connection):
            return
        yield from connection.troubles()
        if (host := self._host) and not connection.cause() and host.session is None:
            yield (
                "Sparkplug",
                f"it waits for {host.topic} to say online; start that host, or check primary_host and the broker's ACL",
            )
        elif (session := self._session) and (births := session.too_large):
            others = f" and {len(births) - 1} more" * (len(births) > 1)
            yield "Sparkplug", f"{births[0]}{others} cannot be sent; raise the broker's maximum packet size"

    def close(self) -> None:
        if leaving := self._leave():
            leaving.join()

    def _connect(self) -> None:
        site, context, self._connects = self._site, self._context, -1
        topics = subscriptions_of(site)
        self.connection = Connection(site, "sparkplug", context.journal.clock, context.wake, self._next_will, topics)

    def _leave(self) -> Thread | None:
        if self._session and self._session.idle and self._catch_up >= self._catch_up_to and not self._host:
            self._store.note(SENT, self._store.last_id)
        return self._disconnect()

    def _disconnect(self) -> Thread | None:
        connection, self.connection, self._session = self.connection, None, None
        return connection.close(self._will(), with_will=True) if connection else None

    def _next_will(self) -> Will:
        assert self.connection
        if (connects := self.connection.connector.connects) != self._connects:  # only a CONNECT uses a number up
            self._connects = connects
            self._store.note("bdSeq", (self._store.notes.get("bdSeq", -1) + 1) % 256)
        return self._will()

    def _will(self) -> Will:
        wall = self._context.journal.clock.wall()
        payload = encode(wall, None, [bd_seq_metric(self._store.notes.get("bdSeq", 0), wall)])
        return Will(topic_of(self._site, "NDEATH"), payload, False)

    def note(self, topic: str, payload: Payload) -> None:
        if self._session:
            self._session.note(topic, payload, "late" in payload)

    def _publish(self, connection: Connection, now: float, host_is_new: bool) -> None:
        store = self._store
        if self._session is None or host_is_new:
            self._session, self._rebirth = Session(connection, self._context, store.notes["bdSeq"]), True
            self._catch_up, self._catch_up_to = store.notes[SENT], store.last_id
            self._confirmed.clear()
        session = self._session
        if self._rebirth:
            self._rebirth = False
            session.birth(self._site, now)
        if not session.born:
            return
        catching_up = self._catch_up < self._catch_up_to
        recalled = catching_up and not connection.in_flight and self._recall(session)
        session.send_data(now)
        if not catching_up:
            session.send_deaths()
        if recalled or (not catching_up and session.idle and now >= self._next_confirm):
            self._next_confirm = now + CONFIRM_SECONDS
            connection.confirm(self._catch_up if recalled else store.last_id)
        while self._confirmed and now - self._confirmed[0][0] > (HOST_SECONDS if self._host else BROKER_SECONDS):
            if (number := self._confirmed.popleft()[1]) != store.notes[SENT]:
                store.note(SENT, number)

    def _recall(self, session: Session) -> bool:
        """Take up the next of the history. False if the disk has yet to give it."""
        rows = self._store.outbox(self._catch_up, BATCH, self._context.wake)
        for number, topic, _, payload in rows:
            if number <= self._catch_up_to:
                session.note(topic, json.loads(payload), historical=True)
            self._catch_up = min(number, self._catch_up_to)
        return bool(rows)


def subscriptions_of(site: Site) -> list[str]:
    return [topic_of(site, "NCMD"), *([PrimaryHost(site.primary_host).topic] if site.primary_host else [])]


def _identity(site: Site) -> object:
    """A change in this needs a new connection."""
    return site.name, site.mqtt, site.sparkplug, site.primary_host

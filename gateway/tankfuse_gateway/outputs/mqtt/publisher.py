"""Publishes live figures and alarms first, and then empties the outbox in order."""

import time
from collections import deque
from typing import Any

from tankfuse_gateway.connection import Connection, Will
from tankfuse_gateway.outputs.bulletin import Bulletin, figure_of
from tankfuse_gateway.outputs.mqtt.discovery import discovery_messages
from tankfuse_gateway.outputs.mqtt.topics import retained_topics, topics_once_retained
from tankfuse_gateway.part import Part, Watch
from tankfuse_gateway.store.outbox import ALARMS, Outgoing, encode
from tankfuse_host.site.model import Site

# A broker that dies may have acknowledged what it had not passed on, so that much is sent again.
OVERLAP_SECONDS = 2.0
GOODBYE_SECONDS = 3.0
BATCH = 500  # messages read from the store at once
LIVE_SHARE = 4  # one part in this many of the window is kept free of backlog


class Publisher(Part):
    """The store is the only queue and the only judge of order. A message leaves it on its PUBACK."""

    def __init__(self, site: Site, bulletin: Bulletin) -> None:
        self._site, self._bulletin, self._store = site, bulletin, bulletin.journal.store
        self._changed: dict[str, None] = {}  # `plant` and `tanks/TANK`, for their live topics
        self._opened: int = 0
        self._connect()
        bulletin.journal.watchers.append(self._note)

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
        connection = self.connection
        connection.step()
        self._settle(now)
        if connection.online:
            if connection.opened != self._opened:
                self._opened, self._sent, self._alarms_sent = connection.opened, self._store.delivered, 0
                self._rows.clear()
                self._went_first.clear()
                self._greet()
                self._bulletin.alarms.repeat()
            if self._send_live():
                self._send_backlog()
            connection.flush()
        elif self._marks:
            self._store.delivered = self._marks[0][1]
            self._marks.clear()

    def report(self) -> dict[str, Any]:
        connection = self.connection
        return {
            "broker": connection.outage.cause or (None if connection.online else "connecting"),
            "denied": connection.refusals.denied.copy(),
            "retain": connection.retains,
        }

    def idle(self) -> bool:
        waiting = self._changed or self._greetings or self._sent < self._store.last_id
        return not (waiting or self.connection.in_flight)

    def close(self) -> None:
        """Deliver what can be delivered quickly, say that no figure is live any more, and sign off."""
        self._bulletin.journal.latest.clear()
        self._changed = self._figures()
        deadline = time.monotonic() + GOODBYE_SECONDS
        while self.connection.online and not self.idle() and time.monotonic() < deadline:
            self.step(self._bulletin.journal.clock.now())
            time.sleep(0.002)
        self.connection.close(self._will(self._site))

    def _connect(self) -> None:
        site, bulletin = self._site, self._bulletin
        self.connection = Connection(site, "", bulletin.journal.clock.now, bulletin.wake, lambda: self._will(site))
        self._opened = self._sent = self._alarms_sent = 0
        self._went_first: set[int] = set()
        self._rows: deque[Outgoing] = deque()
        self._marks: deque[tuple[float, int]] = deque()

    def _will(self, site: Site) -> Will:
        return Will(site.prefix + "status", "offline", True)

    def _figures(self) -> dict[str, None]:
        return dict.fromkeys(["plant", *("tanks/" + name for name in self._site.tanks)])

    def _note(self, topic: str, payload: dict[str, Any]) -> None:
        if figure_of(topic, payload):
            self._changed[topic] = None

    def _greet(self) -> None:
        """What must be said on each connection. What the site no longer has is withdrawn after its last message."""
        site, store = self._site, self._store
        self._changed = self._figures()
        self._greetings = deque([(site.prefix + "status", "online"), *discovery_messages(site)])
        known = store.notes.get("retained")
        known = set(topics_once_retained(site, store.topics()) if known is None else known)
        self._leaving, self._leave_after = sorted(known - self._wanted), store.last_id
        self._withdrawn = False
        self._remember(known | self._wanted)

    def _remember(self, topics: set[str]) -> None:
        if (listed := sorted(topics)) != self._store.notes.get("retained"):
            self._store.note("retained", listed)

    def _settle(self, now: float) -> None:
        acknowledged, store = self.connection.acknowledged, self._store
        if acknowledged:
            self._marks.append((now, store.delivered))
            store.delivered = max(store.delivered, *acknowledged)
            acknowledged.clear()
        while self._marks and self._marks[0][0] < now - OVERLAP_SECONDS and self.connection.online:
            self._marks.popleft()

    def _send_live(self) -> bool:
        """True if all of it has gone."""
        connection, prefix, bulletin = self.connection, self._site.prefix, self._bulletin
        if self._greetings and self._greetings[0][0] == prefix + "status":
            connection.publish(*self._greetings.popleft(), True)
        for number, topic, _, payload in self._store.alarms(self._alarms_sent):
            if connection.in_flight >= connection.window:
                return False
            connection.publish(prefix + topic, payload, True)
            self._alarms_sent = number
            self._went_first.add(number)
            if prefix + topic not in self._wanted and prefix + topic not in self._leaving:
                self._leaving.append(prefix + topic)
        while self._changed and connection.in_flight < connection.window:
            topic = next(iter(self._changed))
            del self._changed[topic]
            tank = self._site.tanks.get(topic[6:])
            if tank or topic == "plant":
                fields = bulletin.tank(tank) if tank else bulletin.figure(topic)
                connection.publish(f"{prefix}now/{topic}", encode(fields), True)
        return not self._changed

    def _send_backlog(self) -> None:
        connection, prefix, rows, store = self.connection, self._site.prefix, self._rows, self._store
        most = connection.window - connection.window // LIVE_SHARE
        while connection.in_flight < most:
            if self._greetings:
                connection.publish(*self._greetings.popleft(), True)
                continue
            if self._leaving and self._sent >= self._leave_after:
                connection.publish(self._leaving.pop(), "", True)
                self._withdrawn = True
                continue
            rows.extend(() if rows else store.outbox(self._sent, BATCH))
            if not rows:
                break
            self._sent, topic, retain, payload = rows.popleft()
            if self._sent in self._went_first:
                self._went_first.discard(self._sent)
                connection.mark(self._sent)
            else:
                retain = retain and prefix + topic in self._wanted and not topic.startswith(ALARMS)
                connection.publish(prefix + topic, payload, retain, self._sent)
        if self._withdrawn and not self._leaving and not connection.in_flight:
            self._withdrawn = False
            self._remember(self._wanted)

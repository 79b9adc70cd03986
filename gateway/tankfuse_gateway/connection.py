"""One connection to the site's broker, which is kept up, and which says why when it cannot be.

It speaks MQTT 5, in which a broker gives its reasons, and falls back to 3.1.1.
"""

import logging
import socket
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client

from tankfuse_gateway.part import Watch
from tankfuse_gateway.pipeline import Pipeline
from tankfuse_gateway.refusals import SHORT_LIFE, Refusals
from tankfuse_host.broker import NO_RETAIN, OLD_BROKER, connect_trouble, new_client, refusal
from tankfuse_host.errors import Failure
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")

WINDOW = 200  # messages sent and not yet acknowledged, unless the broker allows fewer
FIRST_ANSWER = 2.0  # seconds, after which a broker that ignores MQTT 5 is tried in 3.1.1
FIRST_RETRY, LAST_RETRY = 1.0, 15.0  # seconds; and never more than a period


class Will(NamedTuple):
    topic: str
    payload: str | bytes
    retain: bool


class Connection:
    """Runs in the caller's loop; only the blocking connect has a thread. Each attempt gets a new client,
    so that paho queues nothing. `opened` counts the connections, and `acknowledged` gains the token of each
    message that the broker has answered, in order. The one with no `role` only publishes, through a Pipeline.
    """

    def __init__(
        self, site: Site, role: str, now: Callable[[], float], wake: Callable[[], None], will: Callable[[], Will] | None
    ) -> None:
        self.site = site
        self.outage = Outage(f"broker {site.mqtt.host}:{site.mqtt.port}" + (role and f", for {role}"))
        self.online, self.opened = False, 0
        self.acknowledged: deque[int] = deque()
        self.inbox: deque[tuple[str, bytes, bool]] = deque()  # topic, payload, and whether it was retained
        self.refusals = Refusals(self.outage.what)
        self.retains = True
        self._window = WINDOW
        self._role, self._now, self._wake, self._will = role, now, wake, will
        self._client: Client | None = None
        self._pipeline: Pipeline | None = None
        self._dialling: Future[Client] | None = None
        self._modern, self._qos = site.mqtt.modern, 1
        self._retry_at, self._retry = 0.0, FIRST_RETRY
        self._in_flight: deque[tuple[int, int, str]] = deque()  # MQTT's message id, the token, the topic
        self._answers: dict[int, str | None] = {}  # by message id: why it was refused, if it was
        self._subscribing: dict[int, str] = {}
        self._progress = self._since = self._dialled = 0.0
        self._patience = 2.0 * site.mqtt.keepalive
        self._refusal: Any = None

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def window(self) -> int:
        return 1 if self.refusals.wary else self._window

    @property
    def dialling(self) -> bool:
        return self._dialling is not None or (self._client is not None and not self.online)

    def watches(self) -> list[Watch]:
        sock = self._client.socket() if self._client else None
        return [(sock.fileno(), (self._pipeline or self._client).want_write())] if self._client and sock else []

    def publish(self, topic: str, payload: str | bytes, retain: bool, token: int = 0, qos: int = 1) -> None:
        assert self._client
        if not self._in_flight:
            self._progress = self._now()
        mid = 0  # needs no answer
        if not self.refusals.shuns(topic, self._now):
            message = topic, payload, min(qos, self._qos), retain and self.retains
            mid = self._pipeline.publish(*message) if self._pipeline else self._client.publish(*message).mid
        self._in_flight.append((mid, token, topic))
        if not mid:
            self._settle()

    def mark(self, token: int) -> None:
        """Have a token acknowledged once everything sent so far has been."""
        self._in_flight.append((0, token, ""))
        self._settle()

    def flush(self) -> None:
        """Send what has been published without waiting for the next step, which will notice any error."""
        if self._pipeline:
            with suppress(OSError):
                self._pipeline.flush()

    def subscribe(self, topic: str) -> None:
        assert self._client
        self._subscribing[self._client.subscribe(topic, 1)[1] or 0] = topic

    def step(self) -> None:
        if self._client is None:
            self._dial()
        if self._client is None:
            return
        try:
            alive = self._pipeline.exchange() if self._pipeline else self._exchange(self._client)
        except Exception:  # paho has no one error for a peer that is not speaking MQTT
            alive = False
        self._settle()
        if not alive or (
            not self.online and time.monotonic() - self._dialled > (FIRST_ANSWER if self._modern else self._patience)
        ):
            self._lost()
        elif self._in_flight and self._now() - self._progress > self._patience:
            self._hang_up("it has stopped answering")
        elif self.refusals.wary and self.online and self._now() - self._since > SHORT_LIFE:
            self.refusals.lasted()
            self.outage.up()

    def close(self, farewell: Will | None = None) -> None:
        if self._client and self.online:
            with suppress(OSError, ValueError, RuntimeError):
                if farewell:
                    self.publish(*farewell)
                deadline = time.monotonic() + 1.0
                while self.online and self._in_flight and time.monotonic() < deadline:
                    self.step()
                    time.sleep(0.002)
                if self._client and not self._in_flight:  # otherwise the will must speak
                    (self._pipeline or self._client).disconnect()
        self._drop_client()

    def _exchange(self, client: Client) -> bool:
        sock: Any = client.socket()
        while True:
            heard = len(self.inbox)
            if client.loop_read() != MQTT_ERR_SUCCESS or not client.socket():
                return False
            if not (heard < len(self.inbox) < WINDOW or (self.site.mqtt.tls and sock.pending())):
                break
        return client.loop_write() == MQTT_ERR_SUCCESS and client.loop_misc() == MQTT_ERR_SUCCESS

    def _settle(self) -> None:
        in_flight, answers, before = self._in_flight, self._answers, len(self._in_flight)
        while in_flight and (in_flight[0][0] in answers or not in_flight[0][0]):
            mid, token, topic = in_flight.popleft()
            if mid:
                self.refusals.answered(topic, answers.pop(mid))
            if token:
                self.acknowledged.append(token)
        if len(in_flight) < before:
            self._progress, self._retry = self._now(), FIRST_RETRY

    def _dial(self) -> None:
        if self._dialling is None:
            if self._now() >= self._retry_at:
                self._dialling = Future()
                will = self._will() if self._will else None
                Thread(target=self._connect, args=(self._dialling, will), daemon=True).start()
        elif self._dialling.done():
            dialled, self._dialling, self._dialled = self._dialling, None, time.monotonic()
            try:
                self._client = dialled.result()
            except Exception as error:
                self._hang_up(str(error) if isinstance(error, Failure) else connect_trouble(error))

    def _connect(self, dialled: "Future[Client]", will: Will | None) -> None:
        mqtt = self.site.mqtt
        try:
            client = new_client(mqtt, f"tankfuse-{self.site.name}" + (self._role and f"+{self._role}"), self._modern)
            client.max_inflight_messages_set(0)
            if will:
                client.will_set(will.topic, will.payload, 1, will.retain and self.retains)
            client.on_connect, client.on_subscribe = self._connected, self._subscribed
            client.on_message = lambda _c, _d, m: self.inbox.append((m.topic, bytes(m.payload), bool(m.retain)))
            client.on_publish = self._published
            client.connect(mqtt.host, mqtt.port, mqtt.keepalive)
            sock: Any = client.socket()
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a live figure can wait 40 ms for company
            dialled.set_result(client)
        except Exception as error:
            dialled.set_exception(error)
        self._wake()

    def _connected(self, client: Client, _data: object, _flags: object, reason: Any, properties: object) -> None:
        if reason.is_failure:
            self._refusal = reason
            return
        self.online, self._since = True, self._now()
        self.opened += 1
        self._window = min(getattr(properties, "ReceiveMaximum", WINDOW), WINDOW)
        self._qos = min(getattr(properties, "MaximumQoS", 1), 1)
        self.retains = self.retains and bool(getattr(properties, "RetainAvailable", True))
        if not self._role:
            sock: Any = client.socket()
            keepalive = min(getattr(properties, "ServerKeepAlive", 0) or 1e9, self.site.mqtt.keepalive)
            self._pipeline = Pipeline(sock, self._modern, keepalive, self._answers)
        if not self.refusals.namesake:
            self.outage.up()
        if not self.retains and self._will:
            log.warning("%s: %s", self.outage.what, NO_RETAIN)

    def _published(self, _client: Client, _data: object, mid: int, reason: Any, _properties: object) -> None:
        self._answers[mid] = str(reason) if reason.is_failure else None

    def _subscribed(self, _client: Client, _data: object, mid: int, reasons: list[Any], _properties: object) -> None:
        refused = f"{reasons[0]}, for reading" if reasons[0].is_failure else None
        self.refusals.answered(self._subscribing.pop(mid, ""), refused)

    def _lost(self) -> None:
        reason = self._refusal
        if self.online:
            self._cut()
        elif reason == "Retain not supported" and self.retains:
            self.retains = False
            self._drop_client()
        elif self._modern and (reason is None or reason == OLD_BROKER):
            self._modern = False
            self._drop_client()
        else:
            self._hang_up("it does not answer as a broker" if reason is None else refusal(reason))

    def _cut(self) -> None:
        refusals, now = self.refusals, self._now()
        if refusals.cut(now, now - self._since, [topic for mid, _, topic in self._in_flight if mid]):
            self._drop_client()
        elif refusals.namesake:
            self._hang_up(
                f'it keeps dropping us, as when another gateway has the site name "{self.site.name}"; rename one'
            )
        else:
            self._hang_up("the connection was lost")

    def _hang_up(self, cause: str) -> None:
        self.outage.down(cause)
        self._drop_client()
        self._modern, self.retains = self.site.mqtt.modern, True  # it may be another broker that answers next
        self._retry_at = self._now() + self._retry
        self._retry = min(2 * self._retry, LAST_RETRY, max(self.site.period, FIRST_RETRY))

    def _drop_client(self) -> None:
        if self._client and (sock := self._client.socket()):
            sock.close()
        self._client, self._pipeline, self.online, self._refusal = None, None, False, None
        self._in_flight.clear()
        self._answers.clear()
        self._subscribing.clear()

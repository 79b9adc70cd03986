"""Empties the outbox to the broker, in order. A message leaves it only on its PUBACK."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client, MQTTMessage

from tankfuse_gateway.outputs.mqtt.discovery import discovery_messages
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.broker import connect_trouble, new_client, refusal
from tankfuse_host.errors import Failure
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Site

WINDOW = 200  # messages sent and not yet acknowledged
FIRST_RETRY, LAST_RETRY = 1.0, 15.0  # seconds
# A broker that dies may have acknowledged what it had not passed on, so that much is sent again.
OVERLAP_SECONDS = 2.0
GOODBYE_SECONDS = 3.0


class Publisher:
    """Runs in the caller's loop; only the blocking connect has a thread. Each connection gets a new
    client, so that the store is the only queue and the only judge of order.
    """

    def __init__(
        self, site: Site, store: Store, on_remote: Callable[[str, bytes], None], wake: Callable[[], None]
    ) -> None:
        self.outage = Outage(f"broker {site.mqtt.host}:{site.mqtt.port}")
        self.online = False
        self.connections = 0
        self._site, self._store, self._on_remote, self._wake = site, store, on_remote, wake
        self._client: Client | None = None
        self._dialling: Future[Client] | None = None
        self._retry_at, self._retry = 0.0, FIRST_RETRY
        self._sent = 0
        self._in_flight: deque[tuple[int, int]] = deque()  # MQTT's message id, and the store's or 0
        self._acknowledged: set[int] = set()
        self._greetings: deque[tuple[str, str]] = deque()
        self._marks: deque[tuple[float, int]] = deque()
        self._progress = 0.0
        self._refusal: str | None = None

    def descriptor(self) -> tuple[int, bool] | None:
        """The socket, and whether it has output waiting."""
        sock = self._client.socket() if self._client else None
        return (sock.fileno(), self._client.want_write()) if self._client and sock else None

    def step(self) -> None:
        if self._client is None:
            self._dial()
        client = self._client
        if client is None:
            return
        try:
            alive = self._exchange(client)
        except (OSError, ValueError, KeyError, IndexError):  # paho's answers to a peer that is not speaking MQTT
            alive = False
        if not alive:
            self._hang_up(
                self._refusal or ("the connection was lost" if self.online else "it does not answer as a broker")
            )
        elif self._in_flight and time.monotonic() - self._progress > 2 * self._site.mqtt.keepalive:
            self._hang_up("it has stopped acknowledging")

    def greet(self, site: Site) -> None:
        """Publish status and discovery, and subscribe to the remote tanks."""
        self._site = site
        if self._client and self.online:
            self._greetings = deque([(site.prefix + "status", "online"), *discovery_messages(site)])
            if remotes := {tank.remote for tank in site.tanks.values() if tank.remote}:
                self._client.subscribe([(topic, 1) for topic in remotes])

    def close(self) -> None:
        """Deliver what can be delivered quickly, and sign off."""
        deadline = time.monotonic() + GOODBYE_SECONDS
        while self.online and (self._in_flight or self._sent < self._store.last_id) and time.monotonic() < deadline:
            self.step()
            time.sleep(0.002)
        if self._client and self.online:
            with suppress(OSError, ValueError, RuntimeError):
                goodbye = self._client.publish(self._site.prefix + "status", "offline", 1, retain=True)
                while not goodbye.is_published() and time.monotonic() < deadline + 1:
                    self._client.loop(0.05)
                self._client.disconnect()
        self._drop_client()

    def _exchange(self, client: Client) -> bool:
        sock: Any = client.socket()
        while True:
            if client.loop_read() != MQTT_ERR_SUCCESS:
                return False
            if not (self._site.mqtt.tls and client.socket() and sock.pending()):
                break
        self._settle()
        if self.online:
            self._fill(client)
        return client.loop_write() == MQTT_ERR_SUCCESS and client.loop_misc() == MQTT_ERR_SUCCESS

    def _settle(self) -> None:
        now, store = time.monotonic(), self._store
        before = store.delivered
        while self._in_flight and self._in_flight[0][0] in self._acknowledged:
            mid, number = self._in_flight.popleft()
            self._acknowledged.discard(mid)
            store.delivered = max(store.delivered, number)
            self._progress, self._retry = now, FIRST_RETRY
        if store.delivered != before:
            self._marks.append((now, before))
        while self._marks and self._marks[0][0] < now - OVERLAP_SECONDS:
            self._marks.popleft()

    def _fill(self, client: Client) -> None:
        if not self._in_flight:
            self._progress = time.monotonic()
        while self._greetings and len(self._in_flight) < WINDOW:
            self._in_flight.append((client.publish(*self._greetings.popleft(), qos=1, retain=True).mid, 0))
        if len(self._in_flight) <= WINDOW // 2:
            for number, topic, retain, payload in self._store.outbox(self._sent, WINDOW - len(self._in_flight)):
                self._in_flight.append((client.publish(self._site.prefix + topic, payload, 1, retain).mid, number))
                self._sent = number

    def _dial(self) -> None:
        if self._dialling is None:
            if time.monotonic() >= self._retry_at:
                self._dialling = Future()
                Thread(target=self._connect, args=(self._dialling,), daemon=True).start()
        elif self._dialling.done():
            dialled, self._dialling = self._dialling, None
            try:
                self._client = dialled.result()
            except Failure as error:
                self._hang_up(str(error))
            except Exception as error:
                self._hang_up(connect_trouble(error))

    def _connect(self, dialled: "Future[Client]") -> None:
        mqtt = self._site.mqtt
        try:
            client = new_client(mqtt, f"tankfuse-{self._site.name}")
            client.max_inflight_messages_set(0)
            client.will_set(self._site.prefix + "status", "offline", 1, retain=True)
            client.on_connect, client.on_message = self._connected, self._message
            client.on_publish = lambda _client, _data, mid, *_: self._acknowledged.add(mid)
            client.connect(mqtt.host, mqtt.port, mqtt.keepalive)
            dialled.set_result(client)
        except Exception as error:
            dialled.set_exception(error)
        self._wake()

    def _connected(self, client: Client, _data: object, _flags: object, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            self._refusal = refusal(reason)
            return
        self.online = True
        self.connections += 1
        self.outage.up()
        self._sent = self._store.delivered
        self.greet(self._site)

    def _message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        if not message.retain:  # a retained one is of unknown age
            self._on_remote(message.topic, bytes(message.payload))

    def _hang_up(self, cause: str) -> None:
        self.outage.down(cause)
        if self._marks:
            self._store.delivered = self._marks[0][1]
        self._drop_client()
        self._retry_at = time.monotonic() + self._retry
        self._retry = min(2 * self._retry, LAST_RETRY)

    def _drop_client(self) -> None:
        if self._client and (sock := self._client.socket()):
            sock.close()
        self._client, self.online, self._refusal = None, False, None
        self._in_flight.clear()
        self._acknowledged.clear()
        self._marks.clear()

"""Opens a connection with paho, with the best options that the broker accepts.

It asks for MQTT 5, in which a broker gives its reasons, and gives way on whatever the broker refuses. The refusal
may have been a passing one, so lesser terms are kept only when asking from the start has led to them twice.
"""

import hashlib
import socket
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client

from tankfuse_gateway.broker import codes
from tankfuse_gateway.part import Watch
from tankfuse_host.broker import connect_trouble, new_client
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Site

FIRST_ANSWER = 2.0  # seconds, after which a broker that ignores MQTT 5 is tried in 3.1.1
NO_ANSWER = "it does not answer as a broker; check the port, mqtts://, and that it allows a retained will at QoS 1"


class Will(NamedTuple):
    topic: str
    payload: str | bytes
    retain: bool


class ConnectOptions(NamedTuple):
    modern: bool
    client_id: str
    will_retain: bool = True
    will_qos: int = 1


class Opened(NamedTuple):
    client: Client  # owns the socket, and closes it when it is dropped
    terms: ConnectOptions
    limits: Any  # the CONNACK's properties
    provisional: bool  # the broker has given better terms before, so they are worth asking for again soon


class Refused(Exception):
    """The broker refused every way of connecting. The message gives the cause."""


class Connector:
    """Connects to the broker, with a new client and a thread for each attempt. `connects` counts CONNECTs sent."""

    def __init__(
        self, site: Site, role: str, now: Callable[[], float], wake: Callable[[], None], will: Callable[[], Will] | None
    ) -> None:
        self.connects = 0
        self._mqtt, self._now, self._wake, self._will = site.mqtt, now, wake, will
        name = f"tankfuse-{site.name}"
        self._best = self._terms = self._proven = ConnectOptions(site.mqtt.modern, name + (role and f"--{role}"))
        self._listed_id = name + (role and f"+{role}")  # an earlier release's, which a broker may have on a list
        self._plain_id = "tankfuse" + hashlib.sha256(self._listed_id.encode()).hexdigest()[:15]  # MQTT-3.1.3-5
        self._connecting: Future[Client] | None = None
        self._client: Client | None = None
        self._connack: tuple[int, Any] | None = None
        self._since, self._had_best = 0.0, False

    @property
    def busy(self) -> bool:
        return bool(self._connecting or self._client)

    def watches(self) -> list[Watch]:
        sock = self._client.socket() if self._client else None
        return [(sock.fileno(), self._client.want_write())] if self._client and sock else []

    def start(self) -> None:
        self._connecting, self._connack = Future(), None
        will = self._will() if self._will else None
        Thread(target=self._connect, args=(self._connecting, self._terms, will), daemon=True).start()

    def step(self) -> Opened | None:
        """Advance the attempt to connect. Raises Refused when there is nothing left to try."""
        if self._connecting and self._connecting.done():
            connecting, self._connecting = self._connecting, None
            try:
                self._client, self._since = connecting.result(), self._now()
            except Exception as error:
                self._terms = self._best
                raise Refused(str(error) if isinstance(error, Failure) else connect_trouble(error)) from None
            self.connects += 1
        if not (client := self._client):
            return None
        try:
            alive = client.loop_write() == MQTT_ERR_SUCCESS and client.loop_read() == MQTT_ERR_SUCCESS
        except Exception:  # paho has no one error for a peer that is not speaking MQTT
            alive = False
        patience = FIRST_ANSWER if self._terms.modern else 2.0 * self._mqtt.keepalive
        if self._connack is None and alive and self._now() - self._since <= patience:
            return None
        code, limits = self._connack or (None, None)
        if code == 0:
            return self._accepted(client, limits)
        self._give_way(code)
        return None

    def close(self) -> None:
        if self._client and (sock := self._client.socket()):
            sock.close()
        self._client = self._connecting = None

    def _accepted(self, client: Client, limits: Any) -> Opened | None:
        terms, proven = self._terms, self._proven
        self._terms, self._proven = self._best, terms  # it may be another broker that answers next
        if terms in (self._best, proven):
            provisional = self._had_best and terms != self._best
            self._client, self._had_best = None, terms == self._best
            return Opened(client, terms, limits, provisional)
        self.close()
        self.start()
        return None

    def _give_way(self, code: int | None) -> None:
        terms = lesser = self._terms
        self.close()
        if code in (None, codes.OLD_PROTOCOL):
            lesser = terms._replace(modern=False)
        elif code == codes.NO_RETAIN:
            lesser = terms._replace(will_retain=False)
        elif code == codes.NO_QOS:
            lesser = terms._replace(will_qos=0)
        elif code == codes.BAD_CLIENT_ID and terms.client_id == self._listed_id:
            lesser = terms._replace(client_id=self._plain_id)
        elif code in (codes.BAD_CLIENT_ID, codes.BAD_LOGIN, codes.NOT_AUTHORIZED) and terms.client_id != self._plain_id:
            lesser = terms._replace(client_id=self._listed_id)
        if lesser == terms:
            self._terms, why = self._best, codes.reason(code or 0)
            raise Refused(NO_ANSWER if code is None else f"it refuses us ({why.name}); {why.advice}")
        self._terms = lesser
        self.start()

    def _connect(self, connecting: "Future[Client]", terms: ConnectOptions, will: Will | None) -> None:
        try:
            client = new_client(self._mqtt, terms.client_id, terms.modern)
            if will:
                client.will_set(will.topic, will.payload, terms.will_qos, will.retain and terms.will_retain)
            client.on_connect = self._answered
            client.connect(self._mqtt.host, self._mqtt.port, self._mqtt.keepalive)
            sock: Any = client.socket()
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a live figure can wait 40 ms for company
            connecting.set_result(client)
        except Exception as error:
            connecting.set_exception(error)
        self._wake()

    def _answered(self, _client: Client, _data: object, _flags: object, reason: Any, properties: object) -> None:
        self._connack = reason.value, properties

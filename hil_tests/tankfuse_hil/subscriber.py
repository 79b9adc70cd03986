"""Collects what a broker delivers."""

import json
import threading
from collections import deque
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from tankfuse_host.broker import connect_trouble, new_client
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Site

SUBSCRIBE_SECONDS = 10.0


class Subscriber:
    """A broker's subscriber. `messages` gains each topic, less the site's prefix, and payload from now on."""

    def __init__(self, site: Site) -> None:
        self.messages: deque[tuple[str, dict[str, Any]]] = deque()
        self.seqs: dict[str, int] = {}
        self._prefix = site.prefix
        self._client = client = new_client(site.mqtt)
        ready = threading.Event()
        client.on_connect = self._connected
        client.on_subscribe = lambda *_: ready.set()
        client.on_message = self._message
        where = f"broker {site.mqtt.host}:{site.mqtt.port}"
        try:
            client.connect(site.mqtt.host, site.mqtt.port)
        except OSError as error:
            raise Failure(f"{where}: {connect_trouble(error)}") from None
        client.loop_start()
        if not ready.wait(SUBSCRIBE_SECONDS):
            self.close()
            raise Failure(f"{where}: it does not let us subscribe; check mqtt.username and password_file")

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, client: Client, *_: object) -> None:
        client.subscribe(self._prefix + "#", 1)

    def _message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        if not message.retain and message.payload.startswith(b"{"):
            topic, payload = message.topic.removeprefix(self._prefix), json.loads(message.payload)
            self.messages.append((topic, payload))
            self.seqs[topic] = payload["seq"]

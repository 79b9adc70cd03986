"""What each of the gateway's outputs says, read as its users read it."""

import json
import socket
import struct
from math import isnan
from typing import Any
from urllib.request import ProxyHandler, build_opener

from paho.mqtt.client import Client, MQTTMessage
from prometheus_client.parser import text_string_to_metric_families
from tahutils.tahu.sparkplug_b_pb2 import Payload

from tankfuse_hil.bench.background import free_port

STATUSES = ("ok", "degraded", "stale")
View = tuple[str, float | None, float | None]  # a tank's status, °C and hottest °C


def _view(status: str, celsius: float | None, hottest: float | None) -> View:
    celsius, hottest = (None if value is None or isnan(value) else round(value, 4) for value in (celsius, hottest))
    return status, celsius, hottest


class Views:
    """`stored` gains every message of the history as it is delivered, and `latest` has each topic's last."""

    def __init__(self, site: str, client: Client) -> None:
        self.web_port, self.plc_port = free_port(), free_port()
        self.stored: list[tuple[str, dict[str, Any]]] = []
        self.latest: dict[str, dict[str, Any]] = {}
        self.sparkplug: dict[str, dict[str, Any]] = {}  # by device, and by metric
        self.topics = [(f"tankfuse/{site}/#", 0), (f"spBv1.0/{site}/#", 0)]
        client.on_message = self._hear

    def page(self) -> dict[str, Any]:
        return json.loads(self._get("api/state"))

    def of_tanks(self, names: list[str]) -> dict[str, list[View]]:
        """By output."""
        page = {tank["name"]: tank for tank in self.page()["tanks"]}
        shown = [{"status": "stale"} if page[name].get("test") else page[name] for name in names]
        return {
            "MQTT": [self._of_payload(self.latest.get("now/tanks/" + name, {})) for name in names],
            "dashboard": [self._of_payload(fields) for fields in shown],
            "metrics": self._of_metrics(names),
            "PLC": [self._of_registers(slot) for slot in range(1, len(names) + 1)],
            "Sparkplug": [self._of_device(self.sparkplug.get(name, {})) for name in names],
        }

    def _hear(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        levels = message.topic.split("/")
        if levels[0] == "tankfuse" and message.payload.startswith(b"{"):
            topic, fields = "/".join(levels[2:]), json.loads(message.payload)
            self.stored.append((topic, fields))
            if not fields.get("late"):
                self.latest[topic] = fields
        elif levels[0] == "spBv1.0" and levels[2] in ("DBIRTH", "DDATA"):
            known = self.sparkplug.setdefault(levels[4], {})
            for metric in Payload.FromString(message.payload).metrics:
                if not metric.is_historical:
                    known[metric.name] = None if metric.is_null else getattr(metric, metric.WhichOneof("value"))

    def _of_payload(self, fields: dict[str, Any]) -> View:
        return _view(fields.get("status", "unheard"), fields.get("celsius"), fields.get("hottest"))

    def _of_device(self, metrics: dict[str, Any]) -> View:
        return _view(metrics.get("Status", "unheard"), metrics.get("Temperature"), metrics.get("Hottest"))

    def _of_metrics(self, names: list[str]) -> list[View]:
        found: dict[str, dict[str, Any]] = {name: {} for name in names}
        for family in text_string_to_metric_families(self._get("metrics").decode()):
            for sample in family.samples:
                if sample.labels.get("kind") == "tank":
                    found[sample.labels["source"]][family.name] = sample.labels.get("status", sample.value)
        return [
            _view(its["tankfuse_status"], its.get("tankfuse_temperature_celsius"), its.get("tankfuse_hottest_celsius"))
            for its in found.values()
        ]

    def _of_registers(self, slot: int) -> View:
        with socket.create_connection(("127.0.0.1", self.plc_port), 10) as plc:
            plc.sendall(struct.pack(">3H2B2H", 1, 0, 6, 1, 4, 100 * slot, 18))
            celsius, status, hottest = struct.unpack(">9xf4xH22xf", plc.recv(45, socket.MSG_WAITALL))
        return _view(STATUSES[status], celsius, hottest)

    def _get(self, path: str) -> bytes:
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.web_port}/{path}", timeout=10) as answer:
            return answer.read()

"""The edge node's births, data and deaths, on a connection of its own, since a connection has one last will."""

import json
from collections import deque
from collections.abc import Iterator
from typing import Any

from tankfuse_gateway.connection import Connection, Will
from tankfuse_gateway.outputs.bulletin import Bulletin, Fields
from tankfuse_gateway.outputs.sparkplug.payload import BOOLEAN, DOUBLE, INT64, STRING, Metric, encode, is_set
from tankfuse_gateway.part import Part, Watch
from tankfuse_gateway.store.history import seconds_of
from tankfuse_host.site.model import Site

REBIRTH = "Node Control/Rebirth"
METRICS = {
    "celsius": ("Temperature", DOUBLE, "°C"),
    "sigma": ("Sigma", DOUBLE, "°C"),
    "status": ("Status", STRING, ""),
    "ph": ("pH", DOUBLE, ""),
    "orp": ("ORP", DOUBLE, "mV"),
}
FOLDERS = {"probes": "Probes", "analysers": "Analysers"}
BATCH = 100  # stored messages in one step
MOST_WAITING = 20000  # messages that the socket has not taken; beyond it the connection starts afresh


class Sparkplug(Part):
    """Data goes at QoS 0, as the specification demands. So what was made from a little before a connection was
    lost until the next birth is sent again from the store, as history.
    """

    def __init__(self, site: Site, bulletin: Bulletin) -> None:
        self.connection: Connection | None = None
        self._site, self._bulletin, self._store = site, bulletin, bulletin.journal.store
        self._born: dict[str, dict[str, Any]] = {}  # by device, and "" for the node: each metric's last value
        self._waiting: dict[tuple[str, bool], list[Metric]] = {}  # by device, and whether they are history
        self._marks: deque[tuple[float, int]] = deque()
        self._seq = self._opened = self._bd_opened = self._catch_up = self._catch_up_to = 0
        bulletin.journal.watchers.append(self._note)

    def configure(self, site: Site) -> None:
        old = self._site
        if (site.name, site.mqtt, site.sparkplug) != (old.name, old.mqtt, old.sparkplug):
            self.close()
        elif self.connection and self.connection.online and self._born:
            for gone in self._born.keys() - site.tanks.keys() - {""}:
                self._send("DDEATH", gone, [])
        self._site, self._born = site, {}
        if site.sparkplug and self.connection is None:
            bulletin, self._opened, self._bd_opened = self._bulletin, 0, -1
            self.connection = Connection(site, "sparkplug", bulletin.journal.clock.now, bulletin.wake, self._next_will)
            if "sparkplug sent" not in self._store.notes:
                self._store.note("sparkplug sent", self._store.last_id)

    def watches(self) -> list[Watch]:
        return self.connection.watches() if self.connection else []

    def step(self, now: float) -> None:
        if (connection := self.connection) is None:
            return
        connection.step()
        if not connection.online:
            self._born = {}
            return
        if connection.opened != self._opened:
            self._opened, self._born = connection.opened, {}
            self._catch_up, self._catch_up_to = self._store.notes["sparkplug sent"], self._store.last_id
            self._marks.clear()
            connection.subscribe(self._topic("NCMD"))
        if any([is_set(payload, REBIRTH) for _, payload, _ in connection.inbox]) or not self._born:
            self._birth()
        connection.inbox.clear()
        self._recall(now)
        while self._waiting:
            (device, historical), metrics = self._waiting.popitem()
            self._send("DDATA" if device else "NDATA", device, metrics, historical=historical)
        if connection.in_flight > MOST_WAITING:
            connection.close()

    def report(self) -> dict[str, Any]:
        return {"denied": self.connection.refusals.denied.copy() if self.connection else {}}

    def close(self) -> None:
        if self.connection:
            if self._born and self._catch_up >= self._catch_up_to and not self._waiting:
                self._store.note("sparkplug sent", self._store.last_id)
            self.connection.close(self._will())
        self.connection, self._born = None, {}

    def _next_will(self) -> Will:
        if self.connection and self.connection.opened != self._bd_opened:  # an attempt that failed has not used it up
            self._bd_opened = self.connection.opened
            self._store.note("bdSeq", (self._store.notes.get("bdSeq", -1) + 1) % 256)
        return self._will()

    def _will(self) -> Will:
        return Will(self._topic("NDEATH"), encode(self._wall(), None, [self._bd_seq()]), False)

    def _bd_seq(self) -> Metric:
        return Metric("bdSeq", INT64, self._store.notes.get("bdSeq", 0), self._wall())

    def _wall(self) -> float:
        return self._bulletin.journal.clock.wall()

    def _topic(self, kind: str, device: str = "") -> str:
        return f"spBv1.0/{self._site.sparkplug}/{kind}/{self._site.name}" + (device and "/" + device)

    def _send(
        self, kind: str, device: str, metrics: list[Metric], birth: bool = False, historical: bool = False
    ) -> None:
        assert self.connection
        payload, self._seq = encode(self._wall(), self._seq, metrics, birth, historical), (self._seq + 1) % 256
        self.connection.publish(self._topic(kind, device), payload, False, qos=0)

    def _birth(self) -> None:
        self._seq, bulletin = 0, self._bulletin
        self._waiting = {
            key: metrics for key, metrics in self._waiting.items() if key[1] and key[0] in self._site.tanks
        }
        node = [
            self._bd_seq(),
            Metric(REBIRTH, BOOLEAN, False, self._wall()),
            *_metrics("Plant/", bulletin.figure("plant")),
        ]
        births = {"": node}
        for tank in self._site.tanks.values():
            live = bulletin.tank(tank)
            members = [
                (f"{folder}/{name}/", fields) for kind, folder in FOLDERS.items() for name, fields in live[kind].items()
            ]
            births[tank.name] = [
                metric for prefix, fields in [("", live), *members] for metric in _metrics(prefix, fields)
            ]
        self._born = {device: {metric.name: metric.value for metric in metrics} for device, metrics in births.items()}
        for device, metrics in births.items():
            self._send("DBIRTH" if device else "NBIRTH", device, metrics, birth=True)

    def _note(self, topic: str, payload: Fields, historical: bool = False) -> None:
        if not self._born:
            return
        match topic.split("/"):
            case ["plant"]:
                device, prefix = "", "Plant/"
            case ["tanks", device]:
                prefix = ""
            case ["tanks", device, kind, name]:
                prefix = f"{FOLDERS[kind]}/{name}/"
            case _:
                return
        known, historical = self._born.get(device, {}), historical or "late" in payload
        if "test" in payload:
            payload = payload | {
                "celsius": None,
                "sigma": None,
                "status": "silent" if prefix[:6] == "Probes" else "stale",
            }
        for metric in _metrics(prefix, payload):
            if metric.name in known and (historical or known[metric.name] != metric.value):
                self._waiting.setdefault((device, historical), []).append(metric)
                known[metric.name] = known[metric.name] if historical else metric.value

    def _recall(self, now: float) -> None:
        """Send the next of the backlog; or, with none left, note how far all has surely arrived."""
        assert self.connection
        if self._catch_up < self._catch_up_to:
            for number, topic, _, payload in (
                () if self.connection.in_flight else self._store.outbox(self._catch_up, BATCH)
            ):
                if number <= self._catch_up_to:
                    self._note(topic, json.loads(payload), historical=True)
                self._catch_up = number
        elif not self._marks or now - self._marks[-1][0] >= self._site.mqtt.keepalive:
            self._marks.append((now, self._store.last_id))
            if len(self._marks) > 3:  # a dead link is noticed within two keep-alives
                self._store.note("sparkplug sent", self._marks.popleft()[1])


def _metrics(prefix: str, fields: Fields) -> Iterator[Metric]:
    seconds = seconds_of(fields)
    for key, (name, datatype, unit) in METRICS.items():
        if key in fields:
            yield Metric(prefix + name, datatype, fields[key], seconds, unit)

"""What the edge node says between its birth and the end of a connection."""

from operator import attrgetter

from tankfuse_gateway.broker.connection import Connection
from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.sparkplug.metrics import NODE, device_of, is_unreachable, metrics_of
from tankfuse_gateway.outputs.sparkplug.payload import BOOLEAN, INT64, Metric, encode
from tankfuse_host.figures import Payload
from tankfuse_host.site.model import Site

REBIRTH = "Node Control/Rebirth"


def topic_of(site: Site, kind: str, device: str = NODE) -> str:
    return f"spBv1.0/{site.sparkplug}/{kind}/{site.name}" + (device and "/" + device)


def bd_seq_metric(bd_seq: int, wall: float) -> Metric:
    return Metric("bdSeq", INT64, bd_seq, wall)


class Session:
    """A DBIRTH may only follow an NBIRTH, so a device that has died returns with a birth of the whole node."""

    def __init__(self, connection: Connection, context: OutputContext, bd_seq: int) -> None:
        self.too_large: list[str] = []  # the topics of births that the broker's maximum packet size forbids
        self._connection, self._context, self._bd_seq = connection, context, bd_seq
        self._site = connection.site
        self._born: dict[str, dict[str, object]] = {}  # by device: each metric's last value
        self._waiting: dict[tuple[str, bool], list[Metric]] = {}  # by device, and whether they are history
        self._dead: set[str] = set()
        self._stale: set[str] = set()  # tanks that have lost their figure
        self._unchecked: set[str] = set()  # those of them that have had news since the last look
        self._seq, self._born_at = 0, 0.0

    @property
    def idle(self) -> bool:
        return not self._waiting

    @property
    def born(self) -> bool:
        return NODE in self._born

    def birth(self, site: Site, now: float) -> None:
        for gone in self._born.keys() - self._dead - site.tanks.keys() - {NODE}:
            self._send("DDEATH", gone, [])
        context, wall = self._context, self._context.journal.clock.wall()
        self._site, self._seq, self._born_at = site, 0, now
        self._born, self._stale, self._dead, too_large = {}, self._stale | self._dead, set(), []
        control = [bd_seq_metric(self._bd_seq, wall), Metric(REBIRTH, BOOLEAN, False, wall)]
        births = {NODE: control}
        for subject in context.subjects.values():
            births.setdefault(device_of(subject), []).extend(metrics_of(subject, context.figure(subject)))
        for device, metrics in births.items():
            if self._send(kind := "DBIRTH" if device else "NBIRTH", device, metrics):
                self._born[device] = {metric.name: metric.value for metric in metrics}
                continue
            too_large.append(topic_of(site, kind, device))
            if device == NODE:
                break
        self.too_large, self._unchecked = too_large, self._stale & self._born.keys()
        self._waiting = {key: metrics for key, metrics in self._waiting.items() if key[1] and key[0] in self._born}

    def note(self, topic: str, payload: Payload, historical: bool) -> None:
        if not (subject := self._context.subjects.get(topic)):
            return
        device, metrics = device_of(subject), metrics_of(subject, payload)
        known = self._born.get(device, {})
        if topic == "tanks/" + device and not historical and known:
            if payload["status"] != "stale":
                self._stale.discard(device)
            elif known["Status"] != "stale" or device in self._stale:
                self._stale.add(device)
                self._unchecked.add(device)
        for metric in metrics:
            if metric.name in known and (historical or known[metric.name] != metric.value):
                self._waiting.setdefault((device, historical or device in self._dead), []).append(metric)
                known[metric.name] = known[metric.name] if historical else metric.value

    def send_data(self, now: float) -> None:
        """What a dead device has to say waits for a birth, of which there is at most one a period."""
        if now - self._born_at >= self._site.period and any(device in self._dead for device, _ in self._waiting):
            self._send_live()
            self.birth(self._site, now)
        for device, historical in [key for key in self._waiting if key[0] not in self._dead]:
            self._send_split(device, self._waiting.pop((device, historical)), historical)

    def _send_live(self) -> None:
        for device, historical in [key for key in self._waiting if not key[1]]:
            self._send_split(device, self._waiting.pop((device, historical)), historical)

    def send_deaths(self) -> None:
        """Of the tanks that had a figure, and of which nothing is heard now."""
        unchecked, self._unchecked = self._unchecked, set()
        for name in unchecked & self._stale:
            if is_unreachable(self._context.live("tanks/" + name)):
                self._send("DDEATH", name, [])
                self._stale.discard(name)
                self._dead.add(name)

    def _send_split(self, device: str, metrics: list[Metric], historical: bool) -> None:
        if not self._send("DDATA" if device else "NDATA", device, metrics, historical) and len(metrics) > 1:
            metrics = sorted(metrics, key=attrgetter("seconds"))
            self._send_split(device, metrics[: len(metrics) // 2], historical)
            self._send_split(device, metrics[len(metrics) // 2 :], historical)

    def _send(self, kind: str, device: str, metrics: list[Metric], historical: bool = False) -> bool:
        """False if it is over the broker's maximum packet size."""
        topic, in_order = topic_of(self._site, kind, device), sorted(metrics, key=attrgetter("seconds"))
        payload = encode(self._context.journal.clock.wall(), self._seq, in_order, "BIRTH" in kind, historical)
        if fits := self._connection.fits(topic, payload, 0):
            self._connection.send(topic, payload)
            self._seq = (self._seq + 1) % 256
        return fits

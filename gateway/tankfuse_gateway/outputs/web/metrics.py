"""A snapshot in Prometheus's format. A source with no figure has no sample, never an old one."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

GAUGES = {
    "celsius": ("tankfuse_temperature_celsius", "Estimated temperature"),
    "sigma": ("tankfuse_sigma_celsius", "One standard deviation of the estimate"),
    "coldest": ("tankfuse_coldest_celsius", "The coldest part of a tank whose probes have places"),
    "hottest": ("tankfuse_hottest_celsius", "Its hottest part"),
    "within": ("tankfuse_within_ratio", "The share of its liquid that is between its limits"),
    "disputed": ("tankfuse_disputed", "1 while it cannot be told which of a tank's probes are right"),
    "ph": ("tankfuse_ph", "pH"),
    "orp": ("tankfuse_orp_millivolts", "Oxidation-reduction potential"),
}
COUNTERS = {
    "dropped": "Messages given up before delivery",
    "garbled": "Damaged frames",
    "ignored": "Frames from radios that the site does not list",
}


class Snapshot(Collector):
    def __init__(self, view: dict[str, Any]) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        view, gateway = self._view, self._view["gateway"]
        sources = [(["plant", "plant"], view["plant"])]
        for tank in view["tanks"]:
            sources.append(([tank["name"], "tank"], tank))
            sources += [([f"{tank['name']}/{m['name']}", m["kind"][:-1]], m) for m in tank["members"]]
        for field, (name, meaning) in GAUGES.items():
            gauge = GaugeMetricFamily(name, meaning, labels=["source", "kind"])
            for labels, figure in sources:
                if figure.get(field) is not None:
                    gauge.add_metric(labels, figure[field])
            yield gauge
        status = GaugeMetricFamily("tankfuse_status", "1 for the current status", labels=["source", "kind", "status"])
        for labels, figure in sources:
            status.add_metric([*labels, figure["status"]], 1)
        yield status
        yield GaugeMetricFamily("tankfuse_alarms_active", "Active alarms", len(view["alarms"]))
        yield GaugeMetricFamily("tankfuse_broker_connected", "1 while connected", gateway["broker"] is None)
        yield GaugeMetricFamily("tankfuse_backlog_messages", "Messages not yet acknowledged", gateway["backlog"])
        for field, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"tankfuse_{field}", meaning, gateway[field])


def render(view: dict[str, Any]) -> bytes:
    registry = CollectorRegistry()
    registry.register(Snapshot(view))
    return generate_latest(registry)

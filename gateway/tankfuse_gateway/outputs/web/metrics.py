"""A snapshot in Prometheus's format. A source with no figure has no sample, never an old one."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_host.figures import FIELDS

COUNTERS = {
    "dropped": "Messages given up before delivery",
    "garbled": "Damaged frames",
    "ignored": "Frames from radios that the site does not list",
}


class Snapshot(Collector):
    def __init__(self, context: OutputContext) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        context, gateway = self._context, self._context.report()
        sources = [([its.source, its.kind.removesuffix("s")], context.figure(its)) for its in context.subjects.values()]
        for field in (field for field in FIELDS if field.prometheus):
            gauge = GaugeMetricFamily("tankfuse_" + field.prometheus, field.meaning, labels=["source", "kind"])
            for labels, figure in sources:
                if figure.get(field.name) is not None:
                    gauge.add_metric(labels, figure[field.name])
            yield gauge
        status = GaugeMetricFamily("tankfuse_status", "1 for the current status", labels=["source", "kind", "status"])
        for labels, figure in sources:
            status.add_metric([*labels, figure["status"]], 1)
        yield status
        yield GaugeMetricFamily("tankfuse_alarms_active", "Active alarms", len(context.alarms.active))
        yield GaugeMetricFamily("tankfuse_broker_connected", "1 while connected", gateway["broker"] is None)
        yield GaugeMetricFamily("tankfuse_backlog_messages", "Messages not yet acknowledged", gateway["backlog"])
        for field, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"tankfuse_{field}", meaning, gateway[field])


def render(context: OutputContext) -> bytes:
    registry = CollectorRegistry()
    registry.register(Snapshot(context))
    return generate_latest(registry)

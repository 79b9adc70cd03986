"""The published fields as Sparkplug metrics. A subject has a metric if the field is in its figure at the birth."""

from tankfuse_gateway.outputs.sparkplug.payload import BOOLEAN, DOUBLE, STRING, Metric
from tankfuse_gateway.store.history import seconds_of
from tankfuse_host.figures import FIELDS, MEMBERS, Payload, Subject

NODE = ""  # in place of a device's name
METRICS = [(field, {str: STRING, bool: BOOLEAN}.get(field.type, DOUBLE)) for field in FIELDS if field.metric]


def device_of(subject: Subject) -> str:
    return subject.tank.name if subject.tank else NODE


def metrics_of(subject: Subject, payload: Payload) -> list[Metric]:
    """A figure made from test codes is withheld."""
    folder = f"{subject.kind.title()}/{subject.name}/" if subject.name else "" if subject.tank else "Plant/"
    seconds, payload = seconds_of(payload), subject.withheld() if "test" in payload else payload
    return [
        Metric(folder + f.metric, kind, payload[f.name], seconds, f.unit) for f, kind in METRICS if f.name in payload
    ]


def is_unreachable(live: Payload) -> bool:
    """Whether nothing of a tank is heard."""
    members = [fields for kind in MEMBERS for fields in live[kind].values()]
    return live["status"] == "stale" and "maintenance" not in live and all(m["status"] == "silent" for m in members)

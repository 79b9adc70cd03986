"""Which of the gateway's fields are Sparkplug metrics, under what names, and of which device."""

from collections.abc import Iterator

from tankfuse_gateway.outputs.bulletin import Fields
from tankfuse_gateway.outputs.sparkplug.payload import BOOLEAN, DOUBLE, STRING, Metric
from tankfuse_gateway.store.history import seconds_of

NODE = ""  # in place of a device's name
# By field: its name, type and unit. A source has the metric if the field is in its figure at the birth.
METRICS = {
    "celsius": ("Temperature", DOUBLE, "°C"),
    "sigma": ("Sigma", DOUBLE, "°C"),
    "status": ("Status", STRING, ""),
    "disputed": ("Disputed", BOOLEAN, ""),
    "coldest": ("Coldest", DOUBLE, "°C"),
    "hottest": ("Hottest", DOUBLE, "°C"),
    "within": ("Within", DOUBLE, ""),
    "ph": ("pH", DOUBLE, ""),
    "orp": ("ORP", DOUBLE, "mV"),
}
FOLDERS = {"probes": "Probes", "analysers": "Analysers"}


def of_message(topic: str, payload: Fields) -> tuple[str, list[Metric]]:
    """The device, and the metrics. A figure made from test codes is withheld."""
    match topic.split("/"):
        case ["plant"]:
            device, prefix = NODE, "Plant/"
        case ["tanks", device]:
            prefix = ""
        case ["tanks", device, kind, name]:
            prefix = f"{FOLDERS[kind]}/{name}/"
        case _:
            return NODE, []
    if "test" in payload:
        payload = payload | {"celsius": None, "sigma": None, "status": "silent" if "/probes/" in topic else "stale"}
    return device, list(_metrics(prefix, payload))


def of_tank(live: Fields) -> list[Metric]:
    """From `Bulletin.tank`."""
    members = [(f"{folder}/{name}/", fields) for kind, folder in FOLDERS.items() for name, fields in live[kind].items()]
    return [metric for prefix, fields in [("", live), *members] for metric in _metrics(prefix, fields)]


def is_unreachable(live: Fields) -> bool:
    """Whether nothing of the tank is heard."""
    members = [fields for kind in FOLDERS for fields in live[kind].values()]
    return live["status"] == "stale" and "maintenance" not in live and all(m["status"] == "silent" for m in members)


def _metrics(prefix: str, fields: Fields) -> Iterator[Metric]:
    seconds = seconds_of(fields)
    for key, (name, datatype, unit) in METRICS.items():
        if key in fields:
            yield Metric(prefix + name, datatype, fields[key], seconds, unit)

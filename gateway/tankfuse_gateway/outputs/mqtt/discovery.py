"""Home Assistant's MQTT discovery messages."""

import hashlib
import json
import re
from collections.abc import Iterator

from tankfuse_host.site.model import Site

TEMPERATURE = {"device_class": "temperature", "unit_of_measurement": "°C", "suggested_display_precision": 2}
FIELDS: dict[str, dict[str, object]] = {
    **dict.fromkeys(("celsius", "coldest", "hottest"), TEMPERATURE),
    "ph": {"device_class": "ph"},
    "orp": {"device_class": "voltage", "unit_of_measurement": "mV"},
}
MISSED_PERIODS = 6  # before Home Assistant marks a sensor unavailable by itself


def config_topic(site: Site, topic: str, field: str) -> str:
    return f"{site.mqtt.discovery}/sensor/tankfuse_{_identifier(site.name)}/{_identifier(f'{topic}/{field}')}/config"


def discovery_messages(site: Site) -> Iterator[tuple[str, str]]:
    """A sensor is known by its own topic, and reads the live one."""
    if site.mqtt.discovery is None:
        return
    node = "tankfuse_" + _identifier(site.name)
    for topic, name, field in _sensors(site):
        levels = topic.split("/")
        inside = f".{levels[2]}[{_quoted(levels[3])}]" if levels[2:] else ""
        config = {
            "name": name,
            "unique_id": f"{node}_{_identifier(f'{topic}/{field}')}",
            "state_topic": f"{site.prefix}now/{'/'.join(levels[:2])}",
            "value_template": f"{{{{ value_json{inside}.{field} }}}}",
            "state_class": "measurement",
            "availability_topic": site.prefix + "status",
            "expire_after": max(round(MISSED_PERIODS * site.period), 60),
            "device": {"identifiers": [node], "name": f"tankfuse {site.name}"},
        }
        yield config_topic(site, topic, field), json.dumps(config | FIELDS[field])


def _sensors(site: Site) -> Iterator[tuple[str, str, str]]:
    yield "plant", "plant", "celsius"
    for tank in site.tanks.values():
        yield f"tanks/{tank.name}", tank.name, "celsius"
        for field in ("coldest", "hottest") if tank.places else ():
            yield f"tanks/{tank.name}", f"{tank.name} {field}", field
        for probe in tank.members:
            yield f"tanks/{tank.name}/probes/{probe.name}", f"{tank.name} {probe.name}", "celsius"
        for analyser in tank.analysers:
            for quantity in analyser.loops:
                topic, name = f"tanks/{tank.name}/analysers/{analyser.name}", f"{tank.name} {analyser.name} {quantity}"
                yield topic, name, "celsius" if quantity == "temperature" else quantity


def _quoted(name: str) -> str:
    """As a Jinja string, in which a name stays text."""
    return '"' + "".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in name) + '"'


def _identifier(name: str) -> str:
    """Only ASCII is allowed, so a hash keeps names in other scripts apart."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:60] + "_" + hashlib.sha256(name.encode()).hexdigest()[:8]

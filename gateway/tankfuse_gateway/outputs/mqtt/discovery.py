"""Home Assistant's MQTT discovery messages."""

import hashlib
import json
import re
from collections.abc import Iterator

from tankfuse_host.figures import ANALYSER, FIELDS, Field, Subject, subjects
from tankfuse_host.site.model import Site

ENTITIES = [field for field in FIELDS if field.entity is not None]
MISSED_PERIODS = 6  # before Home Assistant marks a sensor unavailable by itself


def config_topic(site: Site, topic: str, field: str) -> str:
    return f"{site.mqtt.discovery}/sensor/tankfuse_{_identifier(site.name)}/{_identifier(f'{topic}/{field}')}/config"


def discovery_messages(site: Site) -> Iterator[tuple[str, str]]:
    """A sensor is known by its own topic, and reads the live one."""
    for subject in subjects(site) if site.mqtt.discovery else ():
        for field in (field for field in subject.fields if field.entity is not None):
            if field.name != "celsius" or "temperature" in subject.quantities:
                yield config_topic(site, subject.topic, field.name), json.dumps(_config(site, subject, field))


def _config(site: Site, subject: Subject, field: Field) -> dict[str, object]:
    node, inside = "tankfuse_" + _identifier(site.name), subject.name and f".{subject.kind}[{_quoted(subject.name)}]"
    what = field.name if field.name != "celsius" else "temperature" * (subject.kind == ANALYSER)
    config = {
        "name": f"{subject.source.replace('/', ' ')} {what}".rstrip(),
        "unique_id": f"{node}_{_identifier(f'{subject.topic}/{field.name}')}",
        "state_topic": f"{site.prefix}now/{'/'.join(subject.topic.split('/')[:2])}",
        "value_template": f"{{{{ value_json{inside}.{field.name} }}}}",
        "state_class": "measurement" * (field.type is float),
        "availability_topic": site.prefix + "status",
        "expire_after": max(round(MISSED_PERIODS * site.period), 60),
        "device": {"identifiers": [node], "name": f"tankfuse {site.name}"},
        "device_class": field.entity,
        "unit_of_measurement": field.unit,
        "suggested_display_precision": 2 * (field.unit == "°C"),
    }
    return {key: value for key, value in config.items() if value}


def _quoted(name: str) -> str:
    """As a Jinja string, in which a name stays text."""
    return '"' + "".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in name) + '"'


def _identifier(name: str) -> str:
    """Only ASCII is allowed, so a hash keeps names in other scripts apart."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:60] + "_" + hashlib.sha256(name.encode()).hexdigest()[:8]

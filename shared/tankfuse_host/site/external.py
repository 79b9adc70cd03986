"""The part of the site file for probes that the plant already has."""

import re
from dataclasses import replace

from tankfuse_host.errors import shown
from tankfuse_host.site.analysers import TYPES, read_bus
from tankfuse_host.site.model import ExternalChannel, Register
from tankfuse_host.site.section import Section
from tankfuse_host.site.trim import TRIM_KEYS, read_trim

WAYS = {"topic": ("field", "match", "time_field"), "modbus": ("unit", "register")}
MOST_FAULTS = 64


def is_external(section: Section) -> bool:
    return any(key in WAYS for key in section.names())


def read_external(tank: str, name: str, section: Section, taken: dict[object, str]) -> ExternalChannel:
    way = "topic" if "topic" in section.names() else "modbus"
    section.allow(way, *WAYS[way], "degrees", "every", "place", *TRIM_KEYS)
    degrees, every = (
        section.choice("degrees", "a unit", ("c", "f", "k"), "c").upper(),
        section.number("every", 0.1, 86400, None),
    )
    source: object
    if way == "topic":
        topic = section.text("topic")
        if re.search("[+#]", topic):
            raise section.error("topic", f"{shown(topic)} has a wildcard; give one probe's own topic")
        if (field := section.text("field", None)) is None and (key := next((k for k in WAYS[way] if k in section), "")):
            raise section.error(key, "is for a JSON payload; name the number in it with field")
        channel = ExternalChannel(name, topic, field, degrees, tank=tank, every=every)
        channel = replace(channel, match=_match(section), time_field=section.text("time_field", None))
        source = topic, channel.field, channel.match
    else:
        bus, unit, register = read_bus(section), section.whole("unit", 0, 255, 1), _register(section)
        channel = ExternalChannel(name, degrees=degrees, bus=bus, unit=unit, register=register, tank=tank, every=every)
        source = bus.place, bus.port, unit, register.function, register.address
    if (other := taken.setdefault((tank, source), name)) != name:
        raise section.error(way, f"already read as {other}, and one probe cannot count as two")
    return replace(channel, **read_trim(section))


def _match(section: Section) -> tuple[tuple[str, str], ...] | None:
    wanted = section.raw("match", None)
    if wanted is None:
        return None
    if not isinstance(wanted, dict) or not all(isinstance(value, str | int) for value in wanted.values()):
        raise section.error("match", 'give keys and their values, as in match = { Id = "0316A2790A1B" }')
    return tuple(sorted((key, str(value)) for key, value in wanted.items()))


def _register(section: Section) -> Register:
    section.raw("register")
    part = section.section("register").allow(
        "function", "address", "type", "scale", "offset", "word_order", "byte_order", "faults"
    )
    faults, scale = part.raw("faults", []), part.number("scale", -1e6, 1e6, 1.0)
    if not isinstance(faults, list) or len(faults) > MOST_FAULTS:
        raise part.error("faults", "give the counts that mean a fault, as in [32767]")
    if not scale:
        raise part.error("scale", "cannot be 0")
    return Register(
        function=part.choice("function", "a function that reads registers", (3, 4), 4),
        address=part.whole("address", 0, 0xFFFE),
        type=part.choice("type", "a register type", TYPES, "int16"),
        scale=scale,
        offset=part.number("offset", -1e4, 1e4, 0.0),
        word_order=part.choice("word_order", "a word order", ("big", "little"), "big"),
        byte_order=part.choice("byte_order", "a byte order", ("big", "little"), "big"),
        faults=tuple(part.checked("faults", count, -4e38, 4e38) for count in faults),
    )

"""The part of the site file for probes and signals that the plant already has."""

import re
from dataclasses import replace

from tankfuse_host.errors import shown
from tankfuse_host.site.analysers import TYPES, read_bus
from tankfuse_host.site.model import ExternalChannel, Register
from tankfuse_host.site.section import Section
from tankfuse_host.site.trim import TRIM_KEYS, read_trim

WAYS = {"topic": ("field", "match", "time_field", "scale", "faults", "available"), "modbus": ("unit", "register")}
MOST_FAULTS = 64


def is_external(section: Section) -> bool:
    return any(key in WAYS for key in section.names())


def read_external(tank: str, name: str, section: Section, taken: dict[object, str]) -> ExternalChannel:
    """One of the plant's own probes."""
    channel = read_source(tank, name, section, ("degrees", "place", *TRIM_KEYS))
    bus, register = channel.bus, channel.register
    address = bus and register and (bus.place, bus.port, channel.unit, register.function, register.address)
    if (other := taken.setdefault((tank, address or (channel.topic, channel.field, channel.match)), name)) != name:
        raise section.error("modbus" if bus else "topic", f"already read as {other}, and one probe cannot count as two")
    return replace(channel, **read_trim(section))


def read_source(tank: str, name: str, section: Section, more_keys: tuple[str, ...]) -> ExternalChannel:
    """The keys that say where a value comes from, and how it is selected and scaled."""
    way = "topic" if "topic" in section.names() else "modbus"
    section.allow(way, *WAYS[way], "every", *more_keys)
    degrees = section.choice("degrees", "a unit", ("c", "f", "k"), "c").upper()
    channel = ExternalChannel(name, degrees=degrees, tank=tank, every=section.number("every", 0.1, 86400, None))
    if way == "modbus":
        return replace(
            channel, bus=read_bus(section), unit=section.whole("unit", 0, 255, 1), register=_register(section)
        )
    for key in ("topic", "available"):
        if re.search("[+#]", section.text(key, "")):
            raise section.error(key, f"{shown(section.text(key))} has a wildcard; give one device's own topic")
    if "field" not in section and (key := next((key for key in ("match", "time_field") if key in section), "")):
        raise section.error(key, "is for a JSON payload; name the number in it with field")
    return replace(
        channel,
        topic=section.text("topic"),
        field=section.text("field", None),
        match=_match(section),
        time_field=section.text("time_field", None),
        scale=_scale(section),
        faults=_faults(section),
        available=section.text("available", None),
    )


def _scale(section: Section) -> float:
    if not (scale := section.number("scale", -1e6, 1e6, 1.0)):
        raise section.error("scale", "cannot be 0")
    return scale


def _faults(section: Section) -> tuple[float, ...]:
    if not isinstance(faults := section.raw("faults", []), list) or len(faults) > MOST_FAULTS:
        raise section.error("faults", "give the values that mean a fault, as in [32767]")
    return tuple(section.checked("faults", value, -4e38, 4e38) for value in faults)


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
    return Register(
        function=part.choice("function", "a function that reads registers", (3, 4), 4),
        address=part.whole("address", 0, 0xFFFE),
        type=part.choice("type", "a register type", TYPES, "int16"),
        scale=_scale(part),
        offset=part.number("offset", -1e4, 1e4, 0.0),
        word_order=part.choice("word_order", "a word order", ("big", "little"), "big"),
        byte_order=part.choice("byte_order", "a byte order", ("big", "little"), "big"),
        faults=_faults(part),
    )

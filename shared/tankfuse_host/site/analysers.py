"""The analysers' part of the site file."""

from dataclasses import replace
from urllib.parse import parse_qsl, urlsplit

from tankfuse_host.errors import shown
from tankfuse_host.site.model import Analyser, Bus, Loop, Module
from tankfuse_host.site.places import check_place
from tankfuse_host.site.section import Section
from tankfuse_host.site.trim import TRIM_KEYS, read_trim

_WAVESHARE = Module(
    function=4, register=0, type="uint16", word_order="big", scale=0.001, offset=0.0, channels=8, modes=0x1000
)
PRESETS = {"waveshare-8ch": _WAVESHARE, "waveshare-8ch-b": _WAVESHARE}
QUANTITIES = ("temperature", "ph", "orp", "level")
TYPES = ("uint16", "int16", "signmag16", "uint32", "int32", "float32")
MAX_CHANNELS = 60  # two registers each still fit one Modbus read
SIGMA_OF_SPAN = 0.002  # the P53's stated accuracy


def read_analyser(tank: str, name: str, section: Section, depth: float | None) -> Analyser:
    section.allow("modbus", "unit", "module", "place", *QUANTITIES, *TRIM_KEYS)
    module = _module(section)
    loops: dict[str, Loop] = {}
    place, trim = check_place(section, depth), read_trim(section)
    for quantity in (q for q in QUANTITIES if q in section):
        part = section.section(quantity).allow("channel", "range", *(["sigma"] if quantity == "temperature" else []))
        ends = part.raw("range")
        if not isinstance(ends, list) or len(ends) != 2:
            raise part.error("range", "give the values at 4 and 20 mA, as in [0.0, 100.0]")
        low, high = (part.checked("range", end, -1e4, 1e4) for end in ends)
        if low == high:
            raise part.error("range", "the values at 4 and 20 mA must differ")
        channel = part.whole("channel", 1, module.channels)
        if any(loop.channel == channel for loop in loops.values()):
            raise part.error("channel", f"channel {channel} is used twice")
        loops[quantity] = loop = Loop(name, channel, low, high, tank=tank, group="analysers", quantity=quantity)
        if quantity == "temperature":
            sigma = part.number("sigma", 0.001, 100, SIGMA_OF_SPAN * abs(high - low))
            loops[quantity] = replace(loop, sigma=sigma, **trim)
    if not loops:
        raise section.error(None, f"has no loop; add one of {', '.join(QUANTITIES)}")
    if (place or trim["offset"]) and "temperature" not in loops:
        raise section.error("place" if place else "offset", "is for an analyser that has a temperature loop")
    bus, unit = read_bus(section), section.whole("unit", 0, 255, 1)
    return Analyser(tank, name, bus, unit, module, loops)


def _module(section: Section) -> Module:
    if not isinstance(section.raw("module"), dict):
        return PRESETS[section.choice("module", "a known module or a table of registers", PRESETS)]
    part = section.section("module").allow(
        "function", "register", "type", "word_order", "byte_order", "scale", "offset"
    )
    return Module(
        function=part.choice("function", "a function that reads registers", (3, 4), 4),
        register=part.whole("register", 0, 0xFFFF - 2 * MAX_CHANNELS, 0),
        type=part.choice("type", "a register type", TYPES, "uint16"),
        word_order=part.choice("word_order", "a word order", ("big", "little"), "big"),
        byte_order=part.choice("byte_order", "a byte order", ("big", "little"), "big"),
        scale=part.number("scale", 1e-12, 1e3),
        offset=part.number("offset", -100, 100, 0.0),
        channels=MAX_CHANNELS,
    )


def read_bus(section: Section) -> Bus:
    text = section.text("modbus")
    try:
        url = urlsplit(text)
        options = {key.lower(): value for key, value in parse_qsl(url.query, strict_parsing=True)}
        timeout = float(options.pop("timeout", 0.5))
        pause, most = float(options.pop("pause", 0.0)), int(options.pop("max_registers", 125))
        if url.scheme == "rtu" and url.path and not url.netloc:
            baud, stopbits = int(options.pop("baud", 9600)), int(options.pop("stopbits", 1))
            parity = options.pop("parity", "N").upper()
            if 300 <= baud <= 4000000 and parity in ("N", "E", "O") and stopbits in (1, 2):
                bus = Bus("rtu", url.path, 0, baud, parity, stopbits, timeout)
            else:
                raise ValueError
        elif url.scheme in ("tcp", "rtu+tcp") and url.hostname:
            bus = Bus(url.scheme, url.hostname, url.port or 502, timeout=timeout)
        else:
            raise ValueError
        if options or not (0.01 <= timeout <= 30 and 0 <= pause <= 10 and 1 <= most <= 125):
            raise ValueError
    except ValueError:
        forms = '"tcp://HOST:502" or "rtu:///dev/ttyUSB1?baud=9600&parity=N" '
        forms += "(also stopbits, timeout, pause and max_registers)"
        raise section.error("modbus", f"{shown(text)} is not a Modbus address; use {forms}") from None
    return replace(bus, pause=pause, max_registers=most)

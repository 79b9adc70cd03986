"""The keys of the site file that say how a tank is run: its level, running signal, setpoint, shape and limits."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_host.site.external import is_external, read_source
from tankfuse_host.site.model import RANGED, ExternalChannel, Limits, TankConfig, Volumes
from tankfuse_host.site.section import Section

INPUTS = {"level": ("offset",), "running": (), "setpoint": ("offset", "degrees")}  # each with its further keys
MOST_VOLUMES = 2000
VOLUMES_FORM = "give two or more pairs of metres and m³, both rising, as in [[0, 0], [3.0, 79.0], [10.0, 629.0]]"


def read_signals(tank: str, section: Section) -> tuple[ExternalChannel, ...]:
    """A setpoint that is a number is none of them."""
    signals = []
    for name, more_keys in INPUTS.items():
        if name in section and (name != "setpoint" or isinstance(section.raw(name), dict)):
            if not is_external(part := section.section(name)):
                raise section.error(name, f'needs a source, as in {name} = {{ topic = "vat/{name}" }}')
            channel = read_source(tank, name, part, more_keys)
            signals.append(replace(channel, group="inputs", quantity=name, shift=part.number("offset", -1e4, 1e4, 0.0)))
    return tuple(signals)


def as_volumes(given: Any) -> Volumes:
    """A strapping table, from the floor up. Raises ValueError."""
    try:
        table = [(float(metres), float(volume)) for metres, volume in given]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(VOLUMES_FORM) from None
    rises = all(a[0] < b[0] and a[1] <= b[1] for a, b in pairwise(table))
    if not (2 <= len(table) <= MOST_VOLUMES and rises and min(table[0]) >= 0 and table[0][1] < table[-1][1] < 1e15):
        raise ValueError(VOLUMES_FORM)
    return tuple([(0.0, 0.0)] * (table[0][0] > 0) + table)


def read_volumes(section: Section) -> Volumes:
    try:
        return as_volumes(section.raw("volumes")) if "volumes" in section else ()
    except ValueError as error:
        raise section.error("volumes", str(error)) from None


def read_limits(alarm: Section, period: float) -> Limits:
    alarm.allow("low", "high", "warn_low", "warn_high", "deviation", "rate", "hysteresis", "delay", *RANGED)
    ends = {key: alarm.number(key, MIN_CELSIUS, MAX_CELSIUS, None) for key in ("low", "warn_low", "warn_high", "high")}
    for (key, lower), (other, upper) in pairwise((key, end) for key, end in ends.items() if end is not None):
        if lower >= upper:
            raise alarm.error(key, f"{lower:g} is not below the {other} limit of {upper:g}")
    return Limits(
        rate=alarm.number("rate", 0.001, 1000, None),
        hysteresis=alarm.number("hysteresis", 0, 100, 0.2),
        delay=alarm.number("delay", 0, 86400, min(3 * period, 60.0)),
        deviation=alarm.number("deviation", 0.01, 1000, None),
        ranges={quantity: _range(alarm, quantity) for quantity in RANGED if quantity in alarm},
        **ends,
    )


def _range(alarm: Section, key: str) -> tuple[float, float]:
    given = alarm.raw(key)
    ends = [alarm.checked(key, end, -1e4, 1e4) for end in given] if isinstance(given, list) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise alarm.error(key, "give the low limit and the high one, as in [1.2, 2.0]")
    return ends[0], ends[1]


def check_needs(tank: TankConfig, section: Section) -> None:
    """Refuse a key that could do nothing without another."""
    quantities, alarm = [channel.quantity for channel in tank.channels], section.section("alarm")
    if quantities.count("level") > 1:
        raise section.error("level" if "level" in section else "analysers", "the tank has two levels; keep one")
    for key in ("level", "volumes"):
        if not tank.places and (key in section or key in quantities):
            raise section.error(key, "needs probes that have places, and the tank's depth")
    if tank.limits.deviation and tank.setpoint is None and "setpoint" not in quantities:
        raise alarm.error("deviation", "needs the tank's setpoint")
    for quantity in tank.limits.ranges.keys() - set(quantities):
        raise alarm.error(quantity, f"needs an analyser with a loop for {quantity}")

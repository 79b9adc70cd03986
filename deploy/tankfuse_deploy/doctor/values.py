"""Says what a channel gives, and suggests `faults` or `scale` where that is unlikely to be what it measures."""

import re

from tankfuse_gateway.fusion.inputs import as_level
from tankfuse_host.files.numbers import NO_SENSOR, to_celsius
from tankfuse_host.site.model import ExternalChannel, TankConfig

BOILING, HOTTEST_LIKELY = 100.0, 125.0  # °C; the second is for a tank with no limit or setpoint
SCALES = {0.1: "tenths", 0.01: "hundredths", 0.001: "thousandths"}


def judged(channel: ExternalChannel, tank: TankConfig, value: float | None, trouble: str = "") -> tuple[bool, str]:
    """Whether the gateway can use what a channel gives, which is `value` or else `trouble`; and that in words."""
    if channel.quantity == "level" and value is not None:
        value, trouble = as_level(value, tank.depth or 0.0)
    if value is None:
        words = trouble
    elif channel.quantity == "running":
        words = "running" if value else "not running"
    else:
        words = f"{value:.2f} {'m' if channel.quantity == 'level' else '°C'}"
    in_degrees = channel.quantity in ("temperature", "setpoint")
    return value is not None, words + (_suggestion(channel, tank, value, trouble) if in_degrees else "")


def _suggestion(channel: ExternalChannel, tank: TankConfig, celsius: float | None, trouble: str) -> str:
    """Only advice, since a tank may really be so hot or so cold."""
    scale = channel.register.scale if channel.register else channel.scale
    where = "its `register`" if channel.register else "its keys"
    if celsius is None:
        refused = re.match(r"gives ([\d.]+), which is not from", trouble)
        sent = float(refused[1]) if refused else 0.0
    else:
        for code in NO_SENSOR:
            if any(abs(to_celsius(code, unit) - celsius) < 1e-3 for unit in "CF"):
                return (
                    f"; devices send {code:g} for no sensor: check it, and add faults = [{code / scale:g}] to {where}"
                )
        sent = 1.8 * celsius + 32 if channel.degrees == "F" else celsius
    expected = [value for value in (tank.limits.high, tank.setpoint) if value is not None]
    hottest = max(2 * max(expected), BOILING) if expected else HOTTEST_LIKELY
    if scale == 1 and abs(sent - round(sent)) < 1e-3 and to_celsius(sent, channel.degrees) > hottest:
        for factor, name in SCALES.items():
            if to_celsius(sent * factor, channel.degrees) <= hottest:
                return f"; if that is {sent * factor:g} in {name}, put scale = {factor:g} in {where}"
    return ""

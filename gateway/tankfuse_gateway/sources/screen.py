"""Scales and checks a value from a topic or a register."""

from tankfuse_core.probe.one_wire import UNPLUGGED, OneWireScreen
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_host.files.numbers import to_celsius
from tankfuse_host.site.model import ExternalChannel

END_BAND = 0.15  # °C from either end of a platinum probe's range: a module's last step, or its rounding from °F


class Screen:
    def __init__(self, channel: ExternalChannel) -> None:
        self.channel, self._one_wire = channel, OneWireScreen()

    def reading(self, value: float, unit: str | None = None) -> Reading:
        """`value` is as sent. A temperature is in the channel's own degrees, unless it came with a `unit`."""
        channel = self.channel
        if any(abs(value - code) <= 1e-6 * abs(code) for code in channel.faults):
            return Reading(channel, fault=f"gives its fault code, {value:g}")
        value = round(value * channel.scale, 6)
        if channel.quantity == "running":
            return Reading(channel, float(value != 0))
        if channel.quantity == "level":
            return Reading(channel, value + channel.shift)
        celsius = round(to_celsius(value, unit or channel.degrees) + channel.shift, 4)
        if not MIN_CELSIUS <= celsius <= MAX_CELSIUS:
            return Reading(channel, fault=f"gives {value:g}, which is not from -200 to 850 °C")
        if channel.quantity != "temperature":
            return Reading(channel, celsius)
        if min(celsius - MIN_CELSIUS, MAX_CELSIUS - celsius) < END_BAND:
            return Reading(channel, fault=f"gives {value:g}, the end of its range, as for an open or shorted probe")
        if value == UNPLUGGED or not self._one_wire.believes(celsius):
            why, unsure = ("is unplugged", None) if value < 0 else ("has just been powered", celsius)
            return Reading(channel, fault=f"gives {value:g}, as a 1-Wire probe does that {why}", unsure=unsure)
        return Reading(channel, celsius)

"""The last check on a value from one of the plant's existing probes."""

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
        """`value` is in the probe's own degrees, unless it came with a `unit`."""
        celsius = round(to_celsius(value, unit or self.channel.degrees), 4)
        if not MIN_CELSIUS <= celsius <= MAX_CELSIUS:
            return Reading(self.channel, fault=f"gives {value:g}, which is not from -200 to 850 °C")
        if min(celsius - MIN_CELSIUS, MAX_CELSIUS - celsius) < END_BAND:
            return Reading(
                self.channel, fault=f"gives {value:g}, the end of its range, as for an open or shorted probe"
            )
        if value == UNPLUGGED or not self._one_wire.believes(celsius):
            why = "is unplugged" if value < 0 else "has just been powered"
            return Reading(self.channel, fault=f"gives {value:g}, as a 1-Wire probe does that {why}")
        return Reading(self.channel, celsius)

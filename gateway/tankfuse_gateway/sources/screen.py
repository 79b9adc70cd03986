"""The last check on a value from one of the plant's existing probes."""

from tankfuse_core.probe.one_wire import UNPLUGGED, OneWireScreen
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_gateway.fusion.samples import TapSample
from tankfuse_host.files.numbers import to_celsius
from tankfuse_host.site.model import Tap

END_BAND = 0.15  # °C from either end of a platinum probe's range: a module's last step, or its rounding from °F


class Screen:
    def __init__(self, tap: Tap) -> None:
        self.tap, self._one_wire = tap, OneWireScreen()

    def sample(self, value: float, unit: str | None = None) -> TapSample:
        """`value` is in the probe's own degrees, unless it came with a `unit`."""
        celsius = round(to_celsius(value, unit or self.tap.degrees), 4)
        if not MIN_CELSIUS <= celsius <= MAX_CELSIUS:
            return TapSample(self.tap, fault=f"gives {value:g}, which is not from -200 to 850 °C")
        if min(celsius - MIN_CELSIUS, MAX_CELSIUS - celsius) < END_BAND:
            return TapSample(self.tap, fault=f"gives {value:g}, the end of its range, as for an open or shorted probe")
        if value == UNPLUGGED or not self._one_wire.believes(celsius):
            why = "is unplugged" if value < 0 else "has just been powered"
            return TapSample(self.tap, fault=f"gives {value:g}, as a 1-Wire probe does that {why}")
        return TapSample(self.tap, celsius)

"""One of a board's own probes: measured, calibrated and filtered, or fed with test codes."""

from tankfuse_core.link.messages import END_CODE, SKIP_CODE
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.reading import Reading, faulty
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.status import SILENT
from tankfuse_firmware.calibrations import load_calibrations, save_calibration, usable
from tankfuse_firmware.sensor import Sensor, open_sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TEST_PATIENCE = 20  # samples without a test code before the board goes back to its probe
TEST_QUEUE = 8


class Sampler:
    """One probe's sampling. `cs` is its chip select; `member` its place in a list, or None for a board's first."""

    def __init__(self, probe: "dict[str, Any]", sensor: Sensor, calibration: "tuple[Any, ...]") -> None:
        self.sensor, self.calibration = sensor, calibration
        self.cs, self.member = probe["cs"], probe.get("member")
        self.testing = 0  # samples of patience left; 0 outside test mode
        self._probe = probe
        self._codes: list[int] = []
        self._last = 0
        self._start_afresh()

    def _start_afresh(self) -> None:
        """Restart the filter on the probe's curve, or for test codes on the standard one."""
        curve = Curve(self.sensor.nominal) if self.testing else Curve(*self.calibration[:4])
        self._offset = 0.0 if self.testing or self.calibration[4] else self._probe.get("offset", 0.0)
        self.filter = ProbeFilter(curve)

    def calibrate(self, fields: "tuple[Any, ...]") -> None:
        if usable(fields, self.sensor.nominal) and fields != self.calibration:
            try:
                save_calibration(self._probe, fields)
            except OSError:
                return  # the sender reads back, and finds the old one
            self.calibration = fields
            self._start_afresh()

    def inject(self, code: int) -> None:
        was_testing = self.testing
        self.testing = 0 if code == END_CODE else TEST_PATIENCE
        if not (was_testing and self.testing):
            self._codes = []
            self._start_afresh()
        if self.testing and len(self._codes) < TEST_QUEUE:
            self._codes.append(code)

    def sample(self, now: int) -> Reading | None:
        """Take one reading, or None while test mode waits for a code."""
        if self.testing and not self._codes:
            if self.testing == 1:
                self.inject(END_CODE)
            else:
                self.testing -= 1
            return None
        seconds, self._last = (now - self._last) / 1000.0, now
        code = self._codes.pop(0) if self.testing else None
        if code == SKIP_CODE:
            self.filter.skip(seconds)
            return Reading(SILENT, 0.0, 0.0, 0.0, 0.0)
        fault, ohms = self.sensor.measure() if code is None else self.sensor.convert(code)
        if fault:
            self.filter.skip(seconds)
            return faulty(fault)
        if self._offset:
            curve = self.filter.curve
            ohms = curve.ohms(curve.celsius(ohms) + self._offset)
        return self.filter.update_ohms(seconds, ohms)


def open_samplers(probes: "list[dict[str, Any]]") -> list[Sampler]:
    return [Sampler(*parts) for parts in zip(probes, open_sensors(probes), load_calibrations(probes))]

"""A board's own probe: measured, calibrated and filtered, or fed with test codes."""

from tankfuse_core.link.messages import END_CODE, SKIP_CODE
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.reading import Reading, faulty
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.status import SILENT
from tankfuse_firmware import storage
from tankfuse_firmware.sensor import Sensor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TEST_PATIENCE = 20  # samples without a test code before the board goes back to its probe
TEST_QUEUE = 8


class Sampler:
    def __init__(self, probe: "dict[str, Any]") -> None:
        self.sensor = Sensor(probe)
        self.testing = 0  # samples of patience left; 0 outside test mode
        self._rtd = probe["rtd"]
        self._codes: list[int] = []
        self._last = 0
        self.reload()

    def reload(self) -> None:
        """Start afresh with the calibration on flash. Test codes are on the standard curve."""
        self.calibration = storage.load_calibration(self._rtd)
        self.filter = ProbeFilter(Curve(self.sensor.nominal) if self.testing else Curve(*self.calibration[:4]))

    def calibrate(self, fields: "tuple[Any, ...]") -> None:
        if storage.usable(fields, self.sensor.nominal) and fields != self.calibration:
            try:
                storage.save_calibration(fields)
            except OSError:
                pass  # the sender reads back, and finds the old one
            self.reload()

    def inject(self, code: int) -> None:
        was_testing = self.testing
        self.testing = 0 if code == END_CODE else TEST_PATIENCE
        if not (was_testing and self.testing):
            self._codes = []
            self.reload()
        if self.testing and len(self._codes) < TEST_QUEUE:
            self._codes.append(code)

    def sample(self, now: int) -> Reading | None:
        """None while test mode waits for a code."""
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
        return self.filter.update_ohms(seconds, ohms)

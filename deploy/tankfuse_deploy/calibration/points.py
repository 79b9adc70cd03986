"""One point of a calibration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Point:
    reference: float  # °C
    value: float  # the probe's ohms, or if `is_reading` the °C that it gives with no correction
    line: int = 0
    time: str = ""
    is_reading: bool = False
    shown: float | None = None  # °C, with the calibration that was in use
    serial: str = ""

"""What the gateway knows of each channel, whatever its quantity and source."""

from dataclasses import replace
from math import inf

from tankfuse_gateway.fusion.drift import UNKNOWN, Advice
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.tanks.calibration_book import Correction
from tankfuse_host.site.model import Channel

FLUSH_SECONDS = 120.0  # by which an action has reached the history


class ChannelState:
    """`uncorrected` is its last reading as it came, for a calibration: when, and a value or why there is none."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.uncorrected: tuple[float, float | None, str | None] | None = None
        self.calibrated: str | None = None  # the date
        self.uncertainty: float | None = None
        self.doubt: str | None = None  # why its calibration is unknown
        self.advice: Advice | None = None  # from its history, once that has been read
        self._correction: Correction | None = None
        self._fresh_at = -inf  # on the wall clock

    def advise(self, advice: Advice, as_of: float) -> None:
        """Advice from before it was calibrated or replaced is passed over."""
        self.advice = advice if as_of > self._fresh_at + FLUSH_SECONDS else UNKNOWN

    def start_afresh(self, wall: float) -> None:
        self.advice, self._fresh_at = UNKNOWN, wall

    def calibrate(self, correction: Correction, doubt: str | None) -> None:
        self._correction = None if (correction.gain, correction.offset) == (1.0, 0.0) else correction
        self.calibrated, self.doubt = correction.date, doubt
        self.uncertainty = round(correction.uncertainty, 4) if correction.day else None

    def take(self, now: float, reading: Reading) -> Reading:
        """The reading, corrected."""
        self.uncorrected = now, reading.value, reading.trouble or None
        return self._corrected(reading, self._correction) if self._correction else reading

    def _corrected(self, reading: Reading, correction: Correction) -> Reading:
        value = None if reading.value is None else correction.celsius(reading.value)
        return replace(reading, value=value, earlier=[self._corrected(its, correction) for its in reading.earlier])


Channels = dict[tuple[str, str, str], ChannelState]  # a tank's, by each one's key

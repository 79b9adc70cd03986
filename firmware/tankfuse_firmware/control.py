"""What the gateway or a technician can ask of a board: new settings, a calibration, a measurement."""

from binascii import crc32

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_core.status import NO_CHIP
from tankfuse_firmware import storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_firmware.sampler import Sampler

MAX_SETTINGS = 2048  # bytes; a head of 16 probes needs about 700


class Control:
    def __init__(self, sampler: "Sampler | None") -> None:
        self.saved: int | None = None  # CRC of settings that wait for a restart
        self._sampler = sampler
        self._crc = 0
        self._incoming = b""

    def answer(self, message: Message, from_console: bool) -> bytes | None:
        """The reply, if this is a request."""
        kind, sampler = message.kind, self._sampler
        if kind == messages.SETTINGS:
            return encode(messages.SETTINGS_ACK, self._take_settings(message))
        if kind == messages.MEASURE:  # a board with no probe answers too, which shows that it is alive
            return encode(
                messages.MEASUREMENT, message.fields + (sampler.sensor.measure() if sampler else (NO_CHIP, 0.0))
            )
        if sampler is None:
            return None
        if kind == messages.SET_CALIBRATION:
            sampler.calibrate(message.fields)
        if kind in (messages.SET_CALIBRATION, messages.GET_CALIBRATION):
            return encode(messages.CALIBRATION, sampler.calibration)
        if kind == messages.TEST_CODE and from_console:
            sampler.inject(message.fields[0])
            return encode(messages.TEST_CODE, message.fields)
        return None

    def _take_settings(self, message: Message) -> tuple[int, int, int]:
        crc, length, offset = message.fields
        if crc == self.saved:
            return crc, length, messages.SAVED
        if crc != self._crc:
            self._crc, self._incoming = crc, b""
        if length <= MAX_SETTINGS:
            if offset == len(self._incoming):
                self._incoming += message.tail
            if len(self._incoming) < length:
                return crc, len(self._incoming), messages.MORE
        data, self._incoming = self._incoming, b""
        try:
            if crc32(data) == crc:
                storage.parse_settings(data)
                storage.write(storage.OFFERED, data)
                self.saved = crc
                return crc, length, messages.SAVED
        except (OSError, ValueError):
            pass
        return crc, 0, messages.REFUSED

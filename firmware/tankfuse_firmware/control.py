"""What the gateway or a technician can ask of a board: new settings or firmware, a calibration, a measurement."""

import os
import struct
from binascii import crc32

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_core.status import NO_CHIP
from tankfuse_firmware import storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_firmware.sampler import Sampler
    from tankfuse_firmware.updater import Updater

MAX_SETTINGS = 2048  # bytes; a head of 8 with four converters needs about 1100


class Firmware:
    """The version of the firmware that is running, and whether it is on trial."""

    def __init__(self, folder: str, on_trial: bool) -> None:
        self.folder, self.on_trial, self.has_role = folder, on_trial, False
        self._version = storage.firmware_version(folder)

    def describe(self) -> bytes:
        flags = (messages.ON_TRIAL if self.on_trial else 0) | (0 if self.has_role else messages.NO_ROLE)
        return struct.pack(messages.FIRMWARE, self._version, flags)

    def keep(self) -> None:
        if self.on_trial:
            os.rename("slot.try", "slot")
            self.on_trial = False


class Control:
    def __init__(self, samplers: "list[Sampler]", firmware: Firmware, running: int | None = None) -> None:
        """`running` is the CRC of the settings in use, which need no restart if they are sent again."""
        self._firmware, self._running = firmware, running
        self._updater: Updater | None = None
        self.saved: int | None = None  # CRC of settings that wait for a restart
        self._samplers = samplers
        self.first = samplers[0] if samplers and samplers[0].member is None else None  # which plain messages reach
        self._crc = 0
        self._incoming = b""

    def has_firmware(self) -> bool:
        """Whether new firmware waits for a restart."""
        return bool(self._updater and self._updater.ready)

    def answer(self, message: Message, from_console: bool) -> bytes | None:
        """The reply to a message, if it is a request."""
        kind = message.kind
        if kind == messages.SETTINGS:
            return encode(messages.SETTINGS_ACK, self._take_settings(message))
        if kind in (messages.OFFER, messages.PIECE) and not self._firmware.on_trial:
            if self._updater is None:  # its code takes heap only when it is needed
                from tankfuse_firmware import updater

                self._updater = updater.Updater(self._firmware.folder)
            return encode(messages.WANT, self._updater.answer(message))
        if kind == messages.CAUSE:
            return encode(
                kind, message.fields, storage.read(storage.CAUSE)[message.fields[0] :][: messages.PIECE_BYTES]
            )
        if kind != messages.CONVERTER:
            return self._answer_for(self.first, message, from_console)
        for sampler in self._samplers:
            if sampler.cs == message.fields[0]:
                try:
                    reply = self._answer_for(sampler, Message(message.tail), from_console)
                except ValueError:
                    return None
                return reply and encode(kind, message.fields, reply)
        return None

    def _answer_for(self, sampler: "Sampler | None", message: Message, from_console: bool) -> bytes | None:
        kind = message.kind
        if kind == messages.MEASURE:  # a board with no probe answers too, which shows that it is alive
            measured = sampler.sensor.measure() if sampler else (NO_CHIP, 0.0)
            return encode(messages.MEASUREMENT, message.fields + measured, self._firmware.describe())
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
        if crc == (self._running if self.saved is None else self.saved):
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

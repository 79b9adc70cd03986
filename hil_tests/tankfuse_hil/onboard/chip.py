"""A MAX31865 at its registers, after the data sheet."""

import random

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BIAS, ONE_SHOT, FAULT_CYCLE, CLEAR_FAULTS, FILTER_50HZ = 0x80, 0x20, 0x0C, 0x02, 0x01
HIGH, LOW, REFIN_HIGH, REFIN_LOW, OVER_VOLTAGE = 0x80, 0x40, 0x20, 0x10, 0x04
POWER_ON = b"\x00\x00\x00\xff\xff\x00\x00\x00"
SETTLE_MS = 2  # of the input filter, after the bias comes on
HUM = 0.001  # of the resistance, when the filter is on the wrong mains frequency


class Chip:
    """A MAX31865 with `ohms` and `wiring` on its terminals. Conversions take the longest times allowed."""

    def __init__(self, world: "Any", given: "dict[str, Any]", mains: int) -> None:
        self.ohms, self.wiring = given["ohms"], given["wiring"]
        self.registers = bytearray(POWER_ON)
        self.registers[7] = given["latched"]
        self._world, self._reference, self._mains = world, given["reference"], mains
        self._address: int | None = None
        self._biased_at = 0
        self._done_at: int | None = None

    def select(self) -> None:
        self._address = None

    def transfer(self, byte: int) -> int:
        wiring = self.wiring
        if wiring == "unplugged":
            self.registers[:] = POWER_ON
            return random.getrandbits(8)
        if self._done_at is not None and self._world.now >= self._done_at:
            self._convert()
        reply = 0
        if self._address is None:
            self._address = byte
        else:
            if self._address & 0x80:
                self._write(self._address & 7, byte)
            else:
                reply = self.registers[self._address & 7]
            self._address += 1
        return 0xFF if wiring == "miso high" else 0 if wiring == "miso low" else reply

    def _write(self, register: int, value: int) -> None:
        registers, now = self.registers, self._world.now
        if 3 <= register <= 6:
            registers[register] = value
        if register:
            return
        if value & BIAS and not registers[0] & BIAS:
            self._biased_at = now
        if value & CLEAR_FAULTS and not value & (ONE_SHOT | FAULT_CYCLE):
            registers[7] = 0
        if value & FAULT_CYCLE and value & BIAS:
            ohms = self._ohms()
            if ohms / (ohms + self._reference) > 0.85:
                registers[7] |= REFIN_HIGH
            if self.wiring == "grounded":
                registers[7] |= REFIN_LOW
        if value & ONE_SHOT and self._done_at is None:
            self._done_at = now + (66 if value & FILTER_50HZ else 55)
            self._settled = value & BIAS and now - self._biased_at >= SETTLE_MS
        registers[0] = value & ~(CLEAR_FAULTS | FAULT_CYCLE)

    def _ohms(self) -> float:
        wiring = self.wiring
        return 1e9 if wiring == "open" else 0.0 if wiring == "shorted" else self.ohms

    def _convert(self) -> None:
        registers, ohms = self.registers, self._ohms()
        self._done_at = None
        registers[0] &= ~ONE_SHOT
        if bool(registers[0] & FILTER_50HZ) != (self._mains == 50):
            ohms *= 1.0 + HUM * random.uniform(-1.0, 1.0)
        code = max(0, min(round(ohms / self._reference * 32768), 32767)) << 1 if self._settled else 0
        if code >= (registers[3] << 8 | registers[4]) & 0xFFFE:
            registers[7] |= HIGH
        if code <= registers[5] << 8 | registers[6]:
            registers[7] |= LOW
        if self.wiring == "over-voltage":
            registers[7] |= OVER_VOLTAGE
        registers[1], registers[2] = code >> 8, code & 0xFF | bool(registers[7])

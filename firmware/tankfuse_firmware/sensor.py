"""A probe behind a MAX31865. Adafruit's driver does the bus and the conversion; the faults are ours."""

from adafruit_max31865 import MAX31865

from tankfuse_core import status
from tankfuse_core.probe.rtd import CODES, NOMINAL_OHMS
from tankfuse_firmware.bus import Bus, ChipSelect
from tankfuse_firmware.clock import sleep_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CONFIG, HIGH_THRESHOLD, LOW_THRESHOLD, FAULT_STATUS = 0x00, 0x03, 0x05, 0x07
BIAS, THREE_WIRE, FAULT_CYCLE, CLEAR_FAULTS, FILTER_50HZ = 0x80, 0x10, 0x04, 0x02, 0x01
REFIN_HIGH, REFIN_LOW, RTDIN_LOW, OVER_VOLTAGE = 0x20, 0x10, 0x08, 0x04

# Near the ends of the scale, and unlike the power-on values or a bus held high or low.
HIGH_MARK, LOW_MARK = 0xFFA4, 0x005A
CLASSIC_SPI = 2
BIAS_SETTLE_MS = 10  # 10.5 time constants and 1 ms, for the input filter of a PT1000 board
FAULT_CYCLE_MS = 1  # it takes 600 µs at most
SHORT_RATIO = 0.04  # of R0; a PT100 taken for a PT1000 is at 0.1 or so
LOWEST_RATIO, HIGHEST_RATIO = 0.185, 3.905  # of R0, at -200 and 850 °C


class _Chip(MAX31865):  # type: ignore[misc]
    def _read_u16(self, address: int) -> int:
        if address == 0x01:
            sleep_ms(2)  # the driver waits 65 ms for a conversion that may take 66
        return super()._read_u16(address)


class Sensor:
    def __init__(self, probe: "dict[str, Any]", bus: Bus, select: ChipSelect) -> None:
        self.nominal = NOMINAL_OHMS[probe["rtd"]]
        self._reference = probe["reference"]
        self._lead = probe["lead"]
        self._config = (THREE_WIRE if probe["wires"] == 3 else 0) | (FILTER_50HZ if probe["mains"] == 50 else 0)
        self._fault = 0
        self._chip = _Chip(bus, select, wires=probe["wires"], filter_frequency=probe["mains"])

    def measure(self) -> tuple[int, float]:
        """A fault code, and if that is 0, the probe's ohms. A fault has to show twice.

        One that goes on is not tried twice each time, which would hold up the converters beside it.
        """
        fault, ohms = self._attempt()
        if fault and fault != self._fault:
            fault, ohms = self._attempt()
        self._fault = fault
        return fault, ohms

    def convert(self, code: int) -> tuple[int, float]:
        """A fault code, and if that is 0 the probe's ohms, from a raw code of the converter."""
        ohms = code * self._reference / CODES - self._lead
        if code >= HIGH_MARK >> 1 or ohms > HIGHEST_RATIO * self.nominal:
            return status.REFERENCE_TOO_SMALL, 0.0
        if ohms < SHORT_RATIO * self.nominal:
            return status.SHORTED, 0.0
        if ohms < LOWEST_RATIO * self.nominal:
            return status.REFERENCE_TOO_LARGE, 0.0
        return status.NO_FAULT, ohms

    def _attempt(self) -> tuple[int, float]:
        chip = self._chip
        # Everything is written each time, so a chip that was unplugged or browned out needs no set-up.
        for address, mark in ((HIGH_THRESHOLD, HIGH_MARK), (LOW_THRESHOLD, LOW_MARK)):
            chip._write_u8(address, mark >> 8)
            chip._write_u8(address + 1, mark)
        chip._write_u8(CONFIG, self._config | BIAS | CLEAR_FAULTS)
        sleep_ms(BIAS_SETTLE_MS)
        chip._write_u8(CONFIG, self._config | BIAS | FAULT_CYCLE)
        sleep_ms(FAULT_CYCLE_MS)
        faults = chip._read_u8(FAULT_STATUS)
        code = chip.read_rtd()  # turns the bias off when it is done
        faults |= chip._read_u8(FAULT_STATUS)
        echo = chip._read_u8(CONFIG), chip._read_u16(HIGH_THRESHOLD), chip._read_u16(LOW_THRESHOLD)
        if echo != (self._config, HIGH_MARK, LOW_MARK):
            chip._write_u8(CONFIG, self._config)  # if only MISO is off, the bias may have been left on
            return status.NO_CHIP, 0.0
        fault, ohms = self.convert(code)
        if faults & OVER_VOLTAGE:
            return status.VOLTAGE, 0.0
        if faults & REFIN_HIGH:  # no current flows; a PT1000 on a 430 Ω board still passes enough
            return status.OPEN if fault == status.REFERENCE_TOO_SMALL else status.FORCE_OPEN, 0.0
        if faults & REFIN_LOW:
            return status.GROUNDED, 0.0
        if faults & RTDIN_LOW:
            return status.SENSE_GROUNDED, 0.0
        return fault, ohms


def open_sensors(probes: "list[dict[str, Any]]") -> list[Sensor]:
    """Open a board's converters on one bus. Every chip select is high before any chip is spoken to."""
    selects, pins = [ChipSelect(probe["cs"]) for probe in probes], probes[0]
    bus = Bus(pins.get("spi", CLASSIC_SPI), pins["sck"], pins["mosi"], pins["miso"])
    return [Sensor(probe, bus, select) for probe, select in zip(probes, selects)]

"""MicroPython's SPI and Pin, in the shape that Adafruit's CircuitPython drivers expect."""

from machine import SPI, Pin

SPI_HZ = 500000


class Bus:
    def __init__(self, number: int, sck: int, mosi: int, miso: int) -> None:
        self._spi = SPI(number, baudrate=SPI_HZ, polarity=0, phase=1, sck=Pin(sck), mosi=Pin(mosi), miso=Pin(miso))

    def try_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        """There is one thread, so there is no lock."""

    def configure(self, baudrate: int, polarity: int, phase: int) -> None:
        """Every device on the bus is a MAX31865, and it was opened in the mode that their driver asks for."""

    def write(self, buffer: bytearray, end: int) -> None:
        self._spi.write(memoryview(buffer)[:end])

    def readinto(self, buffer: bytearray, end: int) -> None:
        self._spi.readinto(memoryview(buffer)[:end])


class ChipSelect:
    def __init__(self, pin: int) -> None:
        self._pin = Pin(pin, Pin.OUT, value=1)

    def switch_to_output(self, value: bool) -> None:
        self._pin.value(value)

    @property
    def value(self) -> bool:
        return bool(self._pin.value())

    @value.setter
    def value(self, level: bool) -> None:
        self._pin.value(level)

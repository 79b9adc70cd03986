"""As much of the ESP32's `machine` module as the firmware uses. A wrong pin reaches nothing, as on a board."""

import random
import select

from tankfuse_hil.onboard import protocol
from tankfuse_hil.onboard.chip import Chip
from tankfuse_hil.onboard.world import World

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# By chip: its GPIOs, SPI buses and UARTs.
PARTS = {
    "esp32": (
        (0, 1, 2, 3, 4, 5, 12, 13, 14, 15, 16, 17, 18, 19, 21, 22, 23, 25, 26, 27, 32, 33, 34, 35, 36, 39),
        (1, 2),
        (1, 2),
    ),
    "esp32s3": (tuple(range(22)) + tuple(range(33, 49)), (1, 2), (1, 2)),
    "esp32c3": (tuple(range(12)) + (18, 19, 20, 21), (1,), (1,)),
}
LOADING_MS = 1000  # for which main.py, having armed the watchdog, imports the firmware and can be interrupted

world: World
config: "dict[str, Any]"
chips: dict[int, Chip]  # by the GPIO of their chip selects
_selected: list[Chip] = []
_files: "dict[int, Any]" = {}


def power_up(its_world: World, its_config: "dict[str, Any]") -> None:
    global world, config, chips
    world, config = its_world, its_config
    world.chips = [Chip(world, given, config["mains"]) for given in config["converters"]]
    chips = {given["cs"]: chip for given, chip in zip(config["converters"], world.chips)}


def reset() -> None:
    world.reset(protocol.HARD_RESET)


def reset_cause() -> int:
    return config["cause"]


def _require(part: int, number: int) -> None:
    if number not in PARTS[config.get("chip", "esp32")][part]:
        raise ValueError("invalid " + ("pin", "SPI bus", "UART")[part])


class Pin:
    OUT = 3

    def __init__(self, number: int, mode: int = 1, value: int = 0) -> None:
        _require(0, number)
        self.number, self._level = number, value
        if mode == self.OUT:
            self.value(value)

    def value(self, level: int | None = None) -> int:
        if level is not None:
            self._level = level
            if chip := chips.get(self.number):
                _selected[:] = [other for other in _selected if other is not chip] + [chip] * (not level)
                chip.select()
        return self._level


class SPI:
    def __init__(self, bus: int, baudrate: int, polarity: int, phase: int, sck: Pin, mosi: Pin, miso: Pin) -> None:
        _require(1, bus)
        pins = config["pins"]
        self._wired = (sck.number, mosi.number, miso.number) == (pins["sck"], pins["mosi"], pins["miso"])
        self._wired = self._wired and phase == 1 and baudrate <= 5000000  # the chip takes modes 1 and 3

    def write(self, data: "Any") -> None:
        for byte in data:
            self._transfer(byte)

    def readinto(self, buffer: "Any") -> None:
        for at in range(len(buffer)):
            buffer[at] = self._transfer(0)

    def _transfer(self, byte: int) -> int:
        if not (self._wired and _selected):
            return random.getrandbits(8)
        reply = 0xFF
        for chip in _selected:  # all that are selected take the byte, and their outputs fight
            reply &= chip.transfer(byte)
        return reply


class UART:
    def __init__(self, number: int, baudrate: int, tx: int, rx: int, rxbuf: int, timeout: int) -> None:
        _require(2, number)
        wires = config["uarts"]
        descriptor = wires.get(f"{Pin(tx).number},{Pin(rx).number},{baudrate}", wires["nothing"])
        if descriptor not in _files:  # opened once, since dropping a file would close it
            _files[descriptor] = open(descriptor, "r+b", 0)
        self.file = _files[descriptor]
        self._ready = select.poll()
        self._ready.register(self.file, select.POLLIN)

    def read(self, size: int) -> bytes | None:
        """One read of the pty, which gives what is there and does not wait for `size`."""
        return self.file.read(size) if self._ready.poll(0) else None

    def write(self, data: bytes) -> None:
        self.file.write(data)


class WDT:
    """The watchdog. Made again, it is re-timed. It cannot be stopped, and goes on counting at the prompt."""

    def __init__(self, timeout: int) -> None:
        first = world.watchdog is None
        world.watchdog, self._timeout = self, timeout
        self.feed()
        if first and config.get("console") and not world.at_prompt:
            world.pause(LOADING_MS)

    def feed(self) -> None:
        self.deadline = world.now + self._timeout
        if world.at_prompt:
            world.show_prompt()

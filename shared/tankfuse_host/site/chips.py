"""The ESP32s that a board may be. The pins are from Espressif's data sheets."""

import re
from dataclasses import dataclass

USES = ("sck", "mosi", "miso", "cs", "tx", "rx", "wire_tx", "wire_rx")
INPUT_USES = ("miso", "rx", "wire_rx")


@dataclass(frozen=True)
class Chip:
    title: str
    gpios: frozenset[int]
    defaults: tuple[int, ...]  # in the order of USES
    selects: tuple[int, ...]  # suggested for the converters on one board
    taken: dict[str, tuple[int, ...]]  # by what
    strapping: tuple[int, ...]  # whose level at reset decides whether and how it boots
    input_only: tuple[int, ...]
    uarts: tuple[int, ...]  # that the console leaves free: the radio's, then a wire's
    spi: int
    image: str  # MicroPython's name for its build
    image_offset: int
    image_id: int  # in an image's header

    def cannot(self, use: str, pin: int) -> str | None:
        if pin not in self.gpios:
            return f"an {self.title} has no GPIO {pin}"
        if pin in self.input_only and use not in INPUT_USES:
            return f"GPIO {pin} of an {self.title} is an input only"
        return next(
            (f"GPIO {pin} of an {self.title} is its {user}" for user, pins in self.taken.items() if pin in pins), None
        )


def chip_family(machine: str) -> str | None:
    """The family of the chip that ends MicroPython's name for a build, as ESP32-C3FH4 or ESP32-PICO-D4 may."""
    named = re.search(r"(?:^| )esp32[-_]?([chp]\d|s[1-9])?\S*$", machine.lower())
    return "esp32" + (named[1] or "") if named else None


CHIPS = {
    "esp32": Chip(
        title="ESP32",
        gpios=frozenset({*range(20), 21, 22, 23, 25, 26, 27, 32, 33, 34, 35, 36, 39}),
        defaults=(18, 23, 19, 5, 17, 16, 25, 26),
        selects=(5, 21, 22, 27),
        taken={"console": (1, 3), "flash memory's": tuple(range(6, 12))},
        strapping=(0, 2, 12),
        input_only=(34, 35, 36, 39),
        uarts=(2, 1),
        spi=2,
        image="ESP32_GENERIC",
        image_offset=0x1000,
        image_id=0,
    ),
    "esp32s3": Chip(
        title="ESP32-S3",
        gpios=frozenset({*range(22), *range(26, 49)}),
        defaults=(12, 11, 13, 10, 17, 18, 15, 16),
        selects=(10, 9, 14, 8),
        taken={"console": (43, 44), "USB port": (19, 20), "flash memory's or PSRAM's": tuple(range(26, 38))},
        strapping=(0, 3, 45, 46),
        input_only=(),
        uarts=(2, 1),
        spi=1,
        image="ESP32_GENERIC_S3",
        image_offset=0,
        image_id=9,
    ),
    "esp32c3": Chip(
        title="ESP32-C3",
        gpios=frozenset(range(22)),
        defaults=(6, 7, 5, 10, 0, 1, 3, 4),
        selects=(10, 0, 1, 3, 4, 8),
        taken={"console": (20, 21), "USB port": (18, 19), "flash memory's": tuple(range(11, 18))},
        strapping=(2, 8, 9),
        input_only=(),
        uarts=(1,),
        spi=1,
        image="ESP32_GENERIC_C3",
        image_offset=0,
        image_id=5,
    ),
}

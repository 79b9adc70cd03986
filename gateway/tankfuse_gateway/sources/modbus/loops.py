"""From an input module's registers to the values that 4-20 mA loops carry."""

import struct
from dataclasses import dataclass, field

from tankfuse_host.site.model import Analyser, Loop, Module

MEASURING_MA = (3.8, 20.5)  # NAMUR NE 43
FAILED_MA = (3.6, 21.0)
CODES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f"}


@dataclass(frozen=True)
class Sample:
    """One poll of an analyser. Each loop has a value or a fault, unless `silence` says why none was read."""

    analyser: Analyser
    values: dict[str, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    silence: str | None = None


def register_span(analyser: Analyser) -> tuple[int, int]:
    """The first register and the count that cover the analyser's channels in one read."""
    channels = [loop.channel for loop in analyser.loops.values()]
    width = _width(analyser.module)
    return analyser.module.register + width * (min(channels) - 1), width * (max(channels) - min(channels) + 1)


def decode(analyser: Analyser, registers: list[int]) -> Sample:
    module, width = analyser.module, _width(analyser.module)
    first = min(loop.channel for loop in analyser.loops.values())
    sample = Sample(analyser)
    for quantity, loop in analyser.loops.items():
        words = registers[width * (loop.channel - first) :][:width]
        raw = struct.pack(f">{width}H", *(words if module.word_order == "big" else words[::-1]))
        milliamps = round(struct.unpack(">" + CODES[module.type], raw)[0] * module.scale + module.offset, 6)
        if MEASURING_MA[0] <= milliamps <= MEASURING_MA[1]:
            sample.values[quantity] = _scaled(loop, milliamps)
        else:
            sample.faults[quantity] = f"the {quantity} loop carries {milliamps:.2f} mA: {_meaning(milliamps)}"
    return sample


def _scaled(loop: Loop, milliamps: float) -> float:
    return loop.at_4ma + (milliamps - 4.0) / 16.0 * (loop.at_20ma - loop.at_4ma)


def _meaning(milliamps: float) -> str:
    if milliamps <= FAILED_MA[0]:
        return "it is broken, or the analyser signals a failure"
    return "it is shorted, or the analyser signals a failure" if milliamps >= FAILED_MA[1] else "out of range"


def _width(module: Module) -> int:
    return struct.calcsize(CODES[module.type]) // 2

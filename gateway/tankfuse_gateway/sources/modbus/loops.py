"""From an input module's registers to the values that 4-20 mA loops carry."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

from tankfuse_gateway.fusion.readings import Poll, Reading
from tankfuse_gateway.sources.modbus.numbers import number, width
from tankfuse_host.site.model import Analyser, Loop, Module

MEASURING_MA = (3.8, 20.5)  # NAMUR NE 43
FAILED_MA = (3.6, 21.0)
FLOOR_MA = 4.0
RIGHT_MODE = 2  # of a Waveshare channel: 0-20 mA, in which a broken loop shows
MODES = {0: "a voltage mode", 1: "a voltage mode", 3: "4-20 mA mode, which can hide a broken loop", 4: "raw mode"}


def register_span(analyser: Analyser) -> range:
    channels, size = [loop.channel for loop in analyser.loops.values()], width(analyser.module.type)
    return range(analyser.module.register + size * (min(channels) - 1), analyser.module.register + size * max(channels))


def decode(analyser: Analyser, registers: Mapping[int, int], modes: Sequence[int] | None, current: bool) -> Poll:
    """An analyser's sample, from `registers` by address. `modes` are the channels' last known, if `current`."""
    module, size = analyser.module, width(analyser.module.type)
    readings: Poll = []
    for quantity, loop in analyser.loops.items():
        words = [registers[module.register + size * (loop.channel - 1) + at] for at in range(size)]
        milliamps = _milliamps(words, module)
        readings.append(reading := Reading(loop))
        if modes and module.modes and (mode := modes[loop.channel - 1]) != RIGHT_MODE:
            reading.fault = (
                f"channel {loop.channel} of the module is in {MODES.get(mode, f'mode {mode}')}; "
                f"write {RIGHT_MODE} to its holding register {module.modes + loop.channel - 1} for 0-20 mA"
            )
        elif module.modes and not current and milliamps == FLOOR_MA:
            reading.fault = (
                f"the {quantity} loop reads exactly {FLOOR_MA:g} mA, as a broken one does in 4-20 mA mode, "
                "and the module does not tell its mode"
            )
        elif MEASURING_MA[0] <= milliamps <= MEASURING_MA[1]:
            reading.value = _scaled(loop, milliamps)
        else:
            meaning = _meaning(milliamps) + _other_order(words, module)
            reading.fault = f"the {quantity} loop carries {milliamps:.4g} mA: {meaning}"
    return readings


def _milliamps(words: Sequence[int], module: Module) -> float:
    return round(number(words, module.type, module.word_order, module.byte_order) * module.scale + module.offset, 6)


def _scaled(loop: Loop, milliamps: float) -> float:
    return loop.at_4ma + (milliamps - 4.0) / 16.0 * (loop.at_20ma - loop.at_4ma)


def _meaning(milliamps: float) -> str:
    if milliamps <= FAILED_MA[0]:
        return "it is broken, or the analyser signals a failure"
    return "it is shorted, or the analyser signals a failure" if milliamps >= FAILED_MA[1] else "out of range"


def _other_order(words: Sequence[int], module: Module) -> str:
    """Advice to try another word or byte order, unless the module is a preset, whose order is known."""
    for word_order, byte_order in product(("big", "little"), repeat=2) if not module.modes else ():
        milliamps = _milliamps(words, replace(module, word_order=word_order, byte_order=byte_order))
        if MEASURING_MA[0] <= milliamps <= MEASURING_MA[1]:
            return f'; with word_order = "{word_order}" and byte_order = "{byte_order}" it would be {milliamps:.2f} mA'
    return ""

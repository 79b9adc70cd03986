"""From an RTD module's register to a probe's temperature."""

from collections.abc import Mapping
from math import isfinite

from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.sources.modbus.numbers import number, width
from tankfuse_gateway.sources.screen import Screen
from tankfuse_host.site.model import Register

# The ends of each type's range, which modules give for an open or shorted probe.
ENDS = {
    "int16": (-32768, 32767),
    "signmag16": (-32767, 32767),
    "uint16": (65535,),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (2**32 - 1,),
    "float32": (),
}
TINY = 1e-6  # a float so near zero, yet not zero, is another number with its bytes out of order


def span_of(register: Register) -> range:
    return range(register.address, register.address + width(register.type))


def decode_register(screen: Screen, registers: Mapping[int, int]) -> Reading:
    channel, register = screen.channel, screen.channel.register
    assert register
    words = [registers[address] for address in span_of(register)]
    count = number(words, register.type, register.word_order, register.byte_order)
    codes = (*register.faults, *ENDS[register.type])
    if (
        not isfinite(count)
        or any(abs(count - code) <= 1e-6 * abs(code) for code in codes)
        or (len(words) == 1 and words[0] in register.faults)
    ):
        return Reading(channel, fault=f"the module gives its fault code, {count:g}")
    if 0 < abs(count) < TINY:
        return Reading(channel, fault=f"the module gives {count:g}; check word_order and byte_order")
    return screen.reading(count * register.scale + register.offset)

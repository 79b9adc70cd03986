"""What each of Modbus's exception codes means (Modbus Application Protocol V1.1b3, section 7).

A code is lasting if that request would fail again, though another might not.
Any other is passing, and counts as silence.
"""

from typing import NamedTuple

PASSING, LASTING = False, True


class ExceptionCode(NamedTuple):
    name: str
    lasting: bool
    advice: str = "check the module"


EXCEPTIONS = {
    1: ExceptionCode("illegal function", LASTING, "check unit and module"),
    2: ExceptionCode("illegal data address", LASTING, "check unit and module"),
    3: ExceptionCode("illegal data value", LASTING, "check unit and module"),
    4: ExceptionCode("server device failure", LASTING),
    5: ExceptionCode("acknowledge", PASSING),
    6: ExceptionCode("server device busy", PASSING, "check whether another master polls it"),
    8: ExceptionCode("memory parity error", PASSING),
    10: ExceptionCode("gateway path unavailable", PASSING, "check the converter's settings"),
    11: ExceptionCode("gateway target device failed to respond", PASSING, "check its power, unit, baud rate and wires"),
}


def meaning(code: int) -> ExceptionCode:
    return EXCEPTIONS.get(code) or ExceptionCode("unknown", PASSING)

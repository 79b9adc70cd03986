"""What each of Modbus's exception codes means (Modbus Application Protocol V1.1b3, section 7).

A code is lasting if that request would fail again, though another might not.
Any other is passing, and counts as silence.
"""

from typing import NamedTuple

PASSING, LASTING = False, True


class Meaning(NamedTuple):
    name: str
    lasting: bool
    advice: str = "check the module"


EXCEPTIONS = {
    1: Meaning("illegal function", LASTING, "check unit and module"),
    2: Meaning("illegal data address", LASTING, "check unit and module"),
    3: Meaning("illegal data value", LASTING, "check unit and module"),
    4: Meaning("server device failure", LASTING),
    5: Meaning("acknowledge", PASSING),
    6: Meaning("server device busy", PASSING, "check whether another master polls it"),
    8: Meaning("memory parity error", PASSING),
    10: Meaning("gateway path unavailable", PASSING, "check the converter's settings"),
    11: Meaning("gateway target device failed to respond", PASSING, "check its power, unit, baud rate and wires"),
}


def meaning(code: int) -> Meaning:
    return EXCEPTIONS.get(code) or Meaning("unknown", PASSING)

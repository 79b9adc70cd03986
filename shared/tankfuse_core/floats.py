"""One number for each probe, stored flat."""

import sys
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import MutableSequence

    Floats = MutableSequence[float]


def floats(count: int, value: float = 0.0) -> "Floats":
    """A sequence of floats: an array on MicroPython, and a list on CPython.
    MicroPython boxes each float in a list, at ten times the size. CPython reads a list faster than an array.
    """
    values = [value] * count
    return array("f", values) if sys.implementation.name == "micropython" else values

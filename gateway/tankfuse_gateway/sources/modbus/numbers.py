"""Numbers in Modbus registers."""

import struct
from collections.abc import Sequence

CODES = {"uint16": "H", "int16": "h", "signmag16": "H", "uint32": "I", "int32": "i", "float32": "f"}
SIGN = 0x8000  # of a number that is written as sign and magnitude


def width(kind: str) -> int:
    return struct.calcsize(CODES[kind]) // 2


def number(words: Sequence[int], kind: str, word_order: str, byte_order: str) -> float:
    ordered = words if word_order == "big" else words[::-1]
    raw = struct.pack(f"{'>' if byte_order == 'big' else '<'}{len(words)}H", *ordered)
    value = struct.unpack(">" + CODES[kind], raw)[0]
    return SIGN - value if kind == "signmag16" and value >= SIGN else value

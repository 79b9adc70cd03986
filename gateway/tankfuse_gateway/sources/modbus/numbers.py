"""Numbers in Modbus registers."""

import struct
from collections.abc import Sequence

CODES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f"}


def width(kind: str) -> int:
    return struct.calcsize(CODES[kind]) // 2


def number(words: Sequence[int], kind: str, word_order: str, byte_order: str) -> float:
    ordered = words if word_order == "big" else words[::-1]
    raw = struct.pack(f"{'>' if byte_order == 'big' else '<'}{len(words)}H", *ordered)
    return struct.unpack(">" + CODES[kind], raw)[0]

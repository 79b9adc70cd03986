"""Framing for a plain UART: 0x7E, then a message and its CRC-32, escaped as for the XBee, then 0x7E."""

import struct
from binascii import crc32

from tankfuse_core.link.xbee import MAX_FRAME, escape, unescape


def frame(payload: bytes) -> bytes:
    return b"\x7e" + escape(payload + struct.pack("<I", crc32(payload))) + b"\x7e"


class WireReader:
    """Turns a byte stream into payloads. `garbled` counts the frames that were damaged."""

    def __init__(self) -> None:
        self.garbled = 0
        self._partial = b""

    def feed(self, chunk: bytes) -> list[bytes]:
        pieces = (self._partial + chunk).split(b"\x7e")
        self._partial = pieces.pop()
        if len(self._partial) > 2 * MAX_FRAME:
            self._partial = b""
            self.garbled += 1
        payloads = []
        for piece in pieces:
            raw = unescape(piece)
            if len(raw) > 4 and struct.pack("<I", crc32(raw[:-4])) == raw[-4:]:
                payloads.append(raw[:-4])
            elif piece:
                self.garbled += 1
        return payloads

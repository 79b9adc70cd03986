"""The messages that boards and gateway exchange, over any link.

A message is a version byte, a byte of kind and flags, the kind's fields, any tail, and a 16-bit
CRC, because an XBee frame's own checksum lets one corrupt frame in 256 through. A later release
may add kinds, and may add fields at the end of a kind that has no tail.
"""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

VERSION = 1

READING = 1
SYNC = 2
RESULT = 3
RECEIPT = 4
HEALTH = 5
HEALTH_ACK = 6
SETTINGS = 7
SETTINGS_ACK = 8
SET_CALIBRATION = 9
GET_CALIBRATION = 10
CALIBRATION = 11
MEASURE = 12
MEASUREMENT = 13
TEST_CODE = 14
OFFER = 15
PIECE = 16
WANT = 17
CAUSE = 18
CONVERTER = 19
READINGS = 20

LAYOUTS = {
    # node to head: boot, seq, status, fault, reading in m°C, its variance, estimate, its variance
    READING: "<HHBBifff",
    # head to node: the seq answered, ms until the next sample is due
    SYNC: "<HI",
    # head to gateway: boot, seq, age in ms, roster; the tail is a round (see rounds.py)
    RESULT: "<HHIB",
    # gateway to head: boot, the seq answered, the last seq received in order, the last seq on disk.
    # A tail, as RESTING, has a bit for each probe in maintenance, and the seconds for which that holds
    RECEIPT: "<HHHH",
    # board to gateway: uptime in s, reset cause, -dBm, sends failed, frames garbled, senders ignored,
    # results dropped, free heap, CRC of settings in use, CRC of settings refused, calibration's day
    # and uncertainty
    HEALTH: "<IBBHHHHIIIHf",
    # gateway to board; a tail of CURRENT says that the settings which the board refused are wanted no more
    HEALTH_ACK: "<",
    # gateway to board: CRC and length of the whole file, offset; the tail is a piece of it
    SETTINGS: "<IHH",
    # board to gateway: CRC, the offset wanted next, MORE or SAVED or REFUSED
    SETTINGS_ACK: "<IHB",
    # R0, A, B, C, days since 1970 (0 for none), uncertainty at k = 2
    SET_CALIBRATION: "<ffffHf",
    GET_CALIBRATION: "<",
    CALIBRATION: "<ffffHf",
    # a number to echo; the answer adds fault and ohms
    MEASURE: "<H",
    MEASUREMENT: "<HBf",
    # USB only: a MAX31865 code for the next sample, or SKIP_CODE or END_CODE
    TEST_CODE: "<H",
    # gateway to board: new firmware, as its manifest's length and HMAC-SHA-256
    OFFER: "<H32s",
    # gateway to board: two bytes of that HMAC, the file's number (0 is the manifest), offset; the tail is a piece
    PIECE: "<2sBH",
    # board to gateway: the same three for what it wants next, and MORE, SAVED, REFUSED, BUSY or FAILED
    WANT: "<2sBHB",
    # an offset; the answer's tail is a piece of the text that says why the last new firmware was not kept
    CAUSE: "<B",
    # the chip select of one of a board's further converters; the tail is a whole message to or from it
    CONVERTER: "<B",
    # node with several converters to head: boot, seq; the tail has a CONVERTER_READING for each
    READINGS: "<HH",
}

CONVERTER_READING = "<BBBif"  # chip select, status, fault, reading in m°C, its variance
RESTING = "<HI"
FIRMWARE = "<IB"  # the tail of HEALTH and MEASUREMENT: the firmware's version, and ON_TRIAL and NO_ROLE
ON_TRIAL, NO_ROLE = 1, 2
WIFI_HEALTH = "<IIH"  # next in a Wi-Fi board's HEALTH: bytes free for Python and the system, datagrams rejected
CURRENT = b"\x01"
PIECE_BYTES = 56  # in the tail of a PIECE or a CAUSE, to fill one frame
KIND_MASK = 0x1F
RELAYED = 0x80  # to or from the node that is wired to this head
TEST = 0x40  # made from test codes, not from a probe
OLDEST = 0x20  # RESULT: the head holds nothing earlier. RECEIPT: start from your oldest

MORE = 0
SAVED = 1
REFUSED = 2
BUSY = 3
FAILED = 4
SKIP_CODE = 0xFFFF
END_CODE = 0xFFFE


def encode(kind: int, fields: "tuple[Any, ...]" = (), tail: bytes = b"") -> bytes:
    """The bytes of a message. `kind` may include flags."""
    layout = LAYOUTS[kind & KIND_MASK]
    body = bytearray(2 + struct.calcsize(layout))  # grown in place, since each join of bytes leaves garbage on a board
    body[0], body[1] = VERSION, kind
    struct.pack_into(layout, body, 2, *fields)
    body += tail
    crc = crc32(body)
    body.append(crc & 0xFF)
    body.append(crc >> 8 & 0xFF)
    return bytes(body)


class Message:
    """A decoded message. Raises ValueError for a payload that is damaged or of an unknown version or kind."""

    __slots__ = ("fields", "flags", "kind", "tail")

    def __init__(self, payload: bytes) -> None:
        if len(payload) < 4 or crc32(payload[:-2]) & 0xFFFF != payload[-2] | payload[-1] << 8:
            raise ValueError("damaged message")
        self.kind = payload[1] & KIND_MASK
        self.flags = payload[1] & ~KIND_MASK
        layout = LAYOUTS.get(self.kind)
        if payload[0] != VERSION or layout is None:
            raise ValueError("unknown message")
        end = 2 + struct.calcsize(layout)
        if len(payload) < end + 2:
            raise ValueError("short message")
        self.fields = struct.unpack_from(layout, payload, 2)
        self.tail = payload[end:-2] if len(payload) > end + 2 else b""


def readings_in(message: Message) -> list[tuple[int, Message]]:
    """Each chip select in a READINGS, with its reading as a READING. The estimate, which nobody uses, is left at 0."""
    size, found = struct.calcsize(CONVERTER_READING), []
    for at in range(0, len(message.tail) - size + 1, size):
        fields = struct.unpack_from(CONVERTER_READING, message.tail, at)
        found.append((fields[0], Message(encode(READING | message.flags, message.fields + fields[1:] + (0.0, 0.0)))))
    return found


def ahead(seq: int, of: int) -> int:
    """How far one 16-bit sequence number is past another; negative if it is behind."""
    return ((seq - of + 0x8000) & 0xFFFF) - 0x8000

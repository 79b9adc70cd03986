"""XBee API frames in mode 2: 0x7E, a 16-bit length, data and a checksum, with four bytes escaped."""

import struct

AT_COMMAND = 0x08
TRANSMIT = 0x10
AT_RESPONSE = 0x88
MODEM_STATUS = 0x8A
TRANSMIT_STATUS = 0x8B
RECEIVE = 0x90

COORDINATOR = b"\0" * 8
UNKNOWN = b"\xff\xfe"  # as a network address
# A router then keeps its network while the coordinator is away, but moves when it finds a new one.
LOCATOR, WATCHDOG_MINUTES = 0x80, 2  # a bit of DO, and NW
MAX_PAYLOAD = 66  # one unfragmented unicast with network encryption
MAX_FRAME = 300  # bytes of data; the module's own largest payload is 255

# 0x7D comes first when escaping and last when undoing it.
_ESCAPES = ((b"\x7d", b"\x7d\x5d"), (b"\x7e", b"\x7d\x5e"), (b"\x11", b"\x7d\x31"), (b"\x13", b"\x7d\x33"))


def escape(raw: "bytes | bytearray") -> "bytes | bytearray":
    for plain, escaped in _ESCAPES:
        if plain in raw:
            raw = raw.replace(plain, escaped)
    return raw


def unescape(raw: bytes) -> bytes:
    if b"\x7d" in raw:
        for plain, escaped in reversed(_ESCAPES):
            raw = raw.replace(escaped, plain)
    return raw


def frame(data: bytes) -> bytes:
    raw = bytearray(2)  # grown in place, since each join of bytes leaves garbage on a board
    struct.pack_into(">H", raw, 0, len(data))
    raw += data
    raw.append(0xFF - (sum(data) & 0xFF))
    return b"\x7e" + escape(raw)


def transmit(frame_id: int, address: bytes, payload: bytes, short: bytes = UNKNOWN) -> bytes:
    """The frame for a unicast.
    Frame id 0 asks for no transmit status. Without `short`, the module may have to search the network.
    """
    return frame(struct.pack(">BB8s2sH", TRANSMIT, frame_id, address, short, 0) + payload)


def at_command(frame_id: int, command: bytes, value: bytes = b"") -> bytes:
    return frame(bytes((AT_COMMAND, frame_id)) + command + value)


def received(data: bytes) -> tuple[bytes, bytes]:
    """A RECEIVE frame's sender and payload. The coordinator is known by its network address of 0."""
    return (COORDINATOR if data.startswith(b"\x00\x00", 9) else data[1:9]), data[12:]


class FrameReader:
    """Turns a byte stream into frames' data. 0x7E always starts a frame, so garbage costs one frame at most."""

    def __init__(self) -> None:
        self.garbled = 0
        self._partial: bytes | None = None

    def feed(self, chunk: bytes) -> list[bytes]:
        pieces = chunk.split(b"\x7e")
        if self._partial is not None:
            pieces[0] = self._partial + pieces[0]
        elif pieces.pop(0):
            self.garbled += 1
        self._partial = None
        frames = []
        for index in range(len(pieces)):
            piece = pieces[index]
            raw = unescape(piece[:-1] if piece.endswith(b"\x7d") else piece)
            length = raw[0] << 8 | raw[1] if len(raw) > 1 else 1
            if not 0 < length <= MAX_FRAME:
                self.garbled += 1
            elif len(raw) < length + 3:
                if index == len(pieces) - 1:
                    self._partial = piece
                else:
                    self.garbled += 1
            elif (sum(data := raw[2 : length + 2]) + raw[length + 2]) & 0xFF == 0xFF:
                frames.append(data)
            else:
                self.garbled += 1
        return frames

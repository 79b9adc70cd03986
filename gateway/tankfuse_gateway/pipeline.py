"""Publishes on a connection that paho has opened, many messages to each system call.

paho takes four calls and some two hundred Python steps for a message and its PUBACK, which is most of a large
gateway's work. A client that only publishes needs just PUBLISH, PUBACK and the ping, which are done here.
"""

import ssl
import struct
import time
from socket import socket

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

PUBLISH, PUBACK, PINGREQ, PINGRESP, DISCONNECT = 0x30, 0x40, 0xC0, 0xD0, 0xE0
FIRST_REFUSAL = 0x80  # of MQTT 5's reason codes
BLOCK = 1 << 16  # bytes
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Pipeline:
    """`answers` gains each message id that the broker has answered, with its reason if it refused."""

    def __init__(self, sock: socket, modern: bool, keepalive: float, answers: dict[int, str | None]) -> None:
        self._socket, self._keepalive, self._answers = sock, keepalive, answers
        self._properties = b"\0" if modern else b""
        self._unsent, self._unread = bytearray(), b""
        self._heard, self._pinged, self._mid = time.monotonic(), False, 0

    def want_write(self) -> bool:
        return bool(self._unsent)

    def publish(self, topic: str, payload: str | bytes, qos: int, retain: bool) -> int:
        """Queues it, and gives its id, or 0 at QoS 0."""
        name, self._mid = topic.encode(), self._mid % 0xFFFF + 1
        mid = self._mid.to_bytes(2) if qos else b""
        data = payload.encode() if isinstance(payload, str) else payload
        body = b"".join((len(name).to_bytes(2), name, mid, self._properties, data))
        unsent, length = self._unsent, len(body)
        unsent.append(PUBLISH | qos << 1 | retain)
        while length > 0x7F:
            unsent.append(length & 0x7F | 0x80)
            length >>= 7
        unsent.append(length)
        unsent += body
        return qos and self._mid

    def exchange(self) -> bool:
        """False once the broker has gone."""
        try:
            while data := self._socket.recv(BLOCK):
                self._heard, self._pinged = time.monotonic(), False
                if not self._take(self._unread + data):
                    return False
            return False
        except WOULD_BLOCK:
            pass
        quiet = time.monotonic() - self._heard
        if quiet >= self._keepalive / 2 and not self._pinged:
            self._unsent += bytes((PINGREQ, 0))
            self._heard, self._pinged = time.monotonic(), True
        elif quiet >= 1.5 * self._keepalive:
            return False
        self.flush()
        return True

    def flush(self) -> None:
        """Raises OSError."""
        try:
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent[:BLOCK])]
        except WOULD_BLOCK:
            pass

    def disconnect(self) -> None:
        self._unsent += bytes((DISCONNECT, 0))
        self.flush()

    def _take(self, data: bytes) -> bool:
        """False at anything but a PUBACK or a ping's answer, which is most likely a DISCONNECT."""
        at = 0
        while at < len(data):
            if data[at] not in (PUBACK, PINGRESP):
                return False
            start, length = _body_of(data, at)
            if start + length > len(data):
                break
            if data[at] == PUBACK:
                code = data[start + 2] if length > 2 else 0
                refusal = str(ReasonCode(PacketTypes.PUBACK, identifier=code)) if code >= FIRST_REFUSAL else None
                self._answers[struct.unpack_from(">H", data, start)[0]] = refusal
            at = start + length
        self._unread = data[at:]
        return True


def _body_of(data: bytes, at: int) -> tuple[int, int]:
    """Where it starts, and its length. If even that has not all come, the start is beyond the data."""
    length = 0
    for place, byte in enumerate(data[at + 1 : at + 5]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return at + 2 + place, length
    return len(data) + 1, 0

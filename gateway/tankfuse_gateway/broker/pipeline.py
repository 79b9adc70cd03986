"""The packets of a connection that paho has opened, many to each system call.

paho takes four calls and some two hundred Python steps for a message and its PUBACK, which is most of a large
gateway's work. It also raises at a reason code that it does not know, and ignores the Server Keep Alive.
"""

import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from socket import socket

PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ, PINGRESP, DISCONNECT = 0x30, 0x40, 0x82, 0x90, 0xC0, 0xD0, 0xE0
WITH_WILL = 0x04  # a DISCONNECT's reason code
BLOCK = 1 << 16  # bytes
MOST_BLOCKS = 16  # read in one step, so that a flood does not hold the loop
PING_BYTES = 1 << 14  # at QoS 0 between pings, whose answers show that a slow link is moving
GOODBYE_SECONDS = 1.0
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
Incoming = tuple[str, bytes, bool]  # topic, payload, and whether it was retained


class Pipeline:
    """MQTT packet I/O. `answers` gains each packet id's reason code, `inbox` each message; `pongs` counts pings."""

    def __init__(
        self, sock: socket, modern: bool, keepalive: float, now: Callable[[], float], inbox: deque[Incoming]
    ) -> None:
        self.answers: dict[int, int] = {}
        self.pongs = 0
        self.farewell: int | None = None  # the reason code of the broker's DISCONNECT
        self._socket, self._keepalive, self._now, self._inbox = sock, keepalive, now, inbox
        self._properties = b"\0" if modern else b""
        self._unsent, self._unread = bytearray(), bytearray()
        self._heard = self._pinged = now()
        self._mid = self._pings = self._unpinged = 0
        self._ping_wanted = False

    def fileno(self) -> int:
        return self._socket.fileno()

    def want_write(self) -> bool:
        return bool(self._unsent) or self._ping_wanted

    def size(self, topic: str, payload: str | bytes, qos: int) -> int:
        """The size in bytes of the packet that `publish` would send."""
        data = payload.encode() if isinstance(payload, str) else payload
        body = 2 + len(topic.encode()) + 2 * qos + len(self._properties) + len(data)
        return 1 + (body.bit_length() + 6) // 7 + body

    def publish(self, topic: str, payload: str | bytes, qos: int, retain: bool) -> int:
        """Queue a PUBLISH, and give its packet id, or 0 at QoS 0."""
        name, self._mid = topic.encode(), self._mid % 0xFFFF + 1
        mid = self._mid.to_bytes(2) if qos else b""
        data = payload.encode() if isinstance(payload, str) else payload
        self._queue(PUBLISH | qos << 1 | retain, b"".join((len(name).to_bytes(2), name, mid, self._properties, data)))
        if qos:
            return self._mid
        self._unpinged += len(name) + len(data)
        if self._unpinged > PING_BYTES:
            self._ping()
        return 0

    def subscribe(self, topic: str) -> int:
        """Queue a SUBSCRIBE at QoS 1, and give its packet id."""
        name, self._mid = topic.encode(), self._mid % 0xFFFF + 1
        self._queue(SUBSCRIBE, self._mid.to_bytes(2) + self._properties + len(name).to_bytes(2) + name + b"\1")
        return self._mid

    def ping(self) -> int:
        """Queue a ping. The broker has read all that is queued so far once `pongs` reaches the number given."""
        self._ping_wanted = True
        return self._pings + 1

    def exchange(self) -> str | None:
        """Read and write what the socket allows. Gives the reason if the connection is over."""
        try:
            with suppress(*WOULD_BLOCK):
                for _ in range(MOST_BLOCKS):
                    if not (data := self._socket.recv(BLOCK)):
                        raise ConnectionResetError
                    self._heard = self._now()
                    self._unread += data
                    self._take()
            now = self._now()
            if self.pongs < self._pings and now - max(self._heard, self._pinged) >= 1.5 * self._keepalive:
                return "it has stopped answering"
            self._ping_wanted |= self.pongs >= self._pings and now - self._pinged >= self._keepalive / 2
            self.flush()
        except OSError:
            return "the connection was lost"
        except (IndexError, ValueError):
            return "it does not answer as a broker"
        return None

    def flush(self) -> None:
        """Write as much of the queue as the socket takes. Raises OSError."""
        if self._ping_wanted:
            self._ping()
        with suppress(*WOULD_BLOCK):
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent[:BLOCK])]

    def disconnect(self, with_will: bool) -> None:
        """Blocks until the broker has read what is left, and closes."""
        self._queue(DISCONNECT, bytes((WITH_WILL,)) if with_will and self._properties else b"")
        with suppress(OSError), self._socket as sock:
            sock.settimeout(GOODBYE_SECONDS)
            sock.sendall(self._unsent)
            for _ in range(MOST_BLOCKS):  # closing with answers unread would reset the connection
                if not sock.recv(BLOCK):
                    break

    def close(self) -> None:
        self._socket.close()

    def _ping(self) -> None:
        if self.pongs >= self._pings:
            self._pinged = self._now()
        self._pings, self._unpinged, self._ping_wanted = self._pings + 1, 0, False
        self._queue(PINGREQ, b"")

    def _queue(self, header: int, body: bytes) -> None:
        unsent, length = self._unsent, len(body)
        unsent.append(header)
        while length > 0x7F:
            unsent.append(length & 0x7F | 0x80)
            length >>= 7
        unsent.append(length)
        unsent += body

    def _take(self) -> None:
        data, at = self._unread, 0
        while at < len(data):
            start, length = _sized(data, at + 1)
            if (end := start + length) > len(data):
                break
            if (header := data[at]) == PUBACK:
                self.answers[data[start] << 8 | data[start + 1]] = data[start + 2] if length > 2 else 0
            elif header == SUBACK:
                self.answers[data[start] << 8 | data[start + 1]] = data[end - 1]
            elif header == PINGRESP:
                self.pongs += 1
            elif header & 0xF0 == PUBLISH:
                self._receive(header, data[start:end])
            elif header == DISCONNECT:
                self.farewell = data[start] if length else 0
                raise ConnectionResetError
            else:
                raise ValueError
            at = end
        del data[:at]

    def _receive(self, header: int, body: bytearray) -> None:
        at = 2 + int.from_bytes(body[:2])
        topic = body[2:at].decode()
        if header & 0x06:
            self._queue(PUBACK, bytes(body[at : at + 2]))
            at += 2
        if self._properties:
            at = sum(_sized(body, at))
        self._inbox.append((topic, bytes(body[at:]), bool(header & 1)))


def _sized(data: bytearray, at: int) -> tuple[int, int]:
    """Reads a variable byte integer: where it ends, and its value. If it has not all come, that is beyond the data."""
    length = 0
    for place, byte in enumerate(data[at : at + 4]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return at + 1 + place, length
    return len(data) + 1, 0

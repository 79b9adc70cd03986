"""As much of MQTT's packets as the campaign's network must read and write, from the specifications."""

from collections.abc import Iterator
from typing import NamedTuple

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ, PINGRESP, DISCONNECT = 1, 2, 3, 4, 8, 9, 12, 13, 14
# By the campaign's name for a limit: the identifier of its property in a CONNACK, and the bytes of its value.
PROPERTIES = {
    "server keep alive": (0x13, 2),
    "receive maximum": (0x21, 2),
    "maximum qos": (0x24, 1),
    "retain available": (0x25, 1),
    "maximum packet size": (0x27, 4),
}


class Packet(NamedTuple):
    kind: int
    flags: int
    body: bytes
    whole: bytes


class Publish(NamedTuple):
    topic: str
    mid: bytes  # empty at QoS 0
    payload: bytes


def take_packets(stream: bytearray) -> Iterator[Packet]:
    while ends := [at for at in range(1, min(len(stream), 5)) if stream[at] < 0x80]:
        start = ends[0] + 1
        end = start + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(stream[1:start]))
        if end > len(stream):
            return
        whole = bytes(stream[:end])
        del stream[:end]
        yield Packet(whole[0] >> 4, whole[0] & 0x0F, whole[start:], whole)


def short_packet(kind: int, body: bytes) -> bytes:
    return bytes((kind << 4, len(body))) + body


def read_publish(packet: Packet, modern: bool) -> Publish:
    """Parse the PUBLISH of a client that sends no properties."""
    name_end = 2 + int.from_bytes(packet.body[:2])
    mid_end = name_end + 2 * bool(packet.flags & 0x06)
    return Publish(packet.body[2:name_end].decode(), packet.body[name_end:mid_end], packet.body[mid_end + modern :])


def accepting(limits: dict[str, int]) -> bytes:
    """An MQTT 5 CONNACK."""
    stated = b"".join(bytes(PROPERTIES[n][:1]) + value.to_bytes(PROPERTIES[n][1]) for n, value in limits.items())
    return short_packet(CONNACK, bytes((0, 0, len(stated))) + stated)

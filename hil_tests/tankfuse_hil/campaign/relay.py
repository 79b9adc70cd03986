"""One connection from the gateway to a real broker, to which the campaign does whatever MQTT or TCP allows."""

import socket
from contextlib import suppress
from dataclasses import dataclass, field

from tankfuse_hil.campaign import packets
from tankfuse_hil.campaign.packets import Packet, Publish, short_packet
from tankfuse_hil.campaign.world import LIMITS, World

RECEIVE_MAXIMUM = 20  # Mosquitto's own
ANSWERS = (packets.CONNACK, packets.PUBACK, packets.SUBACK, packets.PINGRESP)


@dataclass
class Record:
    refused: list[tuple[Publish, int]] = field(default_factory=list)  # with the reason code
    offences: list[str] = field(default_factory=list)  # against a limit that a CONNACK had stated


class Relay:
    """A relayed broker connection.
    `owed` counts the answers that the broker has yet to give. While `deaf`, it passes nothing and closes nothing.
    """

    def __init__(self, world: World, near: socket.socket, port: int, record: Record) -> None:
        self.near, self.far = near, socket.create_connection(("127.0.0.1", port))
        self.open, self.deaf, self.modern, self.owed = True, False, False, 0
        self._world, self._record = world, record
        self._streams = {self.near: bytearray(), self.far: bytearray()}
        self._limits = _limits(world)
        self._budget: int | None = None  # bytes that it will still carry
        self._unanswered, self._heard = 0, world.seconds
        for sock in self._streams:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def tick(self) -> None:
        """Apply the faults that are on, once a second. A broker whose limits change has been restarted."""
        world = self._world
        self.deaf |= bool(world.on("broker deaf"))
        if self.deaf or world.on("broker frozen"):
            self._heard = world.seconds
        elif world.on("broker lost", "cut after connack") or self._limits != _limits(world):
            self.close()
        elif fault := world.strikes("disconnect"):
            self._hang_up(short_packet(packets.DISCONNECT, bytes((fault.value,))) * self.modern)
        elif self.modern and world.seconds - self._heard > 1.5 * self._limits.get("server keep alive", 1e9):
            self._offend("server keep alive")

    def pass_on(self, sock: socket.socket) -> None:
        data = b""
        with suppress(OSError):
            data = sock.recv(1 << 16)
        if not data:
            self.close()
        elif not self.deaf:
            self._streams[sock] += data
            for packet in packets.take_packets(self._streams[sock]):
                if self.open:
                    self._from_gateway(packet) if sock is self.near else self._from_broker(packet)

    def close(self) -> None:
        self.open = False
        self.near.close()
        self.far.close()

    def _from_gateway(self, packet: Packet) -> None:
        self._heard = self._world.seconds
        answered = True
        if packet.kind == packets.CONNECT:
            passes = self._connect(packet)
        elif packet.kind == packets.PUBLISH:
            passes, answered = self._publish(packet), bool(packet.flags & 0x06)
        elif packet.kind == packets.SUBSCRIBE:
            passes = self._subscribe(packet)
        else:
            passes, answered = True, packet.kind == packets.PINGREQ
        if passes:
            self.owed += answered
            self._send(self.far, packet.whole)

    def _from_broker(self, packet: Packet) -> None:
        self.owed -= packet.kind in ANSWERS
        self._unanswered -= packet.kind == packets.PUBACK
        if packet.kind == packets.CONNACK and self.modern:
            self._send(self.near, packets.accepting({"receive maximum": RECEIVE_MAXIMUM} | self._limits))
        else:
            self._send(self.near, packet.whole)
        if self._world.on("cut after connack"):
            self.close()

    def _connect(self, packet: Packet) -> bool:
        self.modern, flags = packet.body[6] == 5, packet.body[7]
        code = fault.value if (fault := self._world.strikes("connack")) else 0
        if flags & 0x20 and "retain available" in self._limits:
            code = 0x9A
        elif flags & 0x18 and "maximum qos" in self._limits:
            code = 0x9B
        if code or self._world.on("broker lost"):
            connack = short_packet(packets.CONNACK, bytes((0, code, 0) if self.modern else (0, 1 + code % 5)))
            self._hang_up(connack * bool(code))
        return self.open

    def _publish(self, packet: Packet) -> bool:
        message, limits = packets.read_publish(packet, self.modern), self._limits if self.modern else {}
        offences = {
            "receive maximum": message.mid and self._unanswered >= limits.get("receive maximum", 0xFFFF),
            "maximum qos": message.mid,
            "retain available": packet.flags & 1,
            "maximum packet size": len(packet.whole) > limits.get("maximum packet size", 0),
        }
        if broken := [name for name in limits if offences.get(name)]:
            self._offend(broken[0])
        elif self._hangs_up_at(message.topic):
            self.close()
        elif message.mid and (fault := self._world.strikes("puback")):
            if not self.modern:
                self.close()
            elif self._send(self.near, short_packet(packets.PUBACK, message.mid + bytes((fault.value,)))):
                self._record.refused.append((message, fault.value))
            return False
        self._unanswered += bool(message.mid)
        return self.open

    def _subscribe(self, packet: Packet) -> bool:
        if self._hangs_up_at(packet.body[4 + self.modern : -1].decode()):
            self.close()
        elif fault := self._world.strikes("suback"):
            code = bytes((0, fault.value)) if self.modern else b"\x80"
            self._send(self.near, short_packet(packets.SUBACK, packet.body[:2] + code))
            return False
        return self.open

    def _hangs_up_at(self, topic: str) -> bool:
        return bool((fault := self._world.on("hangs up at")) and fault.value in topic)

    def _offend(self, limit: str) -> None:
        self._record.offences.append(f"{self._world.seconds:g} s: the gateway ignores the broker's {limit}")
        self.close()

    def _hang_up(self, last_words: bytes) -> None:
        self._send(self.near, last_words)
        self.close()

    def _send(self, sock: socket.socket, data: bytes) -> bool:
        """Send bytes, and say whether all of them went."""
        if not (fault := self._world.on("cut at a byte")):
            self._budget = None
        elif self._budget is None:
            self._budget = self._world.random.randrange(fault.value)
        with suppress(OSError):
            sock.sendall(data[: self._budget])
        if self._budget is not None:
            self._budget -= len(data)
            if self._budget < 0:
                self.close()
        return self.open


def _limits(world: World) -> dict[str, int]:
    return {name: fault.value for name in LIMITS if (fault := world.on(name))}

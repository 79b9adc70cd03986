"""Each parser as a function of bytes, which asserts that what comes out is safe for the rest of the gateway to use."""

import os
import socket
import struct
from binascii import crc32
from collections import deque
from dataclasses import astuple
from math import isfinite
from typing import cast

import orjson
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from tankfuse_core.link import messages, wire, xbee
from tankfuse_core.link.datagram import TAG_BYTES, Endpoint
from tankfuse_core.link.mac import datagram_mac
from tankfuse_core.link.rounds import Rounds, unpack_round
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_gateway.broker.pipeline import Incoming, Pipeline
from tankfuse_gateway.outputs.plc.server import Server
from tankfuse_gateway.outputs.sparkplug.host import PrimaryHost
from tankfuse_gateway.outputs.sparkplug.payload import is_set
from tankfuse_gateway.outputs.sparkplug.session import REBIRTH
from tankfuse_gateway.sources.modbus.exchange import Exchange, NoAnswer, Read
from tankfuse_gateway.sources.modbus.wire import Wire
from tankfuse_gateway.sources.payloads import PayloadReader
from tankfuse_gateway.sources.remote import parse_remote
from tankfuse_host.site.model import Bus, ExternalChannel

WALL = 1_800_000_000.0
PIECE = 61  # bytes in which a stream arrives, so that its frames are split
PROBES = (
    ExternalChannel("bare", "topic", None, "C", tank="t"),
    ExternalChannel("field", "topic", "t", "F", tank="t"),
    ExternalChannel("matched", "topic", "*.*", "C", tank="t", match=(("Id", "a1"), ("n", "1")), time_field="Time"),
    ExternalChannel("dated", "topic", "*.Temperature", "C", tank="t", time_field="Time"),
)


def pieces(data: bytes) -> deque[bytes]:
    return deque(data[at : at + PIECE] for at in range(0, len(data), PIECE))


def payload(data: bytes) -> None:
    """Each line is a message on a probe's topic."""
    for probe in PROBES:
        reader = PayloadReader(probe)
        for line in data.split(b"\n", 3):
            sample = reader.read(line, WALL)
            orjson.dumps([sample.fault, sample.silence, sample.dated, astuple(reader.identity)])
            assert sample.fault or sample.silence if sample.value is None else _is_celsius(sample.value)
            assert 0 <= sample.age <= WALL


def remote_figure(data: bytes) -> None:
    if figure := parse_remote(data):
        measured, estimate = figure[:2]
        assert isfinite(measured) and _is_celsius(estimate.celsius) and 0 <= estimate.variance < 1e8


class _Socket:
    """A socket that has these bytes to give, and takes whatever is sent."""

    def __init__(self, data: bytes) -> None:
        self.coming = pieces(data)

    def recv(self, size: int) -> bytes:
        if not self.coming:
            raise BlockingIOError
        return self.coming.popleft()

    def send(self, data: bytes) -> int:
        return len(data)


def mqtt_packets(data: bytes) -> None:
    for modern in (False, True):
        sock, inbox = _Socket(data), deque[Incoming]()
        pipeline = Pipeline(cast(socket.socket, sock), modern, 60, lambda: 0.0, inbox)
        while sock.coming and not pipeline.exchange():
            pass
        assert sum(len(topic.encode()) + len(body) for topic, body, _ in inbox) <= len(data)


def sparkplug_command(data: bytes) -> None:
    assert not is_set(data, REBIRTH) or REBIRTH.encode() in data


def sparkplug_state(data: bytes) -> None:
    host = PrimaryHost("scada")
    for line in data.split(b"\n", 3):
        host.hear(line)
        assert host.session is None or isfinite(host.session)


class _Line(Wire):
    """A Modbus line that answers each request with the next few pieces of these bytes, on a clock of its own."""

    def __init__(self, data: bytes) -> None:
        self.coming, self._due, self._time = pieces(data), 0, 0.0

    def now(self) -> float:
        return self._time

    def send(self, frame: bytes) -> None:
        self._due = 5

    def receive(self, seconds: float) -> bytes:
        if self._due and self.coming:
            self._due -= 1
            return self.coming.popleft()
        self._time += max(seconds, 0.0)
        return b""

    def close(self) -> None:
        self._due = 0


def modbus_replies(scheme: str, data: bytes) -> None:
    line = _Line(data)
    exchange = Exchange(Bus(scheme, "line"), line)
    while line.coming:
        for read in (Read(1, 4, 0, 2), Read(1, 4, 8, 2), Read(2, 3, 0, 1)):
            try:
                assert len(exchange.read(read)) == read.count
            except NoAnswer as error:
                assert str(error)


def modbus_rtu_reply(data: bytes) -> None:
    """The bytes as they are, and with a right CRC, which a fuzzer would seldom find."""
    modbus_replies("rtu", data)
    modbus_replies("rtu", data + FramerRTU.compute_CRC(data).to_bytes(2, "big"))


class _PlcServer(Server):
    """The PLC server without its socket and thread, with 200 registers."""

    def __init__(self) -> None:
        self._read = lambda address, count: [0] * count if address + count <= 200 else None
        self._framer = FramerSocket(DecodePDU(True))

    def reply(self, request: bytes) -> bytes:
        return self._framer.buildFrame(self._answer(request))


def plc_request(data: bytes) -> None:
    """A request's PDU, which the server has already found to be of 1 to 253 bytes."""
    if request := data[:253]:
        reply = _PlcServer().reply(request)
        assert reply[7] in (request[0], request[0] | 0x80) and int.from_bytes(reply[4:6]) == len(reply) - 6


def radio_frames(data: bytes) -> None:
    reader = xbee.FrameReader()
    assert all(0 < len(frame) <= xbee.MAX_FRAME for piece in pieces(data) for frame in reader.feed(piece))
    if whole := data[: xbee.MAX_FRAME]:  # garbage before a frame does not cost it
        assert reader.feed(xbee.frame(whole))[-1:] == [whole]


def wire_frames(data: bytes) -> None:
    reader = wire.WireReader()
    assert all(message for piece in pieces(data) for message in reader.feed(piece))
    if whole := data[: xbee.MAX_PAYLOAD]:
        assert reader.feed(wire.frame(whole))[-1:] == [whole]


def wifi_datagram(data: bytes) -> None:
    """The bytes as they are, and with a right MAC. Neither has the receiver's nonce, so no message comes out."""
    mac, here, there = datagram_mac(b"key"), bytes(4), b"peer"
    endpoint = Endpoint(mac, here, 0, os.urandom, lambda peer, reply: None)
    for datagram in (data, data + mac.digest(there + here + data)[:TAG_BYTES]):
        assert endpoint.receive(there, datagram) is None


def radio_message(data: bytes) -> None:
    """A message less its CRC, taken as far as a gateway takes a result, or a head a reading."""
    message = messages.Message(data + struct.pack("<H", crc32(data) & 0xFFFF))
    if message.kind == messages.RESULT:
        _, celsius, sigma, probes = unpack_round(message.tail)
        assert isfinite(celsius) and sigma >= 0 and all(_is_celsius(reading) for _, reading, _ in probes)
    elif message.kind in (messages.READING, messages.READINGS):
        rounds = Rounds(2, 0.5, 5.0)
        for select, reading in messages.readings_in(message) if message.kind == messages.READINGS else [(0, message)]:
            rounds.inbox.hear(select % 2, reading)
        try:
            unpack_round(rounds.close(5.0)[1])
        except ValueError as error:
            raise AssertionError("a reading has spoilt the head's round") from error


def _is_celsius(value: float) -> bool:
    return MIN_CELSIUS <= value <= MAX_CELSIUS

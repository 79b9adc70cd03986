"""What a real broker seldom shows: answers split at any byte, and a socket that is full."""

import socket
import time
from collections import deque

import pytest

from tankfuse_gateway.broker.pipeline import Pipeline


@pytest.fixture
def ends(stack):
    near, far = map(stack.enter_context, socket.socketpair())
    near.setblocking(False)
    return near, far


def test_answers_may_come_a_byte_at_a_time_and_a_disconnect_ends_it(ends):
    (near, far), inbox = ends, deque()
    pipeline = Pipeline(near, True, 1000, time.monotonic, inbox)
    wordy = bytes.fromhex("40 d001 0003 87 cb01 1f 00c8") + b"x" * 200  # with a reason string
    message = bytes.fromhex("33 0b 0002 c3a9 0007 02 0101 3432")  # retained, at QoS 1, with a property
    stream = bytes.fromhex("4002 0001  d000  4003 0002 10") + wordy + message + bytes.fromhex("9004 0104 00 fe")
    for byte in stream:
        far.send(bytes([byte]))
        assert pipeline.exchange() is None
    assert (pipeline.answers, pipeline.pongs) == ({1: 0, 2: 0x10, 3: 0x87, 260: 0xFE}, 1)
    assert list(inbox) == [("é", b"42", True)] and far.recv(99) == bytes.fromhex("4002 0007")
    far.send(bytes.fromhex("e001 8e"))
    assert pipeline.exchange() and pipeline.farewell == 0x8E


def test_what_the_socket_cannot_take_waits_and_goes_whole(ends):
    (near, far), payload = ends, bytes(range(256)) * 8192
    pipeline = Pipeline(near, False, 1000, time.monotonic, deque())
    assert pipeline.publish("é", payload, 1, True) == 1
    pipeline.flush()
    assert pipeline.want_write()
    expected, received = bytes.fromhex("33 86808001 0002 c3a9 0001") + payload, b""
    while len(received) < len(expected):
        received += far.recv(1 << 20)
        pipeline.flush()
    assert received == expected and pipeline.size("é", payload, 1) == len(expected)

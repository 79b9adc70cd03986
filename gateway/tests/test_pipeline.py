"""What a real broker seldom shows: answers split at any byte, and a socket that is full."""

import socket

import pytest

from tankfuse_gateway.pipeline import Pipeline


@pytest.fixture
def ends(stack):
    near, far = map(stack.enter_context, socket.socketpair())
    near.setblocking(False)
    return near, far


def test_answers_may_come_a_byte_at_a_time_and_a_disconnect_ends_it(ends):
    (near, far), answers = ends, {}
    pipeline = Pipeline(near, True, 1000, answers)
    wordy = bytes.fromhex("40 d001 0003 87 cb01 1f 00c8") + b"x" * 200  # with a reason string
    for byte in bytes.fromhex("4002 0001  d000  4003 0002 10") + wordy + bytes.fromhex("4002 0104"):
        far.send(bytes([byte]))
        assert pipeline.exchange()
    assert answers == {1: None, 2: None, 3: "Not authorized", 260: None}
    far.send(bytes.fromhex("e001 8e"))
    assert not pipeline.exchange()


def test_what_the_socket_cannot_take_waits_and_goes_whole(ends):
    (near, far), payload = ends, bytes(range(256)) * 8192
    pipeline = Pipeline(near, False, 1000, {})
    assert pipeline.publish("é", payload, 1, True) == 1
    pipeline.flush()
    assert pipeline.want_write()
    expected, received = bytes.fromhex("33 86808001 0002 c3a9 0001") + payload, b""
    while len(received) < len(expected):
        received += far.recv(1 << 20)
        pipeline.flush()
    assert received == expected

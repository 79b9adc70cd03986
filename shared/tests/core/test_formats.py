import struct
from contextlib import suppress

import pytest
from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
from digi.xbee.packets.common import ATCommPacket, ReceivePacket, TransmitPacket
from hypothesis import given
from hypothesis import strategies as st

from tankfuse_core import status
from tankfuse_core.link import messages, wire, xbee
from tankfuse_core.link.messages import Message, encode
from tankfuse_core.link.rounds import Rounds, unpack_round
from tankfuse_core.probe.reading import Reading, faulty, reading_fields

ADDRESS = bytes.fromhex("0013A200417E7D11")  # with every byte that needs escaping
payloads = st.binary(min_size=1, max_size=66) | st.lists(
    st.sampled_from(b"\x7e\x7d\x11\x13\x5e\x5d\x31"), min_size=1, max_size=66
).map(bytes)


@given(payloads)
def test_our_transmit_frame_is_digis(payload):
    theirs = TransmitPacket(
        7, XBee64BitAddress(bytearray(ADDRESS)), XBee16BitAddress.UNKNOWN_ADDRESS, 0, 0, bytearray(payload)
    )
    assert xbee.transmit(7, ADDRESS, payload) == theirs.output(escaped=True)


def test_our_at_command_is_digis():
    assert xbee.at_command(0x11, b"ID", b"\x7e") == ATCommPacket(0x11, "ID", bytearray(b"\x7e")).output(escaped=True)


@given(payloads, st.binary(max_size=80), st.integers(1, 30))
def test_digis_frame_is_read_after_any_garbage_and_in_any_pieces(payload, garbage, size):
    packet = ReceivePacket(
        XBee64BitAddress(bytearray(ADDRESS)), XBee16BitAddress(bytearray(b"\x12\x34")), 1, bytearray(payload)
    )
    stream, reader = garbage + bytes(packet.output(escaped=True)), xbee.FrameReader()
    frames = [frame for at in range(0, len(stream), size) for frame in reader.feed(stream[at : at + size])]
    assert xbee.received(frames[-1]) == (ADDRESS, payload)


@given(payloads, st.binary(max_size=80), st.integers(1, 30))
def test_a_wire_frame_is_read_after_any_garbage_and_in_any_pieces(payload, garbage, size):
    stream, reader = garbage + wire.frame(payload), wire.WireReader()
    assert [frame for at in range(0, len(stream), size) for frame in reader.feed(stream[at : at + size])] == [payload]


@pytest.mark.parametrize("reader", [xbee.FrameReader(), wire.WireReader()])
def test_an_endless_frame_is_refused_and_not_kept(reader):
    assert reader.feed(b"\x7e\xff\xff") == []
    assert [frame for _ in range(100) for frame in reader.feed(b"x" * 100)] == []
    assert reader.garbled and len(reader._partial or b"") < 1000


def test_version_1_of_a_reading_keeps_its_bytes():
    fields = (0x0102, 3, status.OK, 0, 42000, 0.25, 42.0, 0.5)
    assert encode(messages.READING, fields)[:-2].hex() == "010102010300000010a400000000803e000028420000003f"
    assert Message(encode(messages.READING, fields)).fields == fields


def test_every_single_bit_error_in_a_message_is_caught():
    good = encode(messages.READING, (1, 2, 0, 0, 42000, 0.25, 42.0, 0.5))
    for bit in range(8 * len(good)):
        with pytest.raises(ValueError):
            Message((int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)))


def test_the_largest_result_fits_one_encrypted_frame():
    rounds = Rounds(16, 0.5, 5.0)
    for index in range(16):
        rounds.inbox.put(
            index, faulty(status.OPEN) if index == 3 else Reading(status.OK, 849.999, 0.01, 850.0, 0.01), False
        )
    payload = encode(messages.RESULT, (1, 2, 3, 4), rounds.close(5.0)[1])
    tank_status, celsius, _, probes = unpack_round(Message(payload).tail)
    assert len(payload) <= xbee.MAX_PAYLOAD
    assert (tank_status, celsius, probes[0], probes[3]) == (
        status.DEGRADED,
        849.999,
        (status.OK, 849.999, 0),
        (status.FAULT, 0.0, status.OPEN),
    )


def test_repeats_and_stragglers_are_dropped_but_a_restart_and_a_wrap_are_not():
    rounds, taken = Rounds(1, 0.5, 5.0), []
    for boot, seq in [(1, 65534), (1, 65534), (1, 65533), (1, 65535), (1, 0), (2, 0), (2, 1)]:
        rounds.inbox.hear(
            0, Message(encode(messages.READING, reading_fields(boot, seq, Reading(0, 42.0, 0.01, 42.0, 0.01))))
        )
        taken.append(rounds.inbox.readings[0] is not None)
        rounds.close(5.0)
    assert taken == [True, False, False, True, True, True, True]


@given(st.lists(st.binary(min_size=22, max_size=22), max_size=30))
def test_no_reading_however_absurd_breaks_a_round(bodies):
    rounds = Rounds(2, 0.5, 5.0)
    for at, body in enumerate(bodies):
        boot, seq, state, *rest = struct.unpack(messages.LAYOUTS[messages.READING], body)
        rest[1] %= 900000
        rounds.inbox.hear(at % 2, Message(encode(messages.READING, (boot, seq, state % 8, *rest))))
        tank_status, celsius, sigma, _ = unpack_round(rounds.close(5.0)[1])
        assert tank_status == status.STALE or (-200 <= celsius < 2000 and sigma >= 0)


@given(st.binary(max_size=70))
def test_any_bytes_are_a_round_or_a_value_error(data):
    with suppress(ValueError):
        assert len(unpack_round(data)[3]) == (len(data) - 5) // 3

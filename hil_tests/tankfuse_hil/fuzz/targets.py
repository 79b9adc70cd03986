"""The table of fuzz targets."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from tankfuse_core.link import messages, wire, xbee
from tankfuse_gateway.outputs.sparkplug.payload import BOOLEAN, DOUBLE, Metric, encode
from tankfuse_gateway.outputs.sparkplug.session import REBIRTH
from tankfuse_hil.fuzz import parsers, state


@dataclass(frozen=True)
class Target:
    """A parser to fuzz. `errors` are those by which it refuses an input; any other is a fault."""

    name: str
    parse: Callable[[bytes], object]
    seeds: tuple[bytes, ...]
    errors: tuple[type[Exception], ...] = ()
    stride: int = 1  # bytes between those that the ordinary test damages, for a target that is slow

    def run(self, data: bytes) -> None:
        with suppress(*self.errors):
            self.parse(data)


def _hex(*seeds: str) -> tuple[bytes, ...]:
    return tuple(map(bytes.fromhex, seeds))


PAYLOADS = (
    "107,6 ℉".encode(),
    rb'{"t": "42 \n5", "note": "a \" \ud83c", "id": "v\u00e4t", "h": nan}',
    b'{"t":42,"unit":"C","last_seen":1799999990000}\n{"t":1e1,"last_seen":"2027-01-15T09:00:00.5+02:00"}',
    b'{"Time":"2027-01-15T07:59:00Z","a":{"Id":"A1","Temperature":107.6},"TempUnit":"F"}',
    b'[{"n":1,"Id":"a1","Time":"1799999000","temp_c":[4]}]',
)
FIGURES = (
    b'{"time":"2027-01-15T08:00:00.250Z","celsius":42.1,"sigma":0.05,"status":"ok","disputed":true}',
    b'{"time":"2027-01-15T08:00:00","status":"stale","test":true,"late":false}',
)
PACKETS = _hex(
    "4002 0001 d000 4003 0002 10 9004 0104 00 fe e001 8e", "33 0b 0002 c3a9 0007 02 0101 3432 3004 0001 61 00"
)
COMMANDS = (encode(1.0, 0, [Metric("a", DOUBLE, 1.5, 1.0, "K"), Metric(REBIRTH, BOOLEAN, True, 1.0)], birth=True),)
STATES = (b'{"online":true,"timestamp":1800000000000}\n{"online":false,"timestamp":1.8e12}',)
TCP_REPLIES = _hex("0001 0000 0007 01 04 04 01a4 01a5", "0001 0000 0003 01 84 02 0002 0000 0003 01 84 0b")
RESULT = messages.encode(messages.RESULT, (1, 2, 30, 4), bytes.fromhex("662a 50b103 50b103 0400c0"))
MESSAGES = (
    RESULT,
    messages.encode(messages.READING, (1, 2, 0, 0, 42000, 0.01, 42.0, 0.005)),
    messages.encode(messages.READINGS, (1, 2), bytes.fromhex("050000 10a40000 0ad7233c 160601 00000000 00000000")),
    messages.encode(messages.CONVERTER, (5,), messages.encode(messages.GET_CALIBRATION)),
)

REQUESTS = (
    b'{"maintain":["t/p"],"seconds":60,"extend":false,"replaced":true,"name":"a","note":"b"}\n{"report":"gateway"}',
    b'{"alarms":0,"ack":"all","shelve":"reload","seconds":1e3,"settle":"x"}',
    b'{"calibration":"t/p","correction":{"gain":1.01,"day":9},"entries":[{"date":"2027","kind":"k","number":"1"}]}',
)
STATE_FILES = {
    "maintenance.json": b'{"version":1,"spells":[["t/p",1e9,9e9]],"clocks":[1e9,5]}',
    "calibrations.json": b'{"version":1,"corrections":{"t/p":{"offset":1,"day":9,"serial":"a"}},"entries":{"t/p":[]}}',
    "alarms.json": b'{"version":1,"actions":1,"shelves":{"t/high":9e9},"alarms":{"t/high":'
    b'{"source":"t","message":"m","since":"s","state":"shelved","worst":4.5}}}',
    "sources.json": b'{"version":1,"sources":{"u":["a"],"u/p":["a"]}}',
}

TARGETS = (
    Target("control", state.control_requests, REQUESTS, stride=23),
    *(Target(name, partial(state.state_file, name), (seed,), stride=23) for name, seed in STATE_FILES.items()),
    Target("payload", parsers.payload, PAYLOADS),
    Target("remote", parsers.remote_figure, FIGURES, (ValueError,)),
    Target("mqtt", parsers.mqtt_packets, PACKETS),
    Target("sparkplug-command", parsers.sparkplug_command, COMMANDS),
    Target("sparkplug-state", parsers.sparkplug_state, STATES),
    Target("modbus-rtu", parsers.modbus_rtu_reply, _hex("01 04 04 01a4 01a5", "01 84 02", "00 02 03 02 01a4")),
    Target("modbus-tcp", partial(parsers.modbus_replies, "tcp"), TCP_REPLIES),
    Target("plc", parsers.plc_request, _hex("03 0064 0010", "04 00c0 007d", "06 0000 0001")),
    Target("radio-frames", parsers.radio_frames, (xbee.transmit(1, b"\x7e\x7d\x11\x13abcd", RESULT),)),
    Target("wire-frames", parsers.wire_frames, (wire.frame(b"\x7e\x7d" + RESULT),)),
    Target("wifi-datagram", parsers.wifi_datagram, (b"\1" + bytes(24) + b"\xff" * 4 + RESULT,)),
    Target("radio-message", parsers.radio_message, tuple(message[:-2] for message in MESSAGES), (ValueError,)),
)

"""Whatever reaches a board, by radio, console or flash, it answers or ignores, and keeps running."""

import json
import random
from binascii import crc32

import serial
from hypothesis import given
from hypothesis import strategies as st

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_core.probe.rtd import Curve
from tankfuse_firmware import calibrations, storage
from tankfuse_firmware.control import Control, Firmware

GOOD = {"version": 1, "r0": 100.1, "a": 3.9e-3, "b": -6e-7, "c": -4e-12, "day": 20000, "uncertainty": 0.02}
PROBE = {"rtd": "pt100", "cs": 5}
values = st.none() | st.floats() | st.integers() | st.text(max_size=3) | st.just([])


@given(st.sampled_from(list(GOOD)), values)
def test_any_calibration_file_gives_a_platinum_curve(tmp_path, monkeypatch, key, value):
    monkeypatch.chdir(tmp_path)
    storage.write(calibrations.FIRST, json.dumps(GOOD | {key: value}).encode())
    assert 25 < Curve(*calibrations.load_calibrations([PROBE])[0][:4]).celsius(116.31) < 62


@given(st.recursive(values, lambda inner: st.lists(inner, max_size=8) | st.dictionaries(st.just("a"), inner)))
def test_any_book_of_calibrations_gives_a_platinum_curve(tmp_path, monkeypatch, book):
    monkeypatch.chdir(tmp_path)
    storage.write(calibrations.BOOK, json.dumps({"version": 1, "probes": book}).encode())
    assert 25 < Curve(*calibrations.load_calibrations([PROBE | {"id": "a"}])[0][:4]).celsius(116.31) < 62


@given(
    st.binary(max_size=54)
    | st.dictionaries(st.sampled_from(["version", "links"]), values).map(lambda d: json.dumps(d).encode())
)
def test_settings_that_are_not_whole_are_refused_and_not_saved(tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    reply = Control([], Firmware("", False)).answer(
        Message(encode(messages.SETTINGS, (crc32(data), len(data), 0), data)), False
    )
    assert Message(reply).fields[2] == messages.REFUSED and not storage.read(storage.OFFERED)


def test_random_messages_and_console_noise_restart_no_board(make_plant):
    plant, rng = make_plant(probes=1, consoles=True).start(), random.Random(3)
    radios = list(plant.bench.radios.values())
    with serial.Serial(str(plant.boards["t/p1"].console)) as console:
        for _ in range(150):
            for _ in range(10):
                kind = rng.choice([k for k in range(256) if k & 31 != messages.HEALTH])  # that one earns new settings
                body = bytes((1, kind)) + rng.randbytes(rng.choice([0, 2, 9, 22, 35, 60]))
                sender, receiver = rng.sample(radios, 2)
                plant.mesh.send(sender, receiver.address, body + (crc32(body) & 0xFFFF).to_bytes(2, "little"))
            console.write(bytes(rng.choices(b"@@0123456789abcdefg\n\xff", k=30)))
            plant.run(5)
    plant.run(100)
    assert [board.boots for board in plant.boards.values()] == [1, 2]  # opening its port restarted the node
    assert plant.last("tanks/t")["status"] == "ok"

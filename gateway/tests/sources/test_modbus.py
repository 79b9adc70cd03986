"""Modbus faults, with a real server behind a line that can hold its replies back."""

import socket
import struct
import threading
import time
from contextlib import closing, suppress

import pytest
import serial

from tankfuse_gateway.sources.modbus.line import Line, poll_once
from tankfuse_gateway.sources.modbus.source import instruments_by_bus
from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.bench.site import p53, write_site


class Converter(threading.Thread):
    """From rtu+tcp to a serial line, with each reply held back for the next of `delays`."""

    def __init__(self, port, delays):
        super().__init__(daemon=True)
        self._port, self._delays, self._server = port, delays, socket.create_server(("127.0.0.1", 0))
        self.url = f"rtu+tcp://127.0.0.1:{self._server.getsockname()[1]}?timeout=0.2"
        self.start()

    def run(self):
        with suppress(OSError), serial.Serial(str(self._port), timeout=2) as line:
            while near := self._server.accept()[0]:
                with near, suppress(OSError):
                    while request := near.recv(8):
                        line.write(request)
                        reply = line.read(3)
                        reply += line.read(2 + (0 if reply[1] & 0x80 else reply[2]))
                        time.sleep(next(self._delays, 0))
                        near.sendall(reply)

    def close(self):
        self._server.close()


def analysers(folder, **tanks):
    content = {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1:1"}}
    site = write_site(folder, content | {"tanks": {name: {"analysers": {"a": a}} for name, a in tanks.items()}})
    return next(iter(instruments_by_bus(site).items()))


def at_register(url, register, **module):
    loop = {"channel": 1, "range": [0, 100]}
    return {"modbus": url, "module": {"register": register, "scale": 0.001} | module, "temperature": loop}


@pytest.fixture
def behind_converter(tmp_path, stack):
    modules = stack.enter_context(closing(InputModules(link=tmp_path / "rs485")))
    modules.registers[1][:2] = 8800, 15200
    return lambda *delays: stack.enter_context(closing(Converter(tmp_path / "rs485", iter(delays)))).url


def test_a_late_reply_is_never_the_other_tanks_temperature(tmp_path, behind_converter):
    url, samples = behind_converter(0, 0.3, 0, 0.5, 0, 0, 0.7), []
    line = Line(*analysers(tmp_path, cool=at_register(url, 0), hot=at_register(url, 1)), samples.extend)
    for _ in range(14):
        line.ask()
        line.idle.wait(30)
    line.stop()
    assert {(s.analyser.tank, round(s.values["temperature"])) for s in samples if s.values} == {
        ("cool", 30),
        ("hot", 70),
    }
    assert any(sample.silence for sample in samples) and samples[-1].values


def test_a_slow_unit_is_told_from_a_dead_one(tmp_path, behind_converter):
    (sample,) = poll_once(*analysers(tmp_path, t=at_register(behind_converter(0.6), 0)))
    assert "takes 0." in sample.silence and "timeout=1." in sample.silence and "wires" not in sample.silence


@pytest.mark.parametrize(
    ("order", "word_order", "byte_order"), [("BADC", "big", "little"), ("DCBA", "little", "little")]
)
def test_swapped_bytes_are_read_and_the_right_order_is_suggested(tmp_path, modules, order, word_order, byte_order):
    packed = struct.pack(">f", 10.72)
    modules.registers[1][:2] = struct.unpack(">2H", bytes(packed["ABCD".index(letter)] for letter in order))
    plain = {"type": "float32", "scale": 1}
    right = plain | {"word_order": word_order, "byte_order": byte_order}
    wrong, read = poll_once(
        *analysers(tmp_path, a=at_register(modules.url, 0, **plain), b=at_register(modules.url, 0, **right))
    )
    assert f'word_order = "{word_order}" and byte_order = "{byte_order}"' in wrong.faults["temperature"]
    assert read.values["temperature"] == pytest.approx(42)


def test_a_module_that_comes_back_in_the_wrong_mode_is_a_fault_until_it_is_put_right(tmp_path, modules):
    samples = []
    line = Line(*analysers(tmp_path, t=p53(modules.url + "?timeout=0.2")), samples.extend)

    def poll():
        line.ask()
        line.idle.wait(30)
        return samples[-1]

    assert poll().values["temperature"] == pytest.approx(42, abs=0.05)
    modules.dead = {1}
    assert poll().silence
    modules.dead, modules.modes[1][0], modules.registers[1][0] = set(), 3, 0
    assert "4-20 mA mode" in poll().faults["temperature"] and list(samples[-1].values) == ["ph"]
    modules.modes[1][0] = 2
    assert "broken" in poll().faults["temperature"]
    line.stop()


def test_a_module_that_refuses_one_analysers_registers_still_gives_the_others(tmp_path, modules):
    good, bad = poll_once(*analysers(tmp_path, a=at_register(modules.url, 0), b=at_register(modules.url, 100)))
    assert good.values and "refuses the read" in bad.silence

"""Modbus faults, with a real server behind a line that can hold its replies back."""

import socket
import struct
import threading
import time
from contextlib import closing, suppress

import pytest
import serial
from pymodbus.framer import FramerRTU

from tankfuse_gateway.sources.modbus.line import Line, poll_once
from tankfuse_gateway.sources.modbus.source import instruments_by_bus
from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.bench.site import p53, write_site


class Converter(threading.Thread):
    """From a socket to a server's, or to a serial line. `tamper` gives what is sent back in place of each reply."""

    def __init__(self, ask, scheme, tamper):
        super().__init__(daemon=True)
        self._ask, self.tamper, self._server = ask, tamper, socket.create_server(("127.0.0.1", 0))
        self.url = f"{scheme}://127.0.0.1:{self._server.getsockname()[1]}?timeout=0.2"
        self.connections = 0
        self.start()

    def run(self):
        with suppress(OSError):
            while near := self._server.accept()[0]:
                self.connections += 1
                with near, suppress(OSError):
                    while request := near.recv(8 if self.url.startswith("rtu") else 12):
                        near.sendall(self.tamper(self._ask(request)))

    def close(self):
        self._server.close()


def delaying(*delays):
    delays = iter(delays)
    return lambda reply: time.sleep(next(delays, 0)) or reply


def exception(reply, code):
    """In place of a reply on TCP."""
    return reply[:4] + bytes((0, 3, reply[6], reply[7] | 0x80, code))


def values(readings):
    return {its.channel.quantity: its.value for its in readings if its.value is not None}


def faults(readings):
    return {its.channel.quantity: its.fault for its in readings if its.fault}


def silence(readings):
    return readings[0].silence


def poll(line, times=1):
    for _ in range(times):
        line.ask()
        line.idle.wait(30)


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
    line = stack.enter_context(serial.Serial(str(tmp_path / "rs485"), timeout=2))

    def ask(request):
        line.write(request)
        reply = line.read(3)
        return reply + line.read(2 + (0 if reply[1] & 0x80 else reply[2]))

    return lambda tamper: stack.enter_context(closing(Converter(ask, "rtu+tcp", tamper))).url


@pytest.fixture
def converter(modules, stack):
    far = stack.enter_context(socket.create_connection(("127.0.0.1", int(modules.url.rpartition(":")[2]))))
    return stack.enter_context(closing(Converter(lambda r: far.sendall(r) or far.recv(300), "tcp", lambda r: r)))


@pytest.fixture
def start(tmp_path, stack):
    def line_of(**tanks):
        samples = []
        line = Line(*analysers(tmp_path, **tanks), samples.extend)
        stack.callback(line.stop)
        return line, samples

    return line_of


@pytest.mark.parametrize("code", [2, 6])
def test_after_one_exception_a_repeated_reply_is_never_the_other_tanks_temperature(behind_converter, start, code):
    replies = []

    def tamper(reply):
        """The reply before comes again, ahead of the true one."""
        replies.append(reply)
        if len(replies) == 2:
            refusal = bytes((reply[0], reply[1] | 0x80, code))
            return refusal + FramerRTU.compute_CRC(refusal).to_bytes(2, "big")
        return b"".join(replies[-2:]) if len(replies) > 4 else reply

    url = behind_converter(tamper)
    line, samples = start(cool=at_register(url, 0), hot=at_register(url, 1))
    poll(line, 8)
    read = {(s[0].channel.tank, round(values(s)["temperature"])) for s in samples if values(s)}
    assert read == {("cool", 30), ("hot", 70)} and values(samples[-1]) and values(samples[-2])


def test_a_read_that_must_wait_for_a_look_alike_costs_no_other_its_value(behind_converter, start):
    replies = []

    def tamper(reply):
        """It gives only one register at a time, and loses one reply."""
        refusal = bytes((reply[0], reply[1] | 0x80, 2))
        replies.append(reply if reply[2] == 2 else refusal + FramerRTU.compute_CRC(refusal).to_bytes(2, "big"))
        return b"" if len(replies) == 2 else replies[-1]

    url = behind_converter(tamper)
    line, samples = start(cool=at_register(url, 0), hot=at_register(url, 1))
    poll(line, 2)
    cool, hot = samples[2:]
    assert round(values(cool)["temperature"]) == 30 and "earlier request" in silence(hot) and not line.dead_units()


def test_a_connection_that_goes_deaf_is_opened_afresh(converter, start):
    line, samples = start(t=at_register(converter.url, 0))
    poll(line)
    converter.tamper = lambda reply: reply if converter.connections > 1 else b""
    poll(line, 4)
    assert [bool(values(sample)) for sample in samples] == [True, False, False, False, True]


@pytest.mark.parametrize("code", [2, 5, 6, 10, 11, 99])
def test_no_exception_hides_the_mode_in_which_a_module_comes_up(converter, modules, start, code):
    line, samples = start(t=p53(converter.url))
    converter.tamper = lambda reply: exception(reply, code)
    poll(line, 2)
    assert f"exception {code}" in silence(samples[-1])
    modules.modes[1][0], modules.registers[1][0] = 3, 0
    converter.tamper = lambda reply: exception(reply, code) if reply[7] == 3 else reply
    poll(line)
    converter.tamper = lambda reply: reply
    poll(line)
    assert not any("temperature" in values(sample) for sample in samples)
    assert "4-20 mA mode" in faults(samples[-1])["temperature"] and "ph" in values(samples[-1])


def test_a_converters_word_that_a_unit_is_dead_counts_as_silence(converter, start):
    asked = []

    def tamper(reply):
        asked.append(reply[6])
        return time.sleep(0.1) or exception(reply, 11) if reply[6] == 1 else reply

    converter.tamper = tamper
    dead = {f"t{register}": at_register(converter.url, register) for register in range(8)}
    line, samples = start(**dead, healthy=at_register(converter.url, 0) | {"unit": 2})
    poll(line, 2)
    assert asked.count(1) == 2 and sum(bool(values(sample)) for sample in samples) == 2
    assert [(unit.number, "exception 11" in outage.cause) for unit, outage in line.dead_units()] == [(1, True)]


def test_a_late_reply_is_never_the_other_tanks_temperature(tmp_path, behind_converter):
    url, samples = behind_converter(delaying(0, 0.3, 0, 0.5, 0, 0, 0.7)), []
    line = Line(*analysers(tmp_path, cool=at_register(url, 0), hot=at_register(url, 1)), samples.extend)
    poll(line, 14)
    line.stop()
    assert {(s[0].channel.tank, round(values(s)["temperature"])) for s in samples if values(s)} == {
        ("cool", 30),
        ("hot", 70),
    }
    assert any(silence(sample) for sample in samples) and values(samples[-1])


def test_a_slow_unit_is_told_from_a_dead_one(tmp_path, behind_converter):
    (sample,) = poll_once(*analysers(tmp_path, t=at_register(behind_converter(delaying(0.6)), 0)))
    assert "takes 0." in silence(sample) and "timeout=1." in silence(sample) and "wires" not in silence(sample)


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
    assert f'word_order = "{word_order}" and byte_order = "{byte_order}"' in faults(wrong)["temperature"]
    assert values(read)["temperature"] == pytest.approx(42)


def test_a_module_that_comes_back_in_the_wrong_mode_is_a_fault_until_it_is_put_right(tmp_path, modules):
    samples = []
    line = Line(*analysers(tmp_path, t=p53(modules.url + "?timeout=0.2")), samples.extend)

    def latest():
        poll(line)
        return samples[-1]

    assert values(latest())["temperature"] == pytest.approx(42, abs=0.05)
    modules.dead = {1}
    assert silence(latest())
    modules.dead, modules.modes[1][0], modules.registers[1][0] = set(), 3, 0
    assert "4-20 mA mode" in faults(latest())["temperature"] and list(values(samples[-1])) == ["ph"]
    modules.modes[1][0] = 2
    assert "broken" in faults(latest())["temperature"]
    line.stop()


def test_a_module_that_refuses_one_analysers_registers_still_gives_the_others(tmp_path, modules):
    good, bad = poll_once(*analysers(tmp_path, a=at_register(modules.url, 0), b=at_register(modules.url, 100)))
    assert values(good) and "refuses the read" in silence(bad)


def test_a_unit_that_answers_each_poll_with_its_reply_to_the_one_before_gives_no_value(tmp_path, stack):
    server, period, samples = stack.enter_context(socket.create_server(("127.0.0.1", 0))), 1.0, []

    def answer_late():
        with suppress(OSError):
            while near := server.accept()[0]:
                with near:
                    while near.recv(8):
                        reply = bytes((1, 4, 2)) + struct.pack(">H", 8800)
                        reply += FramerRTU.compute_CRC(reply).to_bytes(2, "big")
                        threading.Timer(period + 0.05, send, (near, reply)).start()

    def send(near, reply):
        with suppress(OSError):
            near.sendall(reply)

    threading.Thread(target=answer_late, daemon=True).start()
    url = f"rtu+tcp://127.0.0.1:{server.getsockname()[1]}?timeout=0.2"
    line, start = Line(*analysers(tmp_path, t=at_register(url, 0)), samples.extend), time.monotonic()
    for count in range(8):
        time.sleep(max(start + count * period - time.monotonic(), 0))
        poll(line)
    line.stop()
    assert len(samples) == 8 and not any(values(sample) for sample in samples)

"""What `doctor` suggests for probes and devices that a plant already has."""

import json
import re
import socketserver
import struct
import threading
import time
from contextlib import closing

import paho.mqtt.publish
import pytest

from tankfuse_deploy.doctor.instruments import check_instruments
from tankfuse_gateway.service import Gateway
from tankfuse_hil.bench.site import write_site


def findings(site, seconds=None):
    return {
        subject.split(" (")[0]: (passed, words) for subject, passed, words in check_instruments(site, None, seconds)
    }


def test_it_suggests_faults_and_scale_and_checks_a_tanks_signals(tmp_path, broker):
    said = {"open": "327.67", "gone": "-99.5", "tenths": "420", "hundredths": "4210", "warm": "42", "hot": "420.5"}
    probes = {name: {"topic": name, "place": {"height": 1 + at}} for at, name in enumerate(said)}
    probes["shelly"] = {"topic": "shelly", "field": "tC", "place": {"height": 8}}
    said |= {"shelly": json.dumps({"id": 100, "tC": 42.0, "tF": 107.6}), "level": "350", "running": "off", "sp": "x"}
    paho.mqtt.publish.multiple([(*pair, 1, True) for pair in said.items()], "127.0.0.1", broker.port)
    tank = {"depth": 9, "probes": probes, "level": {"topic": "level"}, "running": {"topic": "running"}}
    content = {"site": {"name": "s"}, "mqtt": {"url": f"mqtt://{broker.address}"}}
    found = findings(write_site(tmp_path, content | {"tanks": {"t": tank | {"setpoint": {"topic": "sp"}}}}), 0.5)
    advice = {name: re.findall(r"faults = \S+|scale = \S+", found[f"probe t/{name}"][1]) for name in probes}
    assert {name: keys for name, keys in advice.items() if keys} == {
        "open": ["faults = [327.67]"],
        "gone": ["faults = [-99.5]"],
        "tenths": ["scale = 0.1"],
        "hundredths": ["scale = 0.01"],
    }
    assert re.findall(r'field = "(\w+)"', found["topic shelly"][1]) == ["tC"]
    assert found["running signal of t"] == (True, "not running")
    assert (found["level of t"][0], found["setpoint of t"][0]) == (False, False) and "scale" in found["level of t"][1]


class SmallDevice(socketserver.BaseRequestHandler):
    """Modbus TCP, with 420 in every register. It ignores a long read, and one that comes too soon."""

    def handle(self):
        device = self.server
        while len(request := self.request.recv(12)) == 12:
            transaction, _, _, unit, function, _, count = struct.unpack(">HHHBBHH", request)
            if count <= device.longest and time.monotonic() - device.answered >= device.rest:
                device.answered = time.monotonic()
                head = struct.pack(">HHHBBB", transaction, 0, 3 + 2 * count, unit, function, 2 * count)
                self.request.sendall(head + struct.pack(">H", 420) * count)


@pytest.mark.parametrize(
    ("longest", "rest", "addresses", "needed"),
    [
        (8, 0.0, (0, 7, 12), {"max_registers"}),
        (125, 0.04, (0, 300), {"pause"}),
        (4, 0.04, (0, 6), {"max_registers", "pause"}),
    ],
)
def test_it_finds_what_a_small_device_needs_and_the_gateway_then_reads_it(
    tmp_path, broker, stack, until, monkeypatch, longest, rest, addresses, needed
):
    monkeypatch.setattr("tankfuse_deploy.doctor.small_devices.PAUSES", (0.02, 0.05, 0.1))
    device = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), SmallDevice))
    device.longest, device.rest, device.answered, device.daemon_threads = longest, rest, 0.0, True
    threading.Thread(target=device.serve_forever, args=(0.02,), daemon=True).start()
    stack.callback(device.shutdown)

    def site(options=""):
        url = f"tcp://127.0.0.1:{device.server_address[1]}?timeout=0.1{options}"
        probes = {f"p{at}": {"modbus": url, "register": {"address": at, "scale": 0.1}} for at in addresses}
        content = {"site": {"name": "s", "period": 0.5}, "mqtt": {"url": f"mqtt://{broker.address}"}}
        return write_site(tmp_path, content | {"tanks": {"t": {"probes": probes}}})

    passed, words = findings(site())["probe t/p0"]
    options = re.search(r"add (\S+) to", words)[1]
    assert not passed and set(re.findall(r"(\w+)=", options)) == needed
    gateway = stack.enter_context(closing(Gateway(site("&" + options), tmp_path / "state")))
    until(
        lambda: (
            gateway.step(0.05) or {its["reading"] for its in gateway.outputs.live("tanks/t")["probes"].values()} == {42}
        )
    )

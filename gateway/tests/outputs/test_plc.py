import math
import re
import socket
import struct
import subprocess

import pytest

from tankfuse_gateway.outputs.plc.output import Plc


@pytest.fixture
def plant(make_plant, modules):
    def edit(content):
        content["plc"] = {"listen": "127.0.0.1:0"}
        content["tanks"]["t"] |= {"slot": 3, "alarm": {"high": 41}}

    plant = make_plant(modules=modules, edit=edit).start()
    plant.run(100)
    plant.port = int(plant.bench.gateway.part(Plc).listener.bound.split(":")[1])
    return plant


@pytest.fixture
def mbpoll(plant, need):
    def run(address, count=1, kind="4", *write):
        options = ["-0", "-1", "-B", "-a", "77", "-p", str(plant.port), "-r", str(address), "-t", kind]
        command = [need("mbpoll"), *options, *([] if write else ["-c", str(count)]), "127.0.0.1", *write]
        plant.bench.gateway.step(0)
        done = subprocess.run(command, capture_output=True, text=True)
        return (
            done.stderr
            if done.returncode
            else [float(value) for value in re.findall(r"(?m)^\[\d+\]:\s+(\S+)", done.stdout)]
        )

    return run


def test_mbpoll_reads_the_map_and_can_write_nothing(plant, mbpoll, tankfuse):
    for kind in ("3:float", "4:float"):
        assert mbpoll(300, 1, kind) + mbpoll(0, 1, kind) + mbpoll(325, 1, kind) == pytest.approx([42] * 3, abs=0.1)
    tenths, sigma, status, age, beat, flags = mbpoll(302, 6)
    assert (tenths, status, flags) == (420, 0, 1) and 0 < sigma < 100 and age <= 5
    assert mbpoll(310, 1, "4:float") == pytest.approx([1.6], abs=0.01) and mbpoll(306) == [beat]
    plant.converters["t/p2"].wiring = "open"
    plant.run(10)
    assert (
        mbpoll(304, 4)[::3] == [1, 9] == [mbpoll(4)[0], mbpoll(7)[0]] and mbpoll(306) != [beat] and mbpoll(328) == [6]
    )
    assert "Illegal function" in mbpoll(302, 1, "4", "7") and "Illegal data address" in mbpoll(100)
    rows = tankfuse("check", "site.toml", "--registers").stdout.splitlines()
    assert rows[0] == "address,type,source,holds" and '325,float32,t/p2,"°C, or NaN"' in rows


@pytest.mark.parametrize("cause", ["dead boards", "test codes", "a stalled loop"])
def test_a_figure_that_is_not_live_reads_nan_and_status_2(plant, modules, cause):
    gateway = plant.bench.gateway
    if cause == "dead boards":
        modules.set_milliamps(1, 1, 0)
        for board in plant.boards.values():
            board.power_off()
        plant.run(20)
    elif cause == "test codes":
        gateway.journal.emit("tanks/t", plant.bench.now(), {"celsius": 9.0, "sigma": 0.1, "status": "ok", "test": True})
    else:
        gateway.outputs.stepped -= 6
    gateway.journal.emit("tanks/t", plant.bench.now(), {"celsius": 9.0, "sigma": 0.1, "status": "ok", "late": True})
    with socket.create_connection(("127.0.0.1", plant.port)) as client:
        client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 300, 5))
        celsius, *rest = struct.unpack(">fhHH", client.recv(99)[9:])
    assert math.isnan(celsius) and rest == [-32768, 65535, 2]


def test_a_crowd_of_idle_slow_and_greedy_clients_leaves_the_plc_served(plant, stack):
    request = struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 302, 1)

    def connect():
        return stack.enter_context(socket.create_connection(("127.0.0.1", plant.port), 30))

    plc = connect()
    plc.sendall(request)
    assert plc.recv(99)[9:] == struct.pack(">h", 420)
    for number in range(200):
        connect().sendall(request[: number % 12] if number < 195 else request * 2000)
    plant.run(20)
    plc.sendall(request)
    assert plc.recv(99)[9:] == struct.pack(">h", 420)
    assert len(plant.bench.gateway.part(Plc)._server._clients) <= 64

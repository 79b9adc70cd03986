"""The gateway under thousands of probes at 1 Hz: frames in through a pty, messages out through Mosquitto."""

import json
import queue
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from threading import Thread

import numpy as np
import psutil
from pymodbus.client import ModbusTcpClient

from tankfuse_core.link import xbee
from tankfuse_core.link.messages import OLDEST, RESULT, encode
from tankfuse_core.link.rounds import Rounds
from tankfuse_core.probe.reading import Reading
from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.brokers import Mosquitto
from tankfuse_hil.bench.pty import Pty
from tankfuse_hil.bench.site import bench_site, write_site
from tankfuse_hil.benchmarks import Result, bare
from tankfuse_host.site.model import Site
from tankfuse_host.site.registers import BLOCK
from tankfuse_host.site.settings import roster

SECONDS = 40
LOADS = ((334, 3, 0.2), (1000, 5, 1.0))  # tanks, probes in each, and the share of a core allowed
KINDS = 50  # of tank, each with readings of its own
POLLED = 40  # one tank in this many is watched through its registers


@dataclass
class Run:
    cores: float = 0.0
    megabytes: float = 0.0
    delivered: int = 0
    live: list[float] = field(default_factory=list)  # seconds from frame to subscriber
    plc: list[float] = field(default_factory=list)


def _packed_rounds(probes: int, seed: int) -> list[bytes]:
    rounds, rng, packed = Rounds(probes, 0.5), random.Random(seed), []
    for _ in range(SECONDS):
        for index in range(probes):
            celsius = rng.gauss(42, 0.1)
            rounds.put(index, Reading(0, celsius, 0.01, celsius, 0.002), False)
        packed.append(rounds.close(1.0)[1])
    return packed


def _feed(radio: Pty, site: Site, probes: int, watched: "queue.Queue[tuple[int, float]]") -> dict[str, list[float]]:
    """Each head's results, spread evenly through the second. Gives when each was written."""
    kinds = [_packed_rounds(probes, seed) for seed in range(KINDS)]
    sent, start = {name: list[float]() for name in site.tanks}, time.time()
    for seq in range(SECONDS):
        for place, tank in enumerate(site.tanks.values()):
            assert tank.head and tank.head.address
            payload = encode(RESULT | (0 if seq else OLDEST), (1, seq, 0, roster(tank)), kinds[place % KINDS][seq])
            if (early := start + seq + place / len(sent) - time.time()) > 0:
                time.sleep(early)
            sent[tank.name].append(now := time.time())
            radio.write(xbee.frame(bytes((xbee.RECEIVE,)) + tank.head.address + b"\x40\x01\x01" + payload))
            radio.read()
            if tank.slot and place % POLLED == 0:
                watched.put((tank.slot, now))
    return sent


def _watch_registers(port: int, watched: "queue.Queue[tuple[int, float]]", delays: list[float]) -> None:
    with ModbusTcpClient("127.0.0.1", port=port) as plc:
        seen: dict[int, list[int]] = {}
        for slot, sent in iter(watched.get, (0, 0.0)):
            while time.time() < sent + 0.9:
                words = plc.read_input_registers(BLOCK * slot, count=35).registers
                if words[4] < 2 and words[20:] != seen.get(slot):
                    break
            seen[slot] = words[20:]
            delays.append(time.time() - sent)


def _count_arrivals(log: Path, prefix: str, sent: dict[str, list[float]], run: Run) -> None:
    """A live message says by its seq which stored one it is, and that is its tank's nth figure."""
    figures: dict[str, list[int]] = {}
    live: dict[tuple[str, int], float] = {}
    for line in log.read_text().splitlines():
        when, topic, payload = line.split(" ", 2)
        if (fields := json.loads(payload))["celsius"] is not None:
            if topic.startswith(prefix + "now/"):
                live.setdefault((topic.rpartition("/")[2], fields["seq"]), float(when))
            else:
                figures.setdefault(topic.removeprefix(prefix + "tanks/"), []).append(fields["seq"])
    run.delivered = sum(len(set(seqs)) for seqs in figures.values())
    for tank, times in sent.items():
        run.live += [live.get((tank, seq), 1e12) - at for seq, at in zip(figures.get(tank, []), times, strict=False)]


def run_gateway(tanks: int, probes: int, with_plc: bool) -> Run:
    run = Run()
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        broker = stack.enter_context(closing(Mosquitto(folder)))
        radio = stack.enter_context(closing(Pty(folder / "xbee")))
        names = [f"p{p}" for p in range(probes)]
        content = bench_site(folder, {f"t{t}": names for t in range(tanks)}, broker.address, 1.0)
        for slot, tank in enumerate(content["tanks"].values() if with_plc else (), 1):
            tank["slot"], content["plc"] = slot, {"listen": f"127.0.0.1:{port}"}
        site = write_site(folder, content | {"store": {}, "web": {"listen": "127.0.0.1:0"}})
        subscribe = broker.sub_command("-q", "0", "-t")
        with open(folder / "heard", "w") as heard:
            topics = [site.prefix + "tanks/#", "-t", site.prefix + "now/tanks/#"]
            listener = subprocess.Popen([*subscribe, *topics, "-F", "%U %t %p"], stdout=heard)
        command = [sys.executable, "-m", "tankfuse_gateway", "gateway", site.path, "--state", folder / "state"]
        gateway = psutil.Popen(command, stderr=subprocess.DEVNULL)
        for process in (listener, gateway):
            stack.callback(process.wait)
            stack.callback(process.terminate)
        subprocess.run([*subscribe, site.prefix + "status", "-C", "1", "-W", "60"], check=True, capture_output=True)
        watched: queue.Queue[tuple[int, float]] = queue.Queue()
        if with_plc:
            Thread(target=_watch_registers, args=(port, watched, run.plc), daemon=True).start()
        before, began = sum(gateway.cpu_times()[:2]), time.time()
        sent = _feed(radio, site, probes, watched)
        run.cores = (sum(gateway.cpu_times()[:2]) - before) / (time.time() - began)
        watched.put((0, 0.0))
        for _ in range(30):
            time.sleep(0.1)
            radio.read()
        run.megabytes = int(Path(f"/proc/{gateway.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000
        listener.terminate()
        listener.wait()
        _count_arrivals(folder / "heard", site.prefix, sent, run)
    return run


def _latency(what: str, delays: list[float]) -> Result:
    median, worst = 1000 * np.percentile(delays, [50, 99])
    return Result(what, f"median {median:.0f} ms, 99th percentile {worst:.0f} ms", "100 ms", bool(worst <= 100))


def measure() -> Iterator[Result]:
    for tanks, probes, most_cores in LOADS:
        run, what = run_gateway(tanks, probes, with_plc=tanks < 600), f"gateway, {tanks * probes} probes at 1 Hz"
        expected, plain = tanks * (probes + 1) * SECONDS, bare.cores_for(tanks * (probes + 1))
        yield Result(what, f"{run.cores:.2f} of a core", f"{most_cores:g}", run.cores <= most_cores)
        yield Result(f"{what}, against a bare loop", f"{run.cores / plain:.2f} times its {plain:.2f} of a core")
        yield Result(f"{what}, peak memory", f"{run.megabytes:.0f} MB", "200", run.megabytes <= 200)
        yield Result(f"{what}, delivered", f"{run.delivered} of {expected}", "all", run.delivered == expected)
        if run.plc:
            yield _latency(f"{what}, frame to live topic", run.live)
            yield _latency(f"{what}, frame to PLC", run.plc)

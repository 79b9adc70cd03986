"""The gateway under thousands of probes at 1 Hz: frames in through a pty, messages out through Mosquitto."""

import json
import os
import queue
import random
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Thread
from urllib.request import ProxyHandler, build_opener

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
from tankfuse_host.site.model import Site, TankConfig
from tankfuse_host.site.registers import BLOCK
from tankfuse_host.site.settings import roster

SECONDS = 40
LOADS = ((334, 3, 0.2, 100), (1000, 5, 1.0, 2000))  # tanks, probes in each, and the cores and milliseconds allowed
SLIP = 0.005  # seconds; a frame that is written later than this counts from then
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
    rounds, rng, packed = Rounds(probes, 0.5, 1.0), random.Random(seed), []
    for _ in range(SECONDS):
        for index in range(probes):
            celsius = rng.gauss(42, 0.1)
            rounds.inbox.put(index, Reading(0, celsius, 0.01, celsius, 0.002), False)
        packed.append(rounds.close(1.0)[1])
    return packed


def _frames(site: Site, probes: int) -> list[tuple[TankConfig, bytes]]:
    kinds, frames = [_packed_rounds(probes, seed) for seed in range(KINDS)], []
    for seq in range(SECONDS):
        for place, tank in enumerate(site.tanks.values()):
            assert tank.head
            payload = encode(RESULT | (0 if seq else OLDEST), (1, seq, 0, roster(tank)), kinds[place % KINDS][seq])
            frames.append(
                (
                    tank,
                    xbee.frame(
                        bytes((xbee.RECEIVE,)) + bytes.fromhex(tank.head.uplink.peer) + b"\x40\x01\x01" + payload
                    ),
                )
            )
    return frames


def _feed(
    radio: Pty, frames: list[tuple[TankConfig, bytes]], watched: "queue.Queue[tuple[int, float]]"
) -> dict[str, list[float]]:
    """Write the heads' frames, evenly spread in time. Gives when each tank's were written."""
    sent, start = dict[str, list[float]](), time.time()
    for number, (tank, frame) in enumerate(frames):
        due = start + SECONDS * number / len(frames)
        time.sleep(max(due - time.time(), 0))
        sent.setdefault(tank.name, []).append(now := min(time.time(), due + SLIP))
        while frame:  # a head keeps a result until the gateway has taken it
            select.select([], [radio], [])
            with suppress(BlockingIOError):
                frame = frame[os.write(radio.master, frame) :]
        if number % POLLED == 0:
            radio.read()
        if tank.slot and tank.slot % POLLED == 0:
            watched.put((tank.slot, now))
    return sent


def _wait_for_outbox(web_port: int, rate: int) -> None:
    """Wait until no more than a second's messages are left in the outbox."""
    opener = build_opener(ProxyHandler({}))
    for _ in range(4 * SECONDS):
        if json.load(opener.open(f"http://127.0.0.1:{web_port}/healthz"))["backlog"] <= rate:
            return
        time.sleep(0.25)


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
    """Time each figure's arrival.
    A tank's nth stored figure is from its nth frame, shown by the first live message with that seq or more.
    """
    figures: dict[str, list[int]] = {}
    live: dict[str, list[tuple[int, float]]] = {}
    for line in log.read_text().splitlines():
        when, topic, payload = line.split(" ", 2)
        if (fields := json.loads(payload))["celsius"] is not None:
            if topic.startswith(prefix + "now/"):
                live.setdefault(topic.rpartition("/")[2], []).append((fields["seq"], float(when)))
            else:
                figures.setdefault(topic.removeprefix(prefix + "tanks/"), []).append(fields["seq"])
    run.delivered = sum(len(set(seqs)) for seqs in figures.values())
    for tank, times in sent.items():
        for seq, at in zip(figures.get(tank, []), times, strict=False):
            run.live.append(next((when for shown, when in live.get(tank, []) if shown >= seq), 1e12) - at)


def run_gateway(tanks: int, probes: int, watch_plc: bool = False) -> Run:
    """Run a gateway under load.
    The registers are kept up to date if there are slots enough. Watching them costs the gateway time of its own.
    """
    run = Run()
    with ExitStack() as stack:
        folder, port, web_port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port(), free_port()
        broker = stack.enter_context(closing(Mosquitto(folder, "allow_anonymous true\nmax_inflight_messages 200")))
        radio = stack.enter_context(closing(Pty(folder / "xbee")))
        names = [f"p{p}" for p in range(probes)]
        content = bench_site(folder, {f"t{t}": names for t in range(tanks)}, broker.address, 1.0)
        for slot, tank in enumerate(content["tanks"].values() if tanks < 650 else (), 1):
            tank["slot"], content["plc"] = slot, {"listen": f"127.0.0.1:{port}"}
        site = write_site(folder, content | {"store": {}, "web": {"listen": f"127.0.0.1:{web_port}"}})
        frames = _frames(site, probes)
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
        if watch_plc:
            Thread(target=_watch_registers, args=(port, watched, run.plc), daemon=True).start()
        before = sum(gateway.cpu_times()[:2])
        sent = _feed(radio, frames, watched)
        watched.put((0, 0.0))
        _wait_for_outbox(web_port, tanks * (probes + 1))
        run.cores = (sum(gateway.cpu_times()[:2]) - before) / SECONDS
        time.sleep(4)
        run.megabytes = int(Path(f"/proc/{gateway.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000
        listener.terminate()
        listener.wait()
        _count_arrivals(folder / "heard", site.prefix, sent, run)
    return run


def _latency(what: str, delays: list[float], most_ms: int) -> Result:
    median, worst = 1000 * np.percentile(delays, [50, 99])
    return Result(
        what, f"median {median:.0f} ms, 99th percentile {worst:.0f} ms", f"{most_ms} ms", bool(worst <= most_ms)
    )


def measure() -> Iterator[Result]:
    for tanks, probes, most_cores, most_ms in LOADS:
        run, what = run_gateway(tanks, probes), f"gateway, {tanks * probes} probes at 1 Hz"
        expected, plain = tanks * (probes + 1) * SECONDS, bare.cores_for(tanks * (probes + 1))
        yield Result(what, f"{run.cores:.2f} of a core", f"{most_cores:g}", run.cores <= most_cores)
        yield Result(f"{what}, against a bare loop", f"{run.cores / plain:.2f} times its {plain:.2f} of a core")
        yield Result(f"{what}, peak memory", f"{run.megabytes:.0f} MB", "200", run.megabytes <= 200)
        yield Result(f"{what}, delivered", f"{run.delivered} of {expected}", "all", run.delivered == expected)
        yield _latency(f"{what}, frame to live topic", run.live, most_ms)
    tanks, probes, _, most_ms = LOADS[0]
    yield _latency(
        f"gateway, {tanks * probes} probes at 1 Hz, frame to PLC", run_gateway(tanks, probes, True).plc, most_ms
    )

"""The gateway under 1,000 probes at 1 Hz: frames in through a pty, messages out through Mosquitto."""

import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil

from tankfuse_core.link import xbee
from tankfuse_core.link.messages import OLDEST, RESULT, encode
from tankfuse_core.link.rounds import Rounds
from tankfuse_core.probe.reading import Reading
from tankfuse_hil.bench.brokers import Mosquitto
from tankfuse_hil.bench.pty import Pty
from tankfuse_hil.bench.site import bench_site, write_site
from tankfuse_hil.benchmarks import Result
from tankfuse_host.site.model import Site
from tankfuse_host.site.settings import roster

TANKS, PROBES, SECONDS = 334, 3, 40


def _packed_rounds() -> list[bytes]:
    rounds, rng, packed = Rounds(PROBES, 0.5), random.Random(1), []
    for _ in range(SECONDS):
        for index in range(PROBES):
            rounds.put(index, Reading(0, rng.gauss(42, 0.1), 0.01, 42.0, 0.002), False)
        packed.append(rounds.close(1.0)[1])
    return packed


def _feed(radio: Pty, site: Site) -> dict[tuple[str, int], float]:
    """Each head's results, spread evenly through the second. Gives when each was written."""
    sent, start = {}, time.time()
    for seq, packed in enumerate(_packed_rounds()):
        for place, tank in enumerate(site.tanks.values()):
            assert tank.head and tank.head.address
            payload = encode(RESULT | (0 if seq else OLDEST), (1, seq, 0, roster(tank)), packed)
            time.sleep(max(start + seq + place / TANKS - time.time(), 0))
            sent[tank.name, seq] = time.time()
            radio.write(xbee.frame(bytes((xbee.RECEIVE,)) + tank.head.address + b"\x40\x01\x01" + payload))
            radio.read()
    return sent


def _arrivals(log: Path) -> dict[str, list[float]]:
    arrivals: dict[str, list[float]] = {}
    for line in log.read_text().splitlines():
        when, topic, payload = line.split(" ", 2)
        if json.loads(payload)["celsius"] is not None:
            arrivals.setdefault(topic.removeprefix("tankfuse/bench/tanks/"), []).append(float(when))
    return arrivals


def measure() -> Iterator[Result]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, radio = (
            stack.enter_context(closing(Mosquitto(folder))),
            stack.enter_context(closing(Pty(folder / "xbee"))),
        )
        content = bench_site(
            folder, {f"t{t}": [f"p{p}" for p in range(PROBES)] for t in range(TANKS)}, broker.address, 1.0
        )
        site = write_site(folder, content | {"store": {}, "web": {"listen": "127.0.0.1:0"}})
        subscribe = broker.sub_command("-q", "1", "-t")
        with open(folder / "heard", "w") as heard:
            listener = subprocess.Popen([*subscribe, site.prefix + "tanks/#", "-F", "%U %t %p"], stdout=heard)
        command = [sys.executable, "-m", "tankfuse_gateway", "gateway", site.path, "--state", folder / "state"]
        gateway = psutil.Popen(command, stderr=subprocess.DEVNULL)
        for process in (listener, gateway):
            stack.callback(process.wait)
            stack.callback(process.terminate)
        subprocess.run([*subscribe, site.prefix + "status", "-C", "1", "-W", "60"], check=True, capture_output=True)
        before = sum(gateway.cpu_times()[:2])
        sent = _feed(radio, site)
        cores = (sum(gateway.cpu_times()[:2]) - before) / SECONDS
        time.sleep(2)
        megabytes = int(Path(f"/proc/{gateway.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000
        stored = sum(file.stat().st_size for file in (folder / "state").glob("*.db"))
        listener.terminate()
        listener.wait()
        arrivals = _arrivals(folder / "heard")
    count, expected = sum(map(len, arrivals.values())), TANKS * (PROBES + 1) * SECONDS
    delays = [
        when - sent[topic.split("/")[0], seq]
        for topic, times in arrivals.items()
        for seq, when in enumerate(times[:SECONDS])
    ]
    yield Result(f"gateway, {TANKS * PROBES} probes at 1 Hz", f"{cores:.2f} of a core", "under 0.5", cores < 0.5)
    yield Result("gateway, peak memory", f"{megabytes:.0f} MB", "under 150", megabytes < 150)
    yield Result("gateway, messages delivered", f"{count} of {expected}", "all", count == expected)
    yield Result(
        "gateway, frame to subscriber",
        "median {:.2f} s, 99th percentile {:.2f} s".format(*np.percentile(delays, [50, 99])),
    )
    yield Result("gateway, store", f"{stored / expected:.0f} bytes a message")

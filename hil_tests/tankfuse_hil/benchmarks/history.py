"""What history costs on disk, and how fast it draws, for three tanks of three probes and an analyser each."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import groupby
from pathlib import Path
from random import Random
from typing import Any
from urllib.request import ProxyHandler, build_opener

import psutil

from tankfuse_gateway.outputs.web.server import Dashboard
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.database import open_to_read
from tankfuse_gateway.store.history import source_of
from tankfuse_gateway.store.outbox import Store
from tankfuse_hil.bench.bench import Bench
from tankfuse_hil.bench.brokers import EmbeddedBroker
from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.bench.site import bench_site, p53, write_site
from tankfuse_hil.benchmarks import Result
from tankfuse_hil.physics import SimulatedProbe
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Retention

PERIOD, SECONDS, YEAR = 5.0, 7200, 366 * 86400
Message = tuple[float, str, dict[str, Any]]  # seconds since the start, topic and payload


class SetClock(Clock):
    def __init__(self, start: float) -> None:
        self.start, self.seconds = start, 0.0

    def now(self) -> float:
        return self.seconds

    def wall(self) -> float:
        return self.start + self.seconds


def _record(bench: Bench, modules: InputModules) -> list[Message]:
    """All that the gateway makes of simulated probes on the real firmware, with the tanks out of step."""
    chance, messages, celsius = Random(1), list[Message](), 42.0
    probes = {name: SimulatedProbe(chance, 0.05, chance.gauss(0, 0.05), eddy=0.04) for name in bench.converters}
    bench.start_gateway().journal.watchers.append(lambda topic, payload: messages.append((bench.now(), topic, payload)))
    for tank in bench.site.tanks:
        for name in [name for name in bench.boards if name.startswith(tank + "/")]:
            for converter in bench.boards[name].converters.values():
                converter.set_celsius(celsius)
            bench.power_on(name)
        bench.run(1.3)
    while bench.now() < SECONDS:
        celsius += chance.gauss(0, 0.005)
        for name, probe in probes.items():
            bench.converters[name].set_celsius(probe.read(celsius, PERIOD))
        for unit in (1, 2, 3):
            modules.set_p53(unit, chance.gauss(celsius, 0.03))
        bench.run(PERIOD)
    bench.stop_gateway()
    return messages


def _store(state: Path, messages: list[Message], start: float, flush: float) -> int:
    """Store the messages as the gateway would on the real clock. Gives the bytes handed to the file system."""
    clock, process = SetClock(start), psutil.Process()
    before = process.io_counters().write_chars
    with closing(Store(state, Retention(90, 2000, flush), clock)) as store:
        for _, batch in groupby(messages, lambda message: message[0] // flush):
            store.delivered = store.last_id
            for clock.seconds, topic, payload in batch:
                store.add(topic, payload["time"], payload)
            store.flush()
    return process.io_counters().write_chars - before


def _bytes(state: Path, *tables: str) -> int:
    with closing(open_to_read(state)) as db:
        sizes = dict(db.execute("SELECT name, sum(payload) FROM dbstat GROUP BY name"))
    return sum(sizes[table] for table in tables)


def _age_a_year(state: Path, messages: list[Message], end: float) -> None:
    """Fill every step of a year's roll-ups, with one round each half hour."""
    clock, chance = SetClock(end - YEAR), Random(2)
    figures = {topic: payload for _, topic, payload in messages if source_of(topic)}
    with closing(Store(state, Retention(90, 2000, 1), clock)) as store:
        for clock.seconds in [*range(0, YEAR - 3600, 1800), *range(YEAR - 3600, YEAR, 5)]:
            for topic, payload in figures.items():
                fields = {"time": iso(clock.wall()), "celsius": round(chance.gauss(42, 0.2), 4)}
                store.add(topic, "", payload | fields)
            if clock.seconds % 43200 == 0:
                store.delivered = store.last_id
                store.flush()
        store.delivered = store.last_id


def _chart_seconds(url: str, span: int) -> float:
    opener, times = build_opener(ProxyHandler({})), []
    for _ in range(15):
        began = time.perf_counter()
        series = json.load(opener.open(f"{url}api/history?tank=a&seconds={span}"))
        times.append(time.perf_counter() - began)
    assert series["sources"][0]["mean"].count(None) <= 2
    return min(times)


def measure() -> Iterator[Result]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        modules = stack.enter_context(closing(InputModules(units=(1, 2, 3))))
        broker = stack.enter_context(closing(EmbeddedBroker()))
        content = bench_site(folder, dict.fromkeys("abc", ("p1", "p2", "p3")), broker.address, PERIOD)
        for unit, tank in enumerate(content["tanks"].values(), 1):
            tank["analysers"] = {"p53": p53(modules.url, unit)}
            modules.set_p53(unit, 42.0)
        site = write_site(folder, content | {"web": {"listen": "127.0.0.1:0"}})
        bench = stack.enter_context(closing(Bench(site, folder)))
        messages = _record(bench, modules)

        for flush in (1, 30):
            written = _store(folder / f"flush{flush}", messages, bench.start, flush) * 86400 / SECONDS
            yield Result(f"history, written with store.flush = {flush}", f"{written / 1e6:.0f} MB a day")
        size = (folder / "flush1/tankfuse.db").stat().st_size
        each = size / len(messages)
        yield Result(
            "history, the whole file after two hours",
            f"{each:.1f} bytes a message, {size * 86400 / SECONDS / 1e6:.1f} MB a day",
            "25",
            each <= 25,
        )
        first = [message for message in messages if message[0] < 60]
        _store(folder / "minute", first, bench.start, 1)
        each = _bytes(folder / "minute", "chunks", "rollups") / len(first)
        yield Result("history, the rows of the first minute", f"{each:.1f} bytes a message", "under 50", each < 50)

        bench.state = folder / "year"
        _age_a_year(bench.state, messages, bench.wall())
        url = bench.start_gateway().part(Dashboard).url or ""
        hour, year = _chart_seconds(url, 3600), _chart_seconds(url, YEAR)
        yield Result("history, a year's chart", f"{1000 * year:.0f} ms, {year / hour:.1f} times an hour's")

"""Replays a trace through the firmware on the virtual bench, and reads the figures back over MQTT."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice
from math import ceil
from pathlib import Path
from typing import Any

from tankfuse._replay.layout import NO_FIGURE, SILENT_FIGURE, Figure, Layout, Step
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_gateway.store.history import seconds_of
from tankfuse_hil.bench.access_point import JOIN_MS
from tankfuse_hil.bench.bench import Bench
from tankfuse_hil.bench.brokers import EmbeddedBroker, Mosquitto, find_mosquitto
from tankfuse_hil.bench.site import bench_site, move_to_wifi, write_site
from tankfuse_hil.subscriber import Subscriber
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.files.trace import Values
from tankfuse_host.site.load import MAX_PERIOD, MIN_PERIOD

MAX_BOARDS = 100  # processes
BATCH = 200  # rows played before their messages are collected
LONGEST_GAP = 40  # periods; the filters start afresh after 30, so a longer gap plays the same
DELIVERY_SECONDS = 60.0
LEARNT = ("offset", "lag", "noise")


def usual_period(spacing: float) -> float:
    return round(min(max(spacing, MIN_PERIOD), MAX_PERIOD), 3)


def probes_only(layout: Layout) -> None:
    if any(tank.analysers for tank in layout.tanks):
        raise BadInput("the trace has analyser columns, which only --on host replays")


def check_size(layout: Layout) -> None:
    if (boards := len(layout.sources) - 1) > MAX_BOARDS:
        raise BadInput(f"the trace needs {boards} boards, and the bench has room for {MAX_BOARDS}")


def figure_of(payload: dict[str, Any]) -> Figure:
    return payload["celsius"], payload["sigma"], payload["status"]


def present(bench: Bench, boards: list[str], values: Values) -> None:
    """Put one row on the probes. A lost sample is one that gives no reading and whose board is not heard."""
    for name, value in zip(boards, values, strict=True):
        converter = bench.converters[name]
        bench.mute(name, value is None)
        if value is None:
            converter.wiring = "open"
        else:
            converter.wiring = "open" if value > MAX_CELSIUS else "shorted" if value < MIN_CELSIUS else "sound"
            converter.set_celsius(value)


def deliver_all(bench: Bench, subscriber: Subscriber) -> None:
    """Wait, on the real clock, until the subscriber has all that the gateway has made."""
    gateway, deadline = bench.gateway, time.monotonic() + DELIVERY_SECONDS
    assert gateway
    while any(subscriber.seqs.get(topic, 0) < payload["seq"] for topic, (_, payload) in gateway.journal.latest.items()):
        if time.monotonic() > deadline:
            raise Failure("the bench's broker has stopped delivering")
        gateway.step(0.01)


class OnBench:
    """Replay on the bench. Boards sample at one period, so each row takes one, and a gap as many as fit in it."""

    def __init__(self, spacing: float, link: str = "radio") -> None:
        self._period, self._on_wifi = usual_period(spacing), link == "wifi"

    def __call__(self, layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
        probes_only(layout)
        check_size(layout)
        tanks = {f"t{t}": [f"p{p:02}" for p in range(len(tank.members))] for t, tank in enumerate(layout.tanks)}
        boards = [f"{tank}/{probe}" for tank, probes in tanks.items() for probe in probes]
        topics = [f"tanks/{t}{end}" for t, probes in tanks.items() for end in (*(f"/probes/{p}" for p in probes), "")]
        sources = dict(zip(topics, layout.sources, strict=False))
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tankfuse-")))
            broker: Any = stack.enter_context(closing(Mosquitto(folder) if find_mosquitto() else EmbeddedBroker()))
            content = bench_site(folder, tanks, broker.address, self._period)
            content["site"]["fusion"] = "minimum-variance" if layout.minimum_variance else "weighted"
            for name, tank in zip(tanks, layout.tanks, strict=True):
                content["tanks"][name] |= {"tolerance": tank.tolerance, "weight": tank.weight}
            if self._on_wifi:
                move_to_wifi(folder, content)
            site = write_site(folder, content)
            subscriber = stack.enter_context(closing(Subscriber(site)))
            bench = stack.enter_context(closing(Bench(site, folder, start=0.0)))
            bench.start_gateway()
            rows = iter(steps)
            while batch := list(islice(rows, BATCH)):
                ticks = [self._play(bench, boards, *step) for step in batch]
                deliver_all(bench, subscriber)
                heard = {}
                while subscriber.messages:
                    topic, payload = subscriber.messages.popleft()
                    if "celsius" in payload and not topic.startswith("now/"):
                        heard[round(seconds_of(payload) / self._period), topic] = figure_of(payload)
                        if "noise" in payload:
                            layout.learnt[sources[topic]] = {key: payload[key] for key in LEARNT if key in payload}
                for tick in ticks:
                    yield [
                        heard.get((tick, t), SILENT_FIGURE if "/probes/" in t else NO_FIGURE)
                        for t in (*topics, "plant")
                    ]

    def _play(self, bench: Bench, boards: list[str], seconds: float, values: Values) -> int:
        """Play one row. Rows change three quarters of a period after a sample, when its round is over."""
        if not bench.milliseconds:
            joining = ceil(JOIN_MS / 1000 / self._period) if self._on_wifi else 0  # periods with no row
            present(bench, boards, [None] * len(boards) if joining else values)
            bench.power_on()
            bench.run((max(joining - 1, 0) + 0.75) * self._period)
            if not joining:
                return 0
            seconds = self._period
        if gap := min(max(round(seconds / self._period) - 1, 0), LONGEST_GAP):
            present(bench, boards, [None] * len(boards))
            bench.run(gap * self._period)
        present(bench, boards, values)
        bench.run(self._period)
        return int(bench.now() / self._period)

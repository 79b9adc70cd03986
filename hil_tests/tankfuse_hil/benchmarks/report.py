"""The advice on simulated ageing probes, and what a year's report costs beside a week's."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import closing
from math import sin
from pathlib import Path
from random import Random

from tankfuse_gateway.report.history import findings_of
from tankfuse_gateway.report.page import page_of
from tankfuse_gateway.store.outbox import Store
from tankfuse_hil.ageing import AGEINGS, advice_of, simulate_ageing
from tankfuse_hil.bench.site import bench_site, write_site
from tankfuse_hil.benchmarks import Result
from tankfuse_hil.benchmarks.history import YEAR, SetClock
from tankfuse_host.figures import subjects
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Site

SEEDS, WEEK, PERIOD = range(1000, 1040), 7 * 86400, 600


def _fill(site: Site, state: Path, end: float) -> None:
    """A year in which each tank is past its limit for a few hours every day."""
    clock, chance, topics = SetClock(end - YEAR), Random(1), [subject.topic for subject in subjects(site)]
    with closing(Store(state, site.retention, clock)) as store:
        for clock.seconds in range(0, YEAR, PERIOD):
            celsius, stamp = 43 + 2.2 * sin(clock.seconds / 13751), iso(clock.wall())
            for topic in topics:
                store.add(
                    topic, stamp, {"celsius": round(chance.gauss(celsius, 0.04), 3), "sigma": 0.03, "status": "ok"}
                )
            if clock.seconds % 7200 == 0:
                store.delivered = store.last_id
                store.flush()


def _cost(site: Site, state: Path, since: float, until: float) -> tuple[float, int]:
    """Seconds, and the most bytes of Python's memory."""

    def report() -> float:
        began = time.process_time()
        page_of(findings_of(site, state, list(site.tanks.values()), since, until))
        return time.process_time() - began

    seconds = min(report() for _ in range(3))
    tracemalloc.start()
    report()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def measure() -> Iterator[Result]:
    for name, ageing in AGEINGS.items():
        runs = (simulate_ageing(ageing, seed) for seed in SEEDS)
        pairs = [pair for readings, rates in runs for pair in zip(advice_of(ageing, readings), rates, strict=True)]
        named, kept = (
            [its.is_to_pull for its, rate in pairs if rate],
            [its.advice == "keep" for its, rate in pairs if not rate],
        )
        worst = max(abs((its.drift or 0.0) - rate) for its, rate in pairs)
        yield Result(
            name,
            f"named {sum(named)} of {len(named)}, kept {sum(kept)} of {len(kept)}, a rate {worst:.3f} out at worst",
        )
    with tempfile.TemporaryDirectory() as folder:
        content = bench_site(state := Path(folder), dict.fromkeys("abc", ("p1", "p2", "p3")), "127.0.0.1:1", PERIOD)
        for tank in content["tanks"].values():
            tank["alarm"] = {"low": 38, "high": 45}
        _fill(site := write_site(state, content), state, end := time.time())
        (week, least), (year, most) = (_cost(site, state, end - span, end) for span in (WEEK, YEAR))
    yield Result(
        "a year's report on three tanks",
        f"{year:.2f} s, {year / week:.1f} times a week's",
        "at most 5",
        year <= 5 * week,
    )
    yield Result(
        "its memory", f"{most / 1e6:.1f} MB, {most / least:.2f} times a week's", "at most 1.2", most <= 1.2 * least
    )

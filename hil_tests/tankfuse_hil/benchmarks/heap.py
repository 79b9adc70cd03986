"""The memory that Wi-Fi boards have left, in the layouts at the edge of what `tankfuse check` accepts."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from random import Random
from typing import Any

from tankfuse_hil.bench.bench import Bench
from tankfuse_hil.bench.brokers import EmbeddedBroker
from tankfuse_hil.bench.site import add_wifi, bench_site, share_boards, write_site
from tankfuse_hil.benchmarks import Result
from tankfuse_host.site.hazards import hazards

LEAST_FREE = 20000  # bytes, for Python and for the system alike
# A title, the board measured, how many probes the head and each node carry, and whether the head also has a radio.
LAYOUTS = (
    ("node of 4", "t/b1", (0, 4), False),
    ("head of 9, with 3 of its own", "t/head", (3, 3, 3), False),
    ("head of 9, with 4 of its own and 5 nodes", "t/head", (4, 1, 1, 1, 1, 1), False),
    ("head of 16, with none of its own and a radio too", "t/head", (0, 4, 4, 4, 3, 1), True),
    ("head of 9, with 4 of its own and a radio too", "t/head", (4, 4, 1), True),
)


def measure_heap() -> Iterator[Result]:
    logging.getLogger("tankfuse").setLevel(logging.ERROR)  # the outage raises alarms
    for title, board, counts, radio in LAYOUTS:
        with tempfile.TemporaryDirectory() as name, closing(EmbeddedBroker()) as broker:
            content = bench_site(Path(name), {"t": [f"p{n}" for n in range(sum(counts))]}, broker.address)
            links, tank = add_wifi(Path(name), content), content["tanks"]["t"]
            tank["head"] = next(links) | (tank["head"] if radio else {})
            share_boards(tank, {"head": None} | {f"b{n}": next(links) for n in range(1, len(counts))}, counts)
            site = write_site(Path(name), content)
            with closing(Bench(site, Path(name))) as bench:
                reports = _health_reports(bench, board)
        python, system = (min(report[key] for report in reports) for key in ("python_heap", "system_heap"))
        figure = f"{python / 1000:.1f} kB free for Python, {system / 1000:.1f} kB for the system"
        if any(hazards(site)):
            yield Result(f"Wi-Fi {title}", figure, "refused by check, being under 20 kB", python < LEAST_FREE)
        else:
            yield Result(f"Wi-Fi {title}", figure, "at least 20 kB each", min(python, system) >= LEAST_FREE)


def _health_reports(bench: Bench, board: str) -> list[dict[str, Any]]:
    """A board's health in each minute of a run with noisy probes, and an outage that spills to the flash."""
    noise, reports, networks = Random(1), [], bench.access_point.networks
    gateway = bench.start_gateway()
    bench.power_on()
    for minute in range(14):
        bench.access_point.networks = {} if 3 <= minute < 10 else networks
        for _ in range(round(60 / bench.site.period)):
            for converter in bench.converters.values():
                converter.set_celsius(noise.gauss(42.0, 0.05))
            bench.run(bench.site.period)
        reports.append(gateway.journal.latest["boards/" + board][1])
    return reports

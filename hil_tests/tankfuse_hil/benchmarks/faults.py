"""A thousand seeds of the fault campaign."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from tankfuse_hil.bench.brokers import Mosquitto
from tankfuse_hil.benchmarks import Result
from tankfuse_hil.campaign.existing import play_existing
from tankfuse_hil.campaign.run import play

SEEDS = range(1000, 2000)


def measure() -> Iterator[Result]:
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Mosquitto(Path(folder))) as broker,
        ProcessPoolExecutor() as pool,
    ):
        failed = [found for found in pool.map(partial(play, broker_port=broker.port), SEEDS) if found]
        paged = [found for found in pool.map(play_existing, SEEDS) if found]
    for found in failed[:20] + paged[:20]:
        yield Result("breach", found[0])
    yield Result(
        "campaign of existing probes", f"{len(paged)} of {len(SEEDS)} seeds breach a promise", "none", not paged
    )
    yield Result("fault campaign", f"{len(failed)} of {len(SEEDS)} seeds breach a promise", "none", not failed)

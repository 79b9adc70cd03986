"""What plants do today: the mean or the median of the probes, with a sigma from their scatter."""

import statistics
from collections.abc import Callable, Iterable, Iterator

from tankfuse._methods.frame import Pair, figure, run_tanks
from tankfuse._replay.layout import Figure, Layout, Step
from tankfuse_core.probe.rtd import CODE_VARIANCE
from tankfuse_host.files.trace import Values


def _run(layout: Layout, steps: Iterable[Step], average: Callable[[list[float]], float]) -> Iterator[list[Figure]]:
    def combine(values: list[float]) -> Pair:
        centre, count = average(values), len(values)
        scatter = sum((value - centre) ** 2 for value in values) / max(count - 1, 1)
        return centre, max(scatter, CODE_VARIANCE) / count

    def step(_seconds: float, values: Values) -> tuple[list[Figure | None], Pair | None]:
        heard = [value for value in values if value is not None]
        return [None if v is None else figure((v, CODE_VARIANCE)) for v in values], combine(heard) if heard else None

    return run_tanks(layout, steps, lambda tank: step, lambda pairs: combine([celsius for celsius, _ in pairs]))


def mean(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    return _run(layout, steps, statistics.fmean)


def median(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    return _run(layout, steps, statistics.median)

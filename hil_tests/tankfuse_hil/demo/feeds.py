"""What the demo puts on its probes: a simulated plant, or a trace."""

import math
import random
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from tankfuse._replay.layout import layout_of
from tankfuse_hil.physics import SimulatedProbe
from tankfuse_hil.playback.on_bench import check_size, usual_period
from tankfuse_host.files.trace import Trace, Values

PERIOD = 5.0
CYCLE = 720  # samples; the faults come round again every simulated hour
NOISE = (0.06, 0.12, 0.09)
LAYERS = (-0.08, 0.0, 0.08)
LAGS = (10.0, 45.0, 90.0)
EDDY = 0.03


@dataclass(frozen=True)
class Feed:
    title: str
    tanks: dict[str, list[str]]
    period: float
    rows: Iterator[Values]
    setpoint: float | None = None


def simulated_plant() -> Feed:
    tanks = {f"tank{number}": ["p1", "p2", "p3"] for number in (1, 2, 3)}
    return Feed("simulated plant", tanks, PERIOD, _plant_rows(), setpoint=42.0)


def recorded(trace: Trace) -> Feed:
    """A feed of a trace's rows. Names lose the characters that a topic cannot hold."""
    check_size(layout_of(trace))
    trace.check_cells()
    print("\n".join(trace.understood()), file=sys.stderr)
    tanks: dict[str, list[str]] = {}
    for tank, columns in trace.tanks.items():
        probes = tanks[_topic_name(tank, list(tanks))] = []
        for column in columns:
            probes.append(_topic_name(column.name, ["head", *probes]))
    return Feed(trace.name, tanks, usual_period(trace.period), (values for _, _, values in trace))


def _topic_name(name: str, taken: list[str]) -> str:
    name = re.sub("[/+#]", "_", name)[:56].strip()
    return f"{name}_{len(taken)}" if name in taken else name


def _plant_rows() -> Iterator[Values]:
    rng = random.Random(42)
    traits = list(zip(NOISE, LAYERS, LAGS, strict=True))
    tanks = [[SimulatedProbe(rng, noise, layer, lag=lag, eddy=EDDY) for noise, layer, lag in traits] for _ in range(3)]
    for sample in count():
        phase, row = sample % CYCLE, []
        for tank, probes in enumerate(tanks):
            true = 42.0 + 0.15 * (tank - 1) + 0.25 * math.sin(sample / 90 + 2 * tank)
            row += [probe.read(true, PERIOD) for probe in probes]
        if 24 <= phase < 400:
            row[4] += 2.5  # tank2/p2: a corroded terminal
        if 100 <= phase < 500:
            row[6] -= 2.0 * min((phase - 100) / 30, (500 - phase) / 30, 1.0)  # tank3/p1: wind
        if 200 <= phase < 300:
            row[2] = 988.79  # tank1/p3: a broken wire
        yield list(row)

"""Every method on one trace, against its truth."""

from dataclasses import dataclass
from math import sqrt

from tankfuse._methods import load_method
from tankfuse._replay.engine import run_method
from tankfuse._replay.layout import Layout
from tankfuse._replay.plot import Plot
from tankfuse_hil.scoring import WARM_UP
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.trace import Trace

Truth = dict[str, dict[float, float]]  # °C by tank and time


@dataclass(frozen=True)
class Rank:
    rmse: float
    worst: float
    coverage: float
    method: str


def read_truth(truth: Trace, layout: Layout) -> Truth:
    """Read a truth file, which is a time column and one column for each tank."""
    tanks = [tank.name for tank in layout.tanks]
    names = tanks if len(tanks) == len(truth.columns) == 1 else [column.name for column in truth.columns]
    known: Truth = {name: {} for name in names if name in tanks}
    if not known:
        raise BadInput(f"{truth.name}: no column is named for a tank of the trace, such as {shown(tanks[0])}")
    for seconds, _, values in truth:
        for name, value in zip(names, values, strict=True):
            if name in known and value is not None:
                known[name][seconds] = value
    return known


def rank(method: str, trace: Trace, layout: Layout, truth: Truth, plot: Plot | None) -> Rank:
    """Rank the methods by error. A row with no estimate counts as the last given; warm-up is left out."""
    places = {tank: layout.sources.index(tank) for tank in truth}
    held: dict[str, tuple[float, float]] = {}
    squares = worst = covered = count = 0.0
    for number, (row, figures) in enumerate(run_method(load_method(method), layout, trace)):
        if plot:
            plot.add(row, figures)
        for tank, at in places.items():
            celsius, sigma, _ = figures[at]
            if celsius is not None:
                held[tank] = celsius, sigma or 0.0
            if tank in held and row[0] in truth[tank] and number >= min(WARM_UP, trace.rows // 5):
                error = abs(held[tank][0] - truth[tank][row[0]])
                squares, worst, count = squares + error * error, max(worst, error), count + 1
                covered += error <= 1.96 * held[tank][1]
    if not count:
        raise BadInput(f"{trace.name}: none of its readings is at a time that the truth file has")
    return Rank(sqrt(squares / count), worst, covered / count, method)

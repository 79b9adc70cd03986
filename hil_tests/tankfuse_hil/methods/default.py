"""The default method: core's node, head and gateway estimators, joined without the radio."""

from collections.abc import Iterable, Iterator
from math import sqrt

from tankfuse_core.plant.analyser import AnalyserModel
from tankfuse_core.plant.fusion import Estimate, fuse_tanks, fuse_views, probe_sigma
from tankfuse_core.plant.habits import habits
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS, Curve
from tankfuse_core.status import FAULT, PROBE_STATUS, STALE, TANK_STATUS
from tankfuse_core.tank.filter import TankFilter
from tankfuse_hil.replay.layout import NO_FIGURE, SILENT_FIGURE, Figure, Layout, Step, TankLayout
from tankfuse_hil.trace import Values

FAULT_FIGURE: Figure = (None, None, "fault")


def tank_figure(estimate: Estimate) -> Figure:
    if estimate.status == STALE:
        return NO_FIGURE
    return estimate.celsius, sqrt(estimate.variance), TANK_STATUS[estimate.status]


class Tank:
    def __init__(self, layout: TankLayout) -> None:
        self._layout = layout
        count = len(layout.members) - len(layout.analysers)
        self._nodes = [ProbeFilter(Curve(1000.0)) for _ in range(count)]
        self.head = TankFilter(count, layout.tolerance)
        self._models = {at: AnalyserModel(sigma, layout.tolerance) for at, sigma in layout.analysers.items()}

    def step(self, seconds: float, values: Values) -> tuple[list[Figure], Estimate]:
        analysers, head = self._layout.analysers, self.head
        probes = [value for at, value in enumerate(values) if at not in analysers] if analysers else values
        readings = []
        for node, value in zip(self._nodes, probes, strict=True):
            if value is None:
                node.skip(seconds)
            readings.append(None if value is None else node.update(seconds, value))
        head.update(seconds, readings)
        figures = []
        for at, reading in enumerate(readings):
            if reading is None:
                figures.append(SILENT_FIGURE)
            elif (status := head.probe_status(at)) == FAULT:
                figures.append(FAULT_FIGURE)
            else:
                figures.append((reading.estimate, probe_sigma(reading, status), PROBE_STATUS[status]))
        estimate = Estimate(head.status, head.celsius, head.variance)
        return figures, self._add_analysers(seconds, values, figures, estimate) if analysers else estimate

    def learnt(self) -> dict[str, dict[str, float]]:
        probes, layout = iter(habits(self.head)), self._layout
        return {
            f"{layout.name}/{name}": self._models[at].habits() if at in self._models else next(probes)
            for at, name in enumerate(layout.members)
        }

    def _add_analysers(self, seconds: float, values: Values, figures: list[Figure], probes: Estimate) -> Estimate:
        views, tolerance = [probes] if self._nodes else [], self._layout.tolerance
        for at, sigma in self._layout.analysers.items():
            value = values[at]
            if value is None or not MIN_CELSIUS <= value <= MAX_CELSIUS:
                views.append(Estimate(STALE))
                figures.insert(at, SILENT_FIGURE if value is None else FAULT_FIGURE)
            else:
                first, model = next((view for view in views if view.status != STALE), Estimate(STALE)), self._models[at]
                views.append(model.view(seconds, value, first))
                figures.insert(at, (value, sigma, "ok" if model.agrees else "offset"))
        return fuse_views(views, tolerance)


def run(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    tanks = [(Tank(tank), tank.columns) for tank in layout.tanks]
    weights = [tank.weight for tank in layout.tanks]
    for seconds, values in steps:
        figures, estimates = [], []
        for tank, columns in tanks:
            members, estimate = tank.step(seconds, values[columns])
            figures += members
            figures.append(tank_figure(estimate))
            estimates.append(estimate)
        figures.append(tank_figure(fuse_tanks(estimates, weights, layout.minimum_variance)))
        yield figures
    for tank, _ in tanks:
        layout.learnt.update(tank.learnt())

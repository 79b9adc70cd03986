"""The default method: the gateway's own fusion, with each row of a trace as one round."""

from collections.abc import Iterable, Iterator
from math import sqrt

from tankfuse._replay.layout import NO_FIGURE, SILENT_FIGURE, Figure, Layout, Step, TankLayout
from tankfuse_core.plant.fusion import Estimate, fuse_tanks
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.status import FAULT, PROBE_STATUS, STALE, TANK_STATUS
from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.rounds import ProbeSpec, Round, TankSpec, fresh_seconds
from tankfuse_host.files.trace import Values

FAULT_FIGURE: Figure = (None, None, "fault")


def tank_figure(estimate: Estimate) -> Figure:
    if estimate.status == STALE:
        return NO_FIGURE
    return estimate.celsius, sqrt(estimate.variance), TANK_STATUS[estimate.status]


class TankReplay:
    def __init__(self, layout: TankLayout, period: float) -> None:
        self._layout = layout
        probes = tuple(
            ProbeSpec(name, None, layout.places.get(at))
            for at, name in enumerate(layout.members)
            if at not in layout.analysers
        )
        sigmas = {layout.members[at]: sigma for at, sigma in layout.analysers.items()}
        self.estimator = TankEstimator(TankSpec(probes, layout.tolerance, period, layout.depth))
        self._analysers = Analysers(sigmas, layout.tolerance, fresh_seconds(period))

    def step(self, now: float, values: Values) -> tuple[list[Figure], Round]:
        """A figure for each member, which is silent in a row that has no value of it, and the tank's round."""
        analysers, estimator = self._layout.analysers, self.estimator
        probes = [value for at, value in enumerate(values) if at not in analysers] if analysers else values
        for index, value in enumerate(probes):
            if value is not None:
                estimator.hear(now, index, value)
        result = estimator.close(now)
        figures = [
            SILENT_FIGURE
            if value is None
            else FAULT_FIGURE
            if p.status == FAULT
            else (p.celsius, p.sigma, PROBE_STATUS[p.status])
            for value, p in zip(probes, result.probes, strict=True)
        ]
        if analysers:
            for at in analysers:
                figures.insert(at, self._hear_analyser(now, at, values[at], result))
            result.estimate = self._analysers.fuse(now, result if probes else None)
        return figures, result

    def learnt(self) -> dict[str, dict[str, float]]:
        probes, layout, models = iter(self.estimator.learnt()), self._layout, self._analysers.models
        return {
            f"{layout.name}/{name}": models[name].learnt_figures() if name in models else next(probes)
            for name in layout.members
        }

    def _hear_analyser(self, now: float, at: int, value: float | None, probes: Round) -> Figure:
        if value is None:
            return SILENT_FIGURE
        sound = MIN_CELSIUS <= value <= MAX_CELSIUS
        disagrees = self._analysers.hear(now, self._layout.members[at], value if sound else None, probes) is not None
        return (value, self._layout.analysers[at], "offset" if disagrees else "ok") if sound else FAULT_FIGURE


def run(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    tanks = [(TankReplay(tank, layout.period), tank) for tank in layout.tanks]
    weights, now = [tank.weight for tank in layout.tanks], 0.0
    for seconds, values in steps:
        now += seconds
        figures, estimates = [], []
        for tank, its in tanks:
            members, result = tank.step(now, values[its.columns])
            if its.places:
                layout.zones[its.name] = result.zones
            if result.disputed:
                layout.disputed[its.name] += 1
            figures += members
            figures.append(tank_figure(result.estimate))
            estimates.append(result.estimate)
        figures.append(tank_figure(fuse_tanks(estimates, weights, layout.minimum_variance)))
        yield figures
    for tank, its in tanks:
        layout.learnt.update(tank.learnt())
        if tank.estimator.unevenness.uneven:
            layout.uneven.add(its.name)

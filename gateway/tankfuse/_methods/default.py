"""The default method: the gateway's own fusion, with each row of a trace as one round."""

from collections.abc import Iterable, Iterator
from math import sqrt

from tankfuse._replay.layout import NO_FIGURE, SILENT_FIGURE, Figure, Layout, Step, TankLayout, TankRow
from tankfuse_core.plant.fusion import Estimate, fuse_tanks
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.status import FAULT, PROBE_STATUS, STALE, TANK_STATUS
from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.inputs import Input, as_level
from tankfuse_gateway.fusion.rounds import ProbeSpec, Round, TankSpec, fresh_seconds
from tankfuse_host.files.trace import Values

FAULT_FIGURE: Figure = (None, None, "fault")


def tank_figure(estimate: Estimate) -> Figure:
    if estimate.status == STALE:
        return NO_FIGURE
    return estimate.celsius, sqrt(estimate.variance), TANK_STATUS[estimate.status]


class TankReplay:
    def __init__(self, layout: TankLayout, period: float, gauged: bool = False) -> None:
        """A tank is `gauged` from the start if it is known to have a level, and otherwise once one comes."""
        self._layout = layout
        probes = tuple(
            ProbeSpec(name, None, layout.places.get(at))
            for at, name in enumerate(layout.members)
            if at not in layout.analysers
        )
        sigmas = {layout.members[at]: sigma for at, sigma in layout.analysers.items()}
        spec = TankSpec(probes, layout.tolerance, period, layout.depth, layout.volumes, layout.stirred, gauged)
        self.estimator = TankEstimator(spec)
        self._analysers = Analysers(sigmas, layout.tolerance, fresh_seconds(period))
        self._states = {name: Input(None, fresh_seconds(period), is_state=True) for name in ("running", "setpoint")}

    def hear_inputs(self, now: float, values: Values) -> None:
        """Take the level, running signal and setpoint, from a whole row."""
        for name, at in self._layout.inputs.items():
            if (value := values[at]) is not None and name == "level":
                self.estimator.level.hear(now, *as_level(value * self._layout.level_scale, self._layout.depth or 0.0))
            elif value is not None:
                self._states[name].hear(now, value)

    def row(self, result: Round) -> TankRow:
        running, setpoint = (state.value(result.when) for state in self._states.values())
        return TankRow(
            result, self.estimator.level.value(result.when), None if running is None else bool(running), setpoint
        )

    def step(self, now: float, values: Values) -> tuple[list[Figure], Round]:
        """A figure for each member, which is silent in a row that has no value of it, and the tank's round."""
        analysers, estimator = self._layout.analysers, self.estimator
        probes = [value for at, value in enumerate(values) if at not in analysers] if analysers else values
        for index, value in enumerate(probes):
            if value is not None:
                estimator.hear(now, index, value)
        result = estimator.close(now)
        if result.zones:
            result.zones.heed_aside(self._layout.low, self._layout.high)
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
    tanks = [(TankReplay(tank, layout.period, "level" in tank.inputs), tank) for tank in layout.tanks]
    now = 0.0
    for seconds, values in steps:
        now += seconds
        figures, estimates, weights = [], [], []
        for tank, its in tanks:
            tank.hear_inputs(now, values)
            members, result = tank.step(now, values[its.columns])
            if its.places or its.inputs:
                layout.rows[its.name] = tank.row(result)
            if tank.estimator.level.fault:
                layout.false_levels[its.name] += 1
            if result.disputed:
                layout.disputed[its.name] += 1
            figures += members
            figures.append(tank_figure(result.estimate))
            estimates.append(result.estimate)
            weights.append(0.0 if result.all_dry else its.weight)
        figures.append(tank_figure(fuse_tanks(estimates, weights, layout.minimum_variance)))
        yield figures
    for tank, its in tanks:
        layout.learnt.update(tank.learnt())
        layout.unjudged[its.name] = tank.estimator.unjudged()
        if tank.estimator.unevenness.uneven:
            layout.uneven.add(its.name)

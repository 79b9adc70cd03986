"""A tank's analysers: each held to the tank's other inputs, and published."""

from typing import Any

from tankfuse_core.plant.analyser import AnalyserModel
from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import OK, STALE
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.fields import IN_MAINTENANCE, NO_ESTIMATE, estimate_fields, rounded
from tankfuse_gateway.fusion.samples import Sample
from tankfuse_host.site.model import Tank


class Analysers:
    """`names` are of those that give a temperature."""

    def __init__(self, tank: Tank, fresh: float, alarms: TankAlarms) -> None:
        self._fresh, self._alarms = fresh, alarms
        self._views = {a.name: (0.0, NO_ESTIMATE) for a in tank.analysers if "temperature" in a.loops}
        self._models = {a.name: AnalyserModel(a.sigma, tank.tolerance) for a in tank.analysers}
        self.names = list(self._views)

    def views(self, now: float) -> list[Estimate]:
        return [view if now - at <= self._fresh else NO_ESTIMATE for at, view in self._views.values()]

    def hear(self, now: float, sample: Sample, primary: Estimate, resting: bool) -> dict[str, Any]:
        """Its payload's fields. It is held to the probes, or failing them to the first working analyser before it."""
        analyser, celsius, name = sample.analyser, sample.values.get("temperature"), sample.analyser.name
        model, view, disagreement = self._models[name], NO_ESTIMATE, None
        if celsius is not None and not resting:
            others = [primary, *self.views(now)[: self.names.index(name)]]
            other = next((other for other in others if other.status != STALE), NO_ESTIMATE)
            view = model.view(min(now - self._views[name][0], self._fresh), celsius, other)
            if not model.agrees:
                disagreement = f"reads {celsius:.2f} °C, but the tank's other inputs give {other.celsius:.2f} °C"
        if name in self._views:
            self._views[name] = now, view
        fault = "; ".join(sample.faults.values()) or None
        failed = "temperature" in sample.faults or not sample.values
        fields = estimate_fields(NO_ESTIMATE if celsius is None else Estimate(OK, celsius, analyser.sigma**2))
        working = "outlier" if resting else "offset" if disagreement else "ok"
        fields["status"] = "silent" if sample.silence else "fault" if failed else working
        fields |= {q: rounded(sample.values.get(q)) for q in analyser.loops if q != "temperature"} | model.habits()
        if detail := IN_MAINTENANCE if resting else sample.silence or fault or disagreement:
            fields["detail"] = detail
        self._alarms.check_analyser(name, sample.silence, fault, disagreement)
        return fields

"""A tank's analysers: each is held to the tank's other inputs, and then fused with them."""

from tankfuse_core.plant.analyser import AnalyserModel
from tankfuse_core.plant.fusion import Estimate, consistent, fuse_views
from tankfuse_core.status import DEGRADED, OK, STALE
from tankfuse_core.tank.guard import Guard
from tankfuse_gateway.fusion.rounds import NO_ESTIMATE, Round


class Analysers:
    """`sigmas` are of those that give a temperature, by name. A reading stands for `fresh` seconds."""

    def __init__(self, sigmas: dict[str, float], tolerance: float, fresh: float) -> None:
        self.models = {name: AnalyserModel(sigma, tolerance) for name, sigma in sigmas.items()}
        self._sigmas = sigmas
        self._views = dict.fromkeys(sigmas, (0.0, NO_ESTIMATE))
        self._tolerance, self._fresh, self._guard = tolerance, fresh, Guard(tolerance)

    def hear(self, now: float, name: str, celsius: float | None, probes: Round | None) -> float | None:
        """If it disagrees, the °C that it was held to: the probes', or else the first working analyser's before it."""
        if celsius is None:
            self._views[name] = now, NO_ESTIMATE
            return None
        first = probes.estimate if probes else NO_ESTIMATE
        if probes and probes.zones:  # it may be anywhere in the field, so nothing can be learnt of it
            nearest = Estimate(OK, min(max(celsius, probes.zones.coldest), probes.zones.hottest))
            self._views[name] = now, Estimate(OK, celsius, self._sigmas[name] ** 2)
            return None if consistent(nearest, self._views[name][1], self._tolerance) else nearest.celsius
        others = [first, *self._standing(now)[: list(self._views).index(name)]]
        other, model = next((other for other in others if other.status != STALE), NO_ESTIMATE), self.models[name]
        self._views[name] = now, model.view(min(abs(now - self._views[name][0]), self._fresh), celsius, other)
        return None if model.agrees else other.celsius

    def forget(self, name: str) -> None:
        if name in self.models:
            self.models[name] = AnalyserModel(self._sigmas[name], self._tolerance)

    def fuse(self, now: float, probes: Round | None) -> Estimate:
        """With the probes' round, if there are any. An analyser does not settle a dispute, evade the
        guard, or say what a field's mean is.
        """
        if probes is None:
            return fuse_views(self._standing(now), self._tolerance)
        if probes.disputed or probes.zones or probes.all_dry or not self._views:
            return probes.estimate
        fused = fuse_views([probes.estimate, *self._standing(now)], self._tolerance)
        if probes.middle and probes.estimate.status != STALE:
            allowed = self._guard.limit(fused.celsius, *probes.middle)
            if self._guard.outside:
                return Estimate(DEGRADED, allowed, fused.variance + (allowed - fused.celsius) ** 2)
        return fused

    def _standing(self, now: float) -> list[Estimate]:
        return [view if now - at <= self._fresh else NO_ESTIMATE for at, view in self._views.values()]

"""Keeps a tank's verdicts and what has been learnt of its inputs in the store, so that they outlast a restart."""

from typing import Any

from tankfuse_core.probe.one_wire import JUST_POWERED
from tankfuse_core.status import COLD, DRY, OFFSET, STUCK
from tankfuse_gateway.alarms.definitions import PROBE_COLD, PROBE_FAULT, PROBE_HOT, PROBE_SLOW
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.rounds import STATUS_WORDS, Round
from tankfuse_gateway.fusion.slowing import Slowing
from tankfuse_gateway.store.outbox import Store

LOOK_SECONDS = 30.0  # between looks at what has been learnt
SAVE_SECONDS = 3600.0  # between saves; a new verdict is saved at once


class LearntState:
    """The note `tank/NAME` holds each probe's first lag, the estimator's state, and the analysers'."""

    def __init__(
        self, name: str, estimator: TankEstimator, analysers: Analysers, store: Store, alarms: TankAlarms
    ) -> None:
        self._names = [probe.name for probe in estimator.spec.probes]
        self.learnt: list[dict[str, float]] = [{} for _ in self._names]
        self._estimator, self._analysers = estimator, analysers
        self._store, self._alarms, self._key = store, alarms, "tank/" + name
        note: dict[str, Any] = store.notes.get(self._key, {})
        self._slowing = Slowing({probe: lag for probe, lag in note.get("lags", {}).items() if probe in self._names})
        estimator.restore(note.get("estimator", {}))
        for analyser in note.get("analysers", {}).keys() & analysers.models.keys():
            analysers.models[analyser].restore(note["analysers"][analyser])
        if "estimator" not in note:  # older releases kept a verdict only in its alarm, or in `barred`
            hot, cold = alarms.probes_with(PROBE_HOT), alarms.probes_with(PROBE_COLD)
            for probe in sorted(hot.union(cold, note.get("barred", ())) & set(self._names)):
                estimator.presume(self._names.index(probe), COLD if probe in cold else OFFSET)
            for probe in alarms.probes_with(PROBE_FAULT, STATUS_WORDS[STUCK]):
                estimator.presume(self._names.index(probe), STUCK)
        self._saved_verdicts: object = None
        self._look_due = self._save_due = 0.0

    def follow(self, result: Round) -> None:
        if result.when >= self._look_due:
            self._look_due, self.learnt = result.when + LOOK_SECONDS, self._estimator.learnt()
            lags = {name: its["lag"] for name, its in zip(self._names, self.learnt, strict=True) if "lag" in its}
            for name, growth in self._slowing.check(lags, self._alarms.probes_with(PROBE_SLOW)).items():
                self._alarms.check_slowing(name, growth)
        verdicts: tuple[object, ...] = (
            self._estimator.verdicts(),
            self._estimator.copies(),
            result.disputed,
            len(self._slowing.baseline),
        )
        verdicts += ([probe.status == DRY for probe in result.probes], self._estimator.bears_out(JUST_POWERED))
        if verdicts != self._saved_verdicts or result.when >= self._save_due:
            self._saved_verdicts, self._save_due = verdicts, result.when + SAVE_SECONDS
            self.save()

    def forget(self, name: str) -> None:
        self._slowing.baseline.pop(name, None)
        self._alarms.check_slowing(name, None)
        self._look_due = 0.0
        self.save()

    def save(self) -> None:
        analysers = {name: model.saved() for name, model in self._analysers.models.items()}
        note = {"lags": dict(self._slowing.baseline), "estimator": self._estimator.saved(), "analysers": analysers}
        self._store.note(self._key, note)

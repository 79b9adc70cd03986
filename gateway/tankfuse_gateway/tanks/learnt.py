"""Keeps a tank's verdicts and what has been learnt of its inputs in the store, so that they outlast a restart."""

from typing import Any

from tankfuse_core.status import COLD, OFFSET
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.figures import Round
from tankfuse_gateway.fusion.slowing import Slowing
from tankfuse_gateway.store.outbox import Store

HABIT_SECONDS = 30.0  # between looks at what has been learnt
SAVE_SECONDS = 3600.0  # between saves; a new verdict is saved at once


class LearntState:
    """The note `tank/NAME` holds each probe's first lag, the estimator's state, and the analysers'."""

    def __init__(
        self, name: str, estimator: TankEstimator, analysers: Analysers, store: Store, alarms: TankAlarms
    ) -> None:
        self._names = [probe.name for probe in estimator.spec.probes]
        self.habits: list[dict[str, float]] = [{} for _ in self._names]
        self._estimator, self._analysers = estimator, analysers
        self._store, self._alarms, self._key = store, alarms, "tank/" + name
        note: dict[str, Any] = store.notes.get(self._key, {})
        self._slowing = Slowing({probe: lag for probe, lag in note.get("lags", {}).items() if probe in self._names})
        estimator.restore(note.get("estimator", {}))
        for analyser in note.get("analysers", {}).keys() & analysers.models.keys():
            analysers.models[analyser].restore(note["analysers"][analyser])
        for probe in set(note.get("barred", ())) & set(self._names):  # the only verdict that older releases kept
            estimator.presume(self._names.index(probe), COLD if probe in alarms.probes_with("cold") else OFFSET)
        self._saved_verdicts: object = None
        self._habits_due = self._save_due = 0.0

    def follow(self, result: Round) -> None:
        if result.when >= self._habits_due:
            self._habits_due, self.habits = result.when + HABIT_SECONDS, self._estimator.habits()
            lags = {name: habit["lag"] for name, habit in zip(self._names, self.habits, strict=True) if "lag" in habit}
            for name, growth in self._slowing.check(lags, self._alarms.probes_with("slow")).items():
                self._alarms.check_slowing(name, growth)
        verdicts = self._estimator.verdicts(), self._estimator.copies(), result.disputed, len(self._slowing.baseline)
        if verdicts != self._saved_verdicts or result.when >= self._save_due:
            self._saved_verdicts, self._save_due = verdicts, result.when + SAVE_SECONDS
            self.save()

    def forget(self, name: str) -> None:
        self._slowing.baseline.pop(name, None)
        self._alarms.check_slowing(name, None)
        self._habits_due = 0.0
        self.save()

    def save(self) -> None:
        analysers = {name: model.saved() for name, model in self._analysers.models.items()}
        note = {"lags": dict(self._slowing.baseline), "estimator": self._estimator.saved(), "analysers": analysers}
        self._store.note(self._key, note)

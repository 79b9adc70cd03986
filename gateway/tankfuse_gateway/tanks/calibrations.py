"""Each probe's calibration while the gateway runs: what is applied, what is published, and when it falls due.

A board applies its own and reports the date. For every other probe, and an analyser, the gateway applies a correction.
"""

import logging
from contextlib import suppress
from math import isfinite
from typing import Any

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.calibration_book import REPLACED, CalibrationBook, Correction, date_of
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.site.model import Analyser, Probe, Sensor, Site

log = logging.getLogger("tankfuse")
CHECK_SECONDS = 60.0


class Calibrations:
    """A name is TANK/NAME."""

    def __init__(self, book: CalibrationBook, plant: Plant, journal: Journal, alarms: Alarms) -> None:
        self._book, self._plant, self._journal, self._alarms = book, plant, journal, alarms
        self._store, self._next_check = journal.store, 0.0
        plant.on_replaced.append(self._forget)

    def configure(self, site: Site) -> None:
        self._site, self._sensors = site, site.sensors
        self._follow_renames()
        for name, sensor in self._sensors.items():
            self._follow(name, sensor)

    def tick(self, now: float) -> None:
        if now >= self._next_check:
            self._next_check = now + CHECK_SECONDS
            for name, sensor in self._sensors.items():
                self._follow(name, sensor)

    def hear_board(self, name: str, day: int, uncertainty: float) -> None:
        if isfinite(uncertainty) and self._store.notes.get("calibration/" + name) != [day, uncertainty]:
            self._store.note("calibration/" + name, [day, uncertainty])
            self._follow(name, self._sensors[name])

    def serve(self, name: str, request: dict[str, Any]) -> dict[str, Any]:
        """For a tool: makes any change that it asks for, and says how the probe then stands. Raises Failure."""
        if name not in self._sensors:
            raise BadInput(f"the running site has no probe {shown(name)}; reload the gateway")
        self._book.change(name, request)
        self._follow(name, sensor := self._sensors[name])
        state = self._plant.tanks[name.partition("/")[0]]
        answer = self._book.standing(name) | {"uncorrected": state.uncorrected.get(sensor.name)}
        return answer | state.calibrations[sensor.name]

    def _forget(self, tank: str, probe: str) -> None:
        if (name := f"{tank}/{probe}") in self._sensors:
            now = self._journal.stamp(self._journal.clock.now())
            self.serve(name, {"correction": None, "entries": [{"date": now[:10], "kind": REPLACED, "number": now}]})

    def _follow_renames(self) -> None:
        """A correction whose probe has left the site goes to a new name that has its serial."""
        corrections = self._book.corrections
        heirs = {
            sensor.serial: name for name, sensor in self._sensors.items() if sensor.serial and name not in corrections
        }
        for old in corrections.keys() - self._sensors.keys():
            if new := heirs.get(corrections[old].serial):
                with suppress(Failure):  # it is then uncalibrated, and says so
                    self._book.rename(old, new)
            else:
                log.warning("%s: its calibration is not in use, since the site has no such probe", old)

    def _follow(self, name: str, sensor: Sensor) -> None:
        tank = name.partition("/")[0]
        if isinstance(sensor, Probe):
            (day, uncertainty), trouble = self._reported(name, sensor), None
        else:
            correction, trouble = self._correction(name, sensor)
            day, uncertainty = correction.day, correction.uncertainty
            self._apply(tank, sensor.name, correction)
        self._plant.tanks[tank].calibrations[sensor.name] = {
            "calibrated": date_of(day).isoformat() if day else None,
            "calibration_uncertainty": round(uncertainty, 4) if day else None,
        }
        if day and self._journal.clock.wall() / 86400 > day + self._site.calibration_days:
            trouble = f"last calibrated on {date_of(day)}, more than {self._site.calibration_days} days ago"
        kind = "analysers" if isinstance(sensor, Analyser) else "probes"
        self._alarms.set(f"{tank}/{kind}/{sensor.name}/calibration", name, trouble)

    def _reported(self, name: str, probe: Probe) -> tuple[int, float]:
        """Earlier releases noted it under its board's name."""
        notes, alone = self._store.notes, len(self._site.boards[probe.board].probes) == 1
        return notes.get("calibration/" + name) or (alone and notes.get("calibration/" + probe.board)) or (0, 0.0)

    def _correction(self, name: str, sensor: Sensor) -> tuple[Correction, str | None]:
        """The one to apply, and why a stored one is not."""
        stored, plain = self._book.corrections.get(name), Correction(offset=sensor.offset)
        if stored and not stored.suits(sensor.serial):
            return plain, f"its calibration is for serial {shown(stored.serial)}, and is not applied; calibrate it"
        if self._book.trouble:
            return plain, f"{self._book.trouble}, so no calibration is applied; run `tankfuse calibrate apply`"
        return stored or plain, None

    def _apply(self, tank: str, name: str, correction: Correction) -> None:
        """The offset that fusion has learnt of a probe is wrong once its correction changes."""
        state, key, line = self._plant.tanks[tank], f"correction/{tank}/{name}", [correction.gain, correction.offset]
        state.corrections[name] = None if line == [1.0, 0.0] else correction
        if line != (self._store.notes.get(key) or [1.0, 0.0]):
            self._store.note(key, line)
            state.replace(name)

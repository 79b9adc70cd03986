"""Each probe's calibration while the gateway runs: what is applied, what is published, and when it falls due.

A board applies its own and reports the date. For every other probe, and an analyser, the gateway applies a correction.
"""

import logging
from contextlib import suppress
from typing import Any

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.definitions import CALIBRATION, STATE, alarm_id
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.calibration_book import REPLACED, CalibrationBook, Correction
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_gateway.tanks.tank import TankState
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.site.model import Channel, Probe, Site

log = logging.getLogger("tankfuse")
CHECK_SECONDS = 60.0
UNKNOWN = "calibrations.json cannot be read, so its calibration is unknown; run `tankfuse calibrate apply`"


class Calibrations:
    """A name is one of `Site.sensors`."""

    def __init__(self, book: CalibrationBook, plant: Plant, journal: Journal, alarms: Alarms) -> None:
        self.book, self._plant, self._journal, self._alarms = book, plant, journal, alarms
        self._store, self._next_check, self._unknown = journal.store, 0.0, book.record.unknown
        plant.on_replaced[Calibrations] = self._forget

    def configure(self, site: Site, renamed: dict[str, str]) -> None:
        """A correction whose probe has left the site goes to its new name, or to a new name that has its serial."""
        self._site, self._sensors, corrections = site, site.sensors, self.book.corrections
        heirs = {its.serial: name for name, its in self._sensors.items() if its.serial and name not in corrections}
        gone = {old: heirs.get(corrections[old].serial) for old in corrections.keys() - self._sensors.keys()}
        with suppress(Failure):  # the record says so itself
            self.book.rename(renamed | {old: new for old, new in gone.items() if new})
        for old in self.book.corrections.keys() - self._sensors.keys():
            log.warning("%s: its calibration is not in use, since the site has no such probe", old)
        self._follow_all()

    def tick(self, now: float) -> None:
        if now >= self._next_check or self._unknown != self.book.record.unknown:
            self._next_check, self._unknown = now + CHECK_SECONDS, self.book.record.unknown
            self._follow_all()

    def hear_board(self, probe: Probe, day: int, uncertainty: float) -> None:
        if 0 <= uncertainty < 100 and self._store.notes.get("calibration/" + probe.target) != [day, uncertainty]:
            if self._store.notes.get("calibration/" + probe.target):
                self._start_afresh(probe, "its board has another calibration")
            self._store.note("calibration/" + probe.target, [day, uncertainty])
            self._follow(probe.target, probe)

    def serve(self, name: str, request: dict[str, Any]) -> dict[str, Any]:
        """Make any change that a tool asks for, and say how the probe then stands. Raises Failure."""
        if name not in self._sensors:
            raise BadInput(f"the running site has no probe {shown(name)}; reload the gateway")
        try:
            self.book.change(name, request)
        finally:
            self._follow(name, sensor := self._sensors[name])
        state = self._plant.channels[sensor.tank][sensor.key]
        published = {"calibrated": state.calibrated, "calibration_uncertainty": state.uncertainty}
        return self.book.standing(name) | {"uncorrected": state.uncorrected} | published

    def _forget(self, tank: str, probe: str) -> None:
        now = self._journal.stamp(self._journal.clock.now())
        for name in [name for name, sensor in self._site.tanks[tank].sensors.items() if sensor.name == probe]:
            self._plant.channels[tank][self._sensors[name].key].start_afresh(self._journal.clock.wall())
            self.serve(name, {"correction": None, "entries": [{"date": now[:10], "kind": REPLACED, "number": now}]})

    def _start_afresh(self, sensor: Channel, why: str) -> None:
        """Its comparison with its peers begins again."""
        self._alarms.log(f"{sensor.target}/calibrated", "calibrated", sensor.target, why)
        self._plant.channels[sensor.tank][sensor.key].start_afresh(self._journal.clock.wall())

    def _follow_all(self) -> None:
        self._alarms.covered[STATE] = {its.target for its in self._sensors.values() if self.book.record.unknown}
        for name, sensor in self._sensors.items():
            self._follow(name, sensor)

    def _follow(self, name: str, sensor: Channel) -> None:
        correction, trouble = self._reported(sensor) if isinstance(sensor, Probe) else self._correction(name, sensor)
        self._plant.channels[sensor.tank][sensor.key].calibrate(correction, trouble if trouble is UNKNOWN else None)
        line = [correction.gain, correction.offset]
        if line != (self._store.notes.get("correction/" + name) or [1.0, 0.0]):  # its learnt offset is wrong now
            self._store.note("correction/" + name, line)
            self._plant.call(sensor.tank, TankState.replace, sensor.name)
            self._start_afresh(sensor, "it has another correction")
        if correction.day and self._journal.clock.wall() / 86400 > correction.day + self._site.calibration_days:
            trouble = f"last calibrated on {correction.date}, more than {self._site.calibration_days} days ago"
        self._alarms.set(alarm_id(CALIBRATION[sensor.group], sensor.tank, sensor.name), trouble)

    def _reported(self, probe: Probe) -> tuple[Correction, None]:
        """The date and uncertainty that a board has reported. Earlier releases noted them under the board's name."""
        notes, alone = self._store.notes, len(self._site.boards[probe.board].probes) == 1
        noted = notes.get("calibration/" + probe.target) or (alone and notes.get("calibration/" + probe.board))
        return Correction(day=noted[0], uncertainty=min(abs(noted[1]), 99)) if noted else Correction(), None

    def _correction(self, name: str, sensor: Channel) -> tuple[Correction, str | None]:
        """The correction to apply, and why a stored one is not."""
        stored, plain = self.book.corrections.get(name), Correction(offset=sensor.offset)
        if stored and not stored.suits(sensor.serial):
            return plain, f"its calibration is for serial {shown(stored.serial)}, and is not applied; calibrate it"
        is_lost = self.book.record.unknown and not stored and not self.book.standing(name)["replaced"]
        return stored or plain, UNKNOWN if is_lost else None

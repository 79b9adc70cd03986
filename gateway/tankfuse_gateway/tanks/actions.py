"""What people tell a running plant, from the browser or the command line, and the alarms when it is in doubt."""

from contextlib import suppress
from pathlib import Path

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.definitions import MAINTENANCE, STATE, alarm_id
from tankfuse_gateway.alarms.remarks import NO_REMARK, Remark
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.calibrations import Calibrations
from tankfuse_gateway.tanks.maintenance import LONGEST, Maintenance
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_host.errors import BadInput, Failure, shown, some_of
from tankfuse_host.site.model import Site
from tankfuse_host.site.renames import load_sources, renames, save_sources, sources_of
from tankfuse_host.words import span_words

TEND_SECONDS = 2.0
DAY, REMINDER_DAYS = 86400.0, 7  # of maintenance, after which there is a reminder each day
CLOCK_SLACK = 60.0  # seconds


class OperatorActions:
    """Only the loop may call it. A target is TANK or TANK/NAME. Each action is logged, and may raise Failure."""

    def __init__(
        self,
        state: Path,
        journal: Journal,
        plant: Plant,
        maintenance: Maintenance,
        calibrations: Calibrations,
        alarms: Alarms,
    ) -> None:
        self._state, self._clock, self._plant, self._sources = state, journal.clock, plant, load_sources(state)
        self._maintenance, self._calibrations, self._alarms = maintenance, calibrations, alarms
        self._records = {its.path.name: its for its in (maintenance.record, calibrations.book.record, alarms.record)}
        self._next_tend, self._running = 0.0, set(maintenance.active())

    def configure(self, site: Site) -> None:
        """Maintenance and calibrations follow a tank or a probe that is renamed."""
        before, self._sources, self._targets = self._sources, sources_of(site), site.targets
        renamed = renames(before, self._sources)
        self._calibrations.configure(site, renamed)
        with suppress(Failure):  # the record says so itself
            self._maintenance.configure(
                set(self._targets), renamed, before.keys() - self._sources.keys() - renamed.keys()
            )
        save_sources(self._state, self._sources)
        self._running, self._next_tend = set(self._maintenance.active()), 0.0

    def maintain(self, targets: list[str], seconds: float, remark: Remark, extend: bool = False) -> None:
        """For 0 seconds, it ends their maintenance. To `extend` a spell that is running is not logged."""
        if not 0 <= seconds <= LONGEST:
            raise BadInput(f"maintenance lasts {LONGEST / DAY:g} days at most")
        self._check([target for target in targets if seconds or target not in self._maintenance.orphans()])
        running = self._maintenance.active()
        for target in targets:
            if seconds and not (extend and target in running):
                self._log(target, f"out of service for {span_words(seconds)}", remark)
            tank = target.partition("/")[0]
            with_tank = tank in running and tank not in targets
            if not seconds and with_tank and target not in running:
                raise BadInput(f"{shown(target)} is in maintenance with its tank; end that of {shown(tank)}")
            for spell in [] if seconds else self._maintenance.ended_by(target):
                self._log(
                    spell.target, "now out of service only with its tank" if with_tank else "back in service", remark
                )
        try:
            self._maintenance.set(targets, seconds, extend)
        finally:
            self._running, self._next_tend = set(self._maintenance.active()), 0.0

    def replace(self, targets: list[str], remark: Remark) -> None:
        """New probes are in these places, so what was learnt of the old ones is forgotten."""
        self._check(targets)
        if tank := next((target for target in targets if "/" not in target), None):
            raise BadInput(f"{shown(tank)} is a tank; name the probe that was replaced, as TANK/PROBE")
        for target in targets:
            self._alarms.log(f"{target}/replaced", "replaced", target, "what was learnt of it is forgotten", remark)
            self._plant.replace(*target.split("/"))

    def settle(self, name: str, remark: Remark) -> None:
        """Whatever was lost with this state file has been put back."""
        if not (record := self._records.get(name)) or not record.unknown:
            raise BadInput(f"{shown(name)} needs no settling; the alarm `state` names the files that do")
        record.settle()
        self._alarms.log("state", "settled", "gateway", name, remark)
        self._next_tend = 0.0

    def tick(self, now: float) -> None:
        if now >= self._next_tend:
            self._next_tend, running = now + TEND_SECONDS, set(self._maintenance.active())
            for target in sorted(self._running - running):
                self._log(target, "its maintenance has run out")
            self._running = running
            self._maintenance.record.tend(bool(running))
            self._alarms.record.tend(self._alarms.has_shelves())
            self._calibrations.book.record.tend(False)
            self._alarms.set(alarm_id(STATE), "; ".join(cause for _, cause in self.troubles()) or None)
            self._alarms.set(alarm_id(MAINTENANCE), self._reminder(now))
        self._calibrations.tick(now)

    def troubles(self) -> list[tuple[str, str]]:
        """Other threads call this too."""
        found = {name: record.unsaved for name, record in self._records.items() if record.unsaved}
        for name, record in self._records.items():
            if record.unknown:
                found[name] = (
                    f"{record.unknown}: put back what it held, then run `tankfuse alarms SITE --settle {name}`"
                )
        if orphans := self._maintenance.orphans():
            found["maintenance"] = (
                f"the site has no {some_of(orphans)}, which is in maintenance: if it was renamed, put its new name in "
                "maintenance; then end the old with `tankfuse maintain SITE NAME --end`"
            )
        return list(found.items())

    def _reminder(self, now: float) -> str | None:
        """Its words change once a day, and each change is a new alarm."""
        spells, lines = self._maintenance.running(), []
        if overdue := [spell.target for spell in spells if self._clock.wall() > spell.saved_end + CLOCK_SLACK]:
            lines.append(f"by the clock, the maintenance of {some_of(overdue)} ended while the gateway was down. That")
            lines.append("cannot be checked, so it goes on for the time that it had left; end it if it is over.")
        if days := {
            spell.target: int((now - spell.start) / DAY) for spell in spells if now - spell.start >= REMINDER_DAYS * DAY
        }:
            lines.append(
                f"{some_of(list(days))}: in maintenance for up to {max(days.values())} days; end it if it is over"
            )
        return " ".join(lines) or None

    def _log(self, target: str, words: str, remark: Remark = NO_REMARK) -> None:
        self._alarms.log(f"{target}/maintenance", "maintenance", target, words, remark)

    def _check(self, targets: list[str]) -> None:
        if unknown := [target for target in targets if target not in self._targets]:
            raise BadInput(f"the running site has no {shown(unknown[0])}; it has {some_of(self._targets, 20)}")

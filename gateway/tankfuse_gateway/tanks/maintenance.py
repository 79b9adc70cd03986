"""What is out of service, and until when. A target is TANK, or TANK/NAME for a probe or an analyser."""

from collections.abc import Set
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.record import Content, Record

FILE, FORMAT = "maintenance.json", 1
BACKUP_NOTE = "maintenance in the backup"  # where a backup carries the file
LONGEST = 366 * 86400.0
REMEMBERED = 86400.0  # seconds after its end, since a head's backlog may reach that far back


@dataclass
class Spell:
    """Its times are on the monotonic clock, so that no step of the wall clock ends or prolongs it."""

    target: str
    start: float
    end: float
    saved_end: float = inf  # on the wall clock, as the file had it


class Maintenance:
    def __init__(self, state: Path, clock: Clock, restored: str | None = None) -> None:
        """`restored` is the file as a backup had it, which stands in if there is none."""
        self.spells: list[Spell] = []  # those in force, and those that have lately ended
        self.record, self._clock = Record(state / FILE, FORMAT, clock, self._content), clock
        self.record.load(self._take, restored)
        self._targets: Set[str] | None = None  # that the site has

    @property
    def doubt(self) -> str | None:
        """Why it is not known what is in maintenance, if it is not."""
        return "it is not known what is in maintenance" if self.record.unknown or self.orphans() else None

    def orphans(self) -> list[str]:
        """Targets in maintenance that the site does not have, and may have under other names."""
        known = self._targets
        return [its.target for its in self.running() if its.target not in known] if self.spells and known else []

    def end_of(self, when: float, *targets: str) -> float | None:
        """When the maintenance of any of these that was in force at `when` ends."""
        return max((s.end for s in self.spells if s.target in targets and s.start <= when < s.end), default=None)

    def running(self) -> list[Spell]:
        now = self._clock.now()
        return [spell for spell in self.spells if spell.end > now]

    def active(self) -> dict[str, float]:
        """Seconds left, by target."""
        return {spell.target: spell.end - self._clock.now() for spell in self.running()}

    def set(self, targets: list[str], seconds: float, extend: bool = False) -> None:
        """For 0 seconds, it ends theirs and their members'. Raises Failure if it cannot be saved, but still holds."""
        now = self._clock.now()
        self.spells = [spell for spell in self.spells if spell.end > now - REMEMBERED]
        for target in targets:
            running = self.ended_by(target) if not seconds else [s for s in self.running() if s.target == target]
            for spell in running:
                spell.end, spell.saved_end = max(spell.end if extend else now, now + seconds), inf
            if seconds and not running:
                self.spells.append(Spell(target, now, now + seconds))
        self.record.save()

    def ended_by(self, target: str) -> list[Spell]:
        """The spells that end with a target's: its own, and if it is a tank, those of its probes and analysers."""
        return [spell for spell in self.running() if target in (spell.target, spell.target.partition("/")[0])]

    def configure(self, targets: Set[str], renamed: dict[str, str], removed: Set[str]) -> None:
        """Follow the site's targets. Raises Failure."""
        self._targets, before = targets, self.spells
        self.spells = [replace(s, target=renamed.get(s.target, s.target)) for s in before if s.target not in removed]
        if self.spells != before:
            self.record.save()

    def _take(self, content: Content) -> None:
        now, moment = self._clock.now(), self.record.moment
        self.spells = [
            Spell(target.encode().decode(), min(moment(start), now), min(moment(end), now + LONGEST), end)
            for target, start, end in content["spells"]
        ]

    def _content(self) -> Content:
        return {"spells": [[s.target, self.record.wall(s.start), self.record.wall(s.end)] for s in self.spells]}

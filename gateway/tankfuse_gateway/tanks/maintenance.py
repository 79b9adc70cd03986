"""What is out of service, and until when. A target is TANK, or TANK/NAME for a probe or an analyser."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

from tankfuse_gateway.store.clock import Clock
from tankfuse_host.errors import Failure
from tankfuse_host.files.output import replacing, restore

log = logging.getLogger("tankfuse")

FILE, FORMAT = "maintenance.json", 1
BACKUP_NOTE = "maintenance in the backup"  # where a backup carries the file
LONGEST = 7 * 86400.0
REMEMBERED = 86400.0  # seconds after its end, since a head's backlog may reach that far back


@dataclass
class Spell:
    target: str
    start: float
    end: float


class Maintenance:
    """Times are on the monotonic clock, so that no step of the wall clock prolongs a spell. The file has wall times."""

    def __init__(self, state: Path, clock: Clock, restored: str | None = None) -> None:
        """`restored` is the file as a backup had it, which stands in if there is none."""
        self._path, self._clock = state / FILE, clock
        self._spells: list[Spell] = []
        try:
            restore(self._path, restored)
            content = json.loads(self._path.read_bytes())
            if content["version"] > FORMAT:
                raise ValueError("it is from a newer tankfuse")
            for target, start, end in content["spells"]:
                shift = clock.now() - max(clock.wall(), start)  # a clock that has gone back starts it afresh
                self._spells.append(Spell(str(target), start + shift, min(end, start + LONGEST) + shift))
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError) as error:
            log.error("%s: cannot be read (%s), so nothing is in maintenance", self._path, error)

    def __bool__(self) -> bool:
        """False if nothing is or has lately been in maintenance."""
        return bool(self._spells)

    def end_of(self, when: float, *targets: str) -> float | None:
        """When the maintenance of any of these that was in force at `when` ends."""
        return max((s.end for s in self._spells if s.target in targets and s.start <= when < s.end), default=None)

    def active(self) -> dict[str, float]:
        """Seconds left, by target."""
        now = self._clock.now()
        return {spell.target: spell.end - now for spell in self._spells if spell.end > now}

    def set(self, targets: list[str], seconds: float, extend: bool = False) -> None:
        """For 0 seconds, it ends theirs and their members'. Raises Failure if it cannot be saved, but still holds."""
        now, shift = self._clock.now(), self._clock.wall() - self._clock.now()
        self._spells = [spell for spell in self._spells if spell.end > now - REMEMBERED]
        for target in targets:
            covered = (
                (target,)
                if seconds
                else [s.target for s in self._spells if target in (s.target, s.target.partition("/")[0])]
            )
            running = [spell for spell in self._spells if spell.target in covered and spell.end > now]
            for spell in running:
                spell.end = max(spell.end if extend else now, now + min(seconds, LONGEST))
                spell.start = max(spell.start, spell.end - LONGEST)
            if seconds and not running:
                self._spells.append(Spell(target, now, now + min(seconds, LONGEST)))
        try:
            with replacing(self._path) as file:
                json.dump(
                    {"version": FORMAT, "spells": [[s.target, s.start + shift, s.end + shift] for s in self._spells]},
                    file,
                )
        except OSError as error:
            raise Failure(f"{self._path}: {error.strerror}") from None

"""Keeps the alarms through a restart.

They are noted in the database, with the messages that they go with. What a person does cannot wait for the next write,
so it also saves them all in `alarms.json`. A count of those actions shows which of the two is newer.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from tankfuse_gateway.alarms import lifecycle as life
from tankfuse_gateway.alarms.lifecycle import Alarm
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.store.record import Content, Record

FILE, FORMAT = "alarms.json", 1
BACKUP_NOTE = "alarms in the backup"
NOTE = "alarm book"


class SavedAlarms:
    """`alarms` and `shelves` are by key, and the second has when each shelf ends, on the monotonic clock."""

    def __init__(self, journal: Journal, state: Path, restored: str | None = None) -> None:
        self._store, self.record = journal.store, Record(state / FILE, FORMAT, journal.clock, self._content)
        self.shelves: dict[str, float] = {}
        if note := self._store.notes.get(NOTE):
            self._actions, self.alarms = note["actions"], {key: Alarm(**its) for key, its in note["alarms"].items()}
        else:
            self._actions, self.alarms = 0, self._from_release(self._store.notes, journal.clock.now())
        self.record.load(self._take, restored)
        for key, alarm in self.alarms.items():
            if alarm.state in (life.SHELVED, life.SHELVED_CLEAR):
                self.shelves.setdefault(key, journal.clock.now())  # one whose end is lost ends now

    def note(self) -> None:
        self._store.note(NOTE, {"version": FORMAT, "actions": self._actions, "alarms": self.alarms})

    def save_action(self) -> None:
        """Raises Failure."""
        self._actions += 1
        self.note()
        self.record.save()

    def _take(self, content: Content) -> None:
        alarms = {key.encode().decode(): Alarm(**its) for key, its in content["alarms"].items()}
        self.shelves = {key: self.record.moment(end) for key, end in content["shelves"].items()}
        if (actions := int(content["actions"]) % 2**62) > self._actions:
            self._actions, self.alarms = actions, alarms

    def _content(self) -> Content:
        shelves = {key: self.record.wall(end) for key, end in self.shelves.items()}
        return {"actions": self._actions, "shelves": shelves, "alarms": {k: asdict(a) for k, a in self.alarms.items()}}

    def _from_release(self, notes: dict[str, Any], now: float) -> dict[str, Alarm]:
        """The alarms as releases up to c65b217 noted them."""
        active, returned, shelved = (notes.get("alarms" + which, {}) for which in ("", " returned", " shelved"))
        alarms = {}
        for key, old in (notes.get("alarms on the shelf", {}) | returned | active).items():
            alarms[key] = alarm = Alarm(**{name: old[name] for name in old.keys() & Alarm.__slots__})
            alarm.told = notes.get("told", {}).get(key, [None])[::2] == [alarm.since, True]
            if key in shelved:
                alarm.state = life.SHELVED if key in active else life.SHELVED_CLEAR
                self.shelves[key] = min(self.record.moment(shelved[key][0]), now + shelved[key][1])
            elif key not in active:
                alarm.state = life.RETURNED
            elif alarm.follows:
                alarm.state = life.SUPPRESSED_SEEN if alarm.acknowledged else life.SUPPRESSED
            else:
                alarm.state = life.ACKNOWLEDGED if alarm.acknowledged else life.UNACKNOWLEDGED
        for key in shelved.keys() - alarms.keys():  # a52f72d kept only the end of a shelf whose alarm had cleared
            alarms[key] = Alarm(key.partition("/")[0], key, "", life.SHELVED_CLEAR)
            self.shelves[key] = min(self.record.moment(shelved[key][0]), now + shelved[key][1])
        return alarms

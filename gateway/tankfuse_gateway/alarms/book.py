"""Alarms, with the states of ISA-18.2. They wait out their delay, both to rise and to clear, and survive a restart."""

import logging
from collections.abc import Collection, Set
from typing import Any

from tankfuse_gateway.alarms.kinds import PRIORITIES, causes_of, priority_of
from tankfuse_gateway.store.journal import Journal
from tankfuse_host.errors import BadInput, shown

log = logging.getLogger("tankfuse.alarms")
STATES = ("unacknowledged", "returned", "acknowledged", "suppressed", "shelved", "normal")
LONGEST_SHELVING = 7 * 86400.0
Alarm = dict[str, Any]  # source, message, since, and once that is so, acknowledged


def _priority(key: str, alarm: Alarm) -> str:
    return "urgent" if alarm.get("urgent") else priority_of(key)


class Alarms:
    """An alarm's key is its topic under `alarms/`. Callers add hysteresis by asking `in`.

    `returned` has those that cleared before anyone acknowledged them.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal, notes = journal, journal.store.notes
        self.active: dict[str, Alarm] = notes.get("alarms", {})
        self.returned: dict[str, Alarm] = notes.get("alarms returned", {})
        self._changing: dict[str, float] = {}
        self._muted: tuple[str, ...] = ()
        now, wall = journal.clock.now(), journal.clock.wall()
        # When each shelving ends, on the monotonic clock, and how long it was for.
        self._shelved = {
            key: (now + min(end - wall, whole), whole) for key, (end, whole) in notes.get("alarms shelved", {}).items()
        }

    def __contains__(self, key: str) -> bool:
        return key in self.active

    def is_calm(self, keys: Set[str]) -> bool:
        """Whether none of these is up or about to be, so that there is nothing to clear."""
        return self.active.keys().isdisjoint(keys) and self._changing.keys().isdisjoint(keys)

    def set(
        self, key: str, source: str, message: str | None, delay: float = 0.0, reword: bool = False, urgent: bool = False
    ) -> None:
        """`message` says what is wrong, or is None if nothing is. With `reword`, a new one is announced afresh.
        So is an alarm that has become `urgent`, and it stays so until it clears.
        """
        if self._muted and key.startswith(self._muted):
            return
        if reword and message and key in self.active and self.active[key]["message"] != message:
            del self.active[key]
        if urgent and message and key in self.active and not self.active[key].get("urgent"):
            del self.active[key]
            delay = 0.0
        if (message is not None) == (key in self.active):
            if self._changing:
                self._changing.pop(key, None)
            return
        now = self._journal.clock.now()
        if now - self._changing.setdefault(key, now) >= delay:
            del self._changing[key]
            if message is None:
                self._clear(key, needs_seeing=True)
            else:
                self.returned.pop(key, None)
                alarm = {"source": source, "message": message, "since": self._journal.stamp(now)}
                self.active[key] = alarm | {"follows": self._cause(key)} | ({"urgent": True} if urgent else {})
                log.warning("alarm: %s: %s", source, message)
                self._announce(key, self.active[key], "raised")

    def standing(self) -> list[Alarm]:
        """All that are active or have returned unseen, most pressing first. Other threads call this too."""
        listed = [{"key": key, **self._fields(key, alarm)} for key, alarm in (self.returned | self.active).items()]
        return sorted(listed, key=lambda a: (STATES.index(a["state"]), PRIORITIES.index(a["priority"]), a["key"]))

    def acknowledge(self, name: str) -> None:
        """One by its key, or `all`. Raises BadInput."""
        for key in [*self.active, *self.returned] if name == "all" else [self._known(name)]:
            alarm = self.returned.pop(key, None) or self.active[key]
            if not alarm.get("acknowledged"):
                alarm["acknowledged"] = self._journal.stamp(self._journal.clock.now())
                self._announce(key, alarm, "acknowledged")

    def shelve(self, name: str, seconds: float) -> None:
        """It then troubles nobody for that long, even if it clears and rises again. 0 ends that. Raises BadInput."""
        if not 0 <= seconds <= LONGEST_SHELVING:
            raise BadInput("an alarm is shelved for 7 days at most")
        key = name if name in self._shelved else self._known(name)
        self._shelved[key] = self._journal.clock.now() + seconds, seconds
        if seconds and (alarm := self.returned.pop(key, None) or self.active.get(key)):
            self._announce(key, alarm, "shelved")
        self.tick(self._journal.clock.now())

    def tick(self, now: float) -> None:
        for key in [key for key, (end, _) in self._shelved.items() if end <= now]:
            del self._shelved[key]
            self._save()
            if key in self.active:
                self._announce(key, self.active[key], "unshelved")
        for key, alarm in self.active.items():
            if alarm.get("follows") and not self._cause(key) and key not in self._changing:
                alarm["follows"] = None
                self._announce(key, alarm, "stands alone")

    def mute(self, prefixes: list[str]) -> None:
        """Clear the alarms whose keys begin so, and raise no more of them."""
        if (muted := tuple(prefixes)) != self._muted:
            self._muted = muted
            self._changing = {key: since for key, since in self._changing.items() if not key.startswith(muted)}
            self.keep_only({key for key in self.active | self.returned if not key.startswith(muted)})

    def repeat(self) -> None:
        """For a broker that has restarted and forgotten them."""
        for key, alarm in self.active.items():
            self._announce(key, alarm, None)

    def keep_only(self, wanted: Collection[str]) -> None:
        """Drop the alarms that nothing in the site could clear any more."""
        for key in [key for key in self.active if key not in wanted]:
            self._clear(key, needs_seeing=False)
        for key in [key for key in self.returned if key not in wanted]:
            del self.returned[key]
            self._save()

    def _known(self, name: str) -> str:
        if (key := name.removeprefix("alarms/")) not in self.active and key not in self.returned:
            raise BadInput(f"there is no alarm {shown(name)}; `tankfuse alarms` lists them")
        return key

    def _cause(self, key: str) -> str | None:
        """Another alarm that explains this one, and is up or about to be."""
        return next((cause for cause in causes_of(key) if cause in self.active or cause in self._changing), None)

    def _clear(self, key: str, needs_seeing: bool) -> None:
        unseen = self._state(key, self.active[key]) == "unacknowledged"
        alarm = self.active.pop(key)
        log.info("cleared: %s: %s", alarm["source"], alarm["message"])
        if unseen and needs_seeing:
            self.returned[key] = alarm
        self._announce(key, alarm, "cleared")

    def _state(self, key: str, alarm: Alarm) -> str:
        if key not in self.active:
            return "returned" if key in self.returned else "normal"
        if key in self._shelved:
            return "shelved"
        return (
            "suppressed" if alarm.get("follows") else "acknowledged" if alarm.get("acknowledged") else "unacknowledged"
        )

    def _fields(self, key: str, alarm: Alarm) -> Alarm:
        active, shelved = key in self.active, self._shelved.get(key)
        return {
            "active": active,
            "source": alarm["source"],
            "message": alarm["message"] if active else "cleared: " + alarm["message"],
            "since": alarm["since"],
            "state": self._state(key, alarm),
            "priority": _priority(key, alarm),
            "acknowledged": alarm.get("acknowledged"),
            "shelved_until": shelved and self._journal.stamp(shelved[0]),
            "follows": alarm.get("follows"),
        }

    def _announce(self, key: str, alarm: Alarm, event: str | None) -> None:
        journal, now = self._journal, self._journal.clock.now()
        if event:
            journal.store.log(
                (journal.stamp(now), key, event, _priority(key, alarm), alarm["source"], alarm["message"])
            )
            self._save()
        journal.emit("alarms/" + key, now, self._fields(key, alarm))

    def _save(self) -> None:
        store = self._journal.store
        store.note("alarms", self.active)
        store.note("alarms returned", self.returned)
        store.note(
            "alarms shelved", {key: (self._journal.wall(end), whole) for key, (end, whole) in self._shelved.items()}
        )

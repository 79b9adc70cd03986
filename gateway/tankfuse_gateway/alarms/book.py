"""Alarms, with the states of ISA-18.2. They wait out their delay, both to rise and to clear, and survive a restart."""

import logging
from collections.abc import Collection, Set
from math import inf
from typing import Any

from tankfuse_gateway.alarms.kinds import PRIORITIES, causes_of, priority_of
from tankfuse_gateway.alarms.remarks import NO_REMARK, Remark
from tankfuse_gateway.store.history import with_remark
from tankfuse_gateway.store.journal import Journal
from tankfuse_host.errors import BadInput, shown

log = logging.getLogger("tankfuse.alarms")
STATES = ("unacknowledged", "returned", "acknowledged", "suppressed", "shelved", "normal")
LONGEST_SHELVING = 7 * 86400.0
OUT_OF_SERVICE = "out of service"
UPDATE_SECONDS = 30.0  # between messages about an alarm whose value is changing
RETURNS, RETURN_DELAYS = 4, 10.0  # so many short spells, this many delays apart, are an alarm; a lull as long ends it
Alarm = dict[str, Any]  # source, message, since, and once that is so, acknowledged


def _priority(key: str, alarm: Alarm) -> str:
    return "urgent" if alarm.get("urgent") else priority_of(key)


def _words(alarm: Alarm) -> str:
    return alarm["message"] + (", on and off" if alarm.get("returning") else "")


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
        self.endings: dict[str, str] = {}  # why each last stopped being active
        self._returns: dict[str, list[float]] = {}  # when its last spells that were too short for the delay ended
        # When each shelving ends, on the monotonic clock, how long it was for, and the alarm as it last was.
        self._shelved: dict[str, tuple[float, float, Alarm]] = {}
        for key, (end, whole) in notes.get("alarms shelved", {}).items():
            unknown = {"source": key.partition("/")[0], "message": key, "since": journal.stamp(now)}
            self._shelved[key] = (
                now + min(end - wall, whole),
                whole,
                notes.get("alarms on the shelf", {}).get(key, unknown),
            )

    def __contains__(self, key: str) -> bool:
        return key in self.active

    def is_calm(self, keys: Set[str]) -> bool:
        """Whether none of these is up or about to be, so that there is nothing to clear."""
        return self.active.keys().isdisjoint(keys) and self._changing.keys().isdisjoint(keys)

    def set(
        self,
        key: str,
        source: str,
        message: str | None,
        delay: float = 0.0,
        reword: bool = False,
        urgent: bool = False,
        worst: float | None = None,
    ) -> None:
        """`message` says what is wrong now, or is None if nothing is. With `reword`, a new one is announced afresh.
        So is an alarm that has become `urgent`, and it stays so until it clears. `worst` is kept for the caller.
        """
        if self._muted and key.startswith(self._muted):
            return
        alarm = self.active.get(key)
        if alarm and message:
            if not ((reword and alarm["message"] != message) or (urgent and not alarm.get("urgent"))):
                self._changing.pop(key, None)
                self._update(key, alarm, message, worst)
                return
            del self.active[key]
            alarm, delay = None, 0.0
        if alarm is None and message is None:
            if self._changing and self._changing.pop(key, None) is not None and not key.endswith("/silent"):
                self._returns[key] = [*self._returns.get(key, [])[1 - RETURNS :], self._journal.clock.now()]
            return
        now, returns = self._journal.clock.now(), self._returns.get(key, [])
        returning = len(returns) == RETURNS and (alarm or now - returns[0] < RETURNS * RETURN_DELAYS * delay)
        if returning:  # each spell is too short for the delay, and so is each lull
            delay = RETURN_DELAYS * delay if alarm else 0.0
        if now - self._changing.setdefault(key, now) >= delay:
            del self._changing[key]
            if message is None:
                self._clear(key, "cleared")
            else:
                self.returned.pop(key, None)
                alarm = {"source": source, "message": message, "since": self._journal.stamp(now), "worst": worst}
                self.active[key] = alarm | {"follows": self._cause(key), "urgent": urgent, "returning": bool(returning)}
                log.warning("alarm: %s: %s", source, message)
                self._announce(key, self.active[key], "raised")

    def end(self, key: str, why: str) -> None:
        """It no longer applies, which is not to say that its condition has ended."""
        self._changing.pop(key, None)
        if key in self.active:
            self._clear(key, why)

    def log(self, key: str, event: str, source: str, message: str, remark: Remark = NO_REMARK) -> None:
        """Something that is no alarm, but belongs beside them."""
        self._log(key, event, "", source, message, remark)

    def standing(self) -> list[Alarm]:
        """All that are active, shelved, or have returned unseen, most pressing first. Other threads call this too."""
        shelved = {key: alarm for key, (_, _, alarm) in self._shelved.copy().items()}
        every = shelved | self.returned | self.active
        listed = [{"key": key, **self._fields(key, alarm)} for key, alarm in every.items()]
        return sorted(listed, key=lambda a: (STATES.index(a["state"]), PRIORITIES.index(a["priority"]), a["key"]))

    def acknowledge(self, name: str, remark: Remark = NO_REMARK) -> None:
        """One by its key, or `all`. Raises BadInput."""
        for key in [*self.active, *self.returned] if name == "all" else [self._known(name)]:
            alarm = self.returned.pop(key, None) or self.active[key]
            if not alarm.get("acknowledged"):
                alarm["acknowledged"] = self._journal.stamp(self._journal.clock.now())
                self._announce(key, alarm, "acknowledged", remark)

    def shelve(self, name: str, seconds: float, remark: Remark = NO_REMARK) -> None:
        """It then troubles nobody for that long, even if it clears and rises again. 0 ends that. Raises BadInput."""
        if not 0 <= seconds <= LONGEST_SHELVING:
            raise BadInput("an alarm is shelved for 7 days at most")
        key = name if name in self._shelved else self._known(name)
        alarm = self.active.get(key) or self.returned.get(key) or self._shelved[key][2]
        if seconds:
            self.returned.pop(key, None)
            self._shelved[key] = self._journal.clock.now() + seconds, seconds, alarm
            self._announce(key, alarm, "shelved", remark)
        elif self._shelved.pop(key, None):
            self._announce(key, alarm, "unshelved", remark)

    def tick(self, now: float) -> None:
        for key in [key for key, (end, _, _) in self._shelved.items() if end <= now]:
            self.shelve(key, 0.0)
        for key, alarm in self.active.items():
            if alarm.get("follows") and not self._cause(key) and key not in self._changing:
                alarm["follows"] = None
                self._announce(key, alarm, "stands alone")

    def mute(self, prefixes: list[str]) -> None:
        """Clear the alarms whose keys begin so, and raise no more of them."""
        if (muted := tuple(prefixes)) != self._muted:
            self._muted = muted
            self._changing = {key: since for key, since in self._changing.items() if not key.startswith(muted)}
            self.keep_only({key for key in self.active | self.returned if not key.startswith(muted)}, OUT_OF_SERVICE)

    def is_muted(self, key: str) -> bool:
        return key.startswith(self._muted)

    def repeat(self) -> None:
        """For a broker that has restarted and forgotten them."""
        for key, alarm in self.active.items():
            self._announce(key, alarm, None)

    def keep_only(self, wanted: Collection[str], why: str) -> None:
        """Drop the alarms that nothing in the site could clear any more."""
        for key in [key for key in self.active if key not in wanted]:
            self._clear(key, why)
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

    def _update(self, key: str, alarm: Alarm, message: str, worst: float | None) -> None:
        """Its topic follows its message, though not at every round."""
        alarm["message"], alarm["worst"] = message, worst
        when, payload = self._journal.latest.get("alarms/" + key, (-inf, {}))
        if self._journal.clock.now() - when >= UPDATE_SECONDS and payload.get("message") != _words(alarm):
            self._save()
            self._announce(key, alarm, None)

    def _clear(self, key: str, why: str) -> None:
        unseen = self._state(key, self.active[key]) == "unacknowledged"
        alarm = self.active.pop(key)
        alarm["ended"] = self.endings[key] = why
        self._returns.pop(key, None)
        log.info("%s: %s: %s", why, alarm["source"], alarm["message"])
        if unseen and why == "cleared":
            self.returned[key] = alarm
        if key in self._shelved:
            self._shelved[key] = *self._shelved[key][:2], alarm
        self._announce(key, alarm, why)

    def _state(self, key: str, alarm: Alarm) -> str:
        if key in self._shelved:
            return "shelved"
        if key not in self.active:
            return "returned" if key in self.returned else "normal"
        return (
            "suppressed" if alarm.get("follows") else "acknowledged" if alarm.get("acknowledged") else "unacknowledged"
        )

    def _fields(self, key: str, alarm: Alarm) -> Alarm:
        active, shelved = key in self.active, self._shelved.get(key)
        return {
            "active": active,
            "source": alarm["source"],
            "message": _words(alarm) if active else f"{alarm.get('ended', 'cleared')}: {_words(alarm)}",
            "since": alarm["since"],
            "state": self._state(key, alarm),
            "priority": _priority(key, alarm),
            "acknowledged": alarm.get("acknowledged"),
            "shelved_until": shelved and self._journal.stamp(shelved[0]),
            "follows": alarm.get("follows"),
        }

    def _announce(self, key: str, alarm: Alarm, event: str | None, remark: Remark = NO_REMARK) -> None:
        if event:
            self._log(key, event, _priority(key, alarm), alarm["source"], _words(alarm), remark)
            self._save()
        self._journal.emit("alarms/" + key, self._journal.clock.now(), self._fields(key, alarm))

    def _log(self, key: str, event: str, priority: str, source: str, message: str, remark: Remark) -> None:
        stamp = self._journal.stamp(self._journal.clock.now())
        self._journal.store.log((stamp, key, event, priority, source, with_remark(message, remark.name, remark.note)))

    def _save(self) -> None:
        store = self._journal.store
        store.note("alarms", self.active)
        store.note("alarms returned", self.returned)
        shelved = {key: (self._journal.wall(end), whole) for key, (end, whole, _) in self._shelved.items()}
        store.note("alarms shelved", shelved)
        store.note("alarms on the shelf", {key: alarm for key, (_, _, alarm) in self._shelved.items()})

"""The site's alarms: it turns conditions and people's actions into events, and carries out `lifecycle`'s table."""

import logging
from collections.abc import Iterable, Set
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

from tankfuse_gateway.alarms import lifecycle as life
from tankfuse_gateway.alarms.definitions import PRIORITIES, URGENT, AlarmDefinition, AlarmId, alarm_id, alarm_ids
from tankfuse_gateway.alarms.delays import Delays
from tankfuse_gateway.alarms.lifecycle import ACTIVE, TRANSITIONS, Alarm, Event
from tankfuse_gateway.alarms.remarks import NO_REMARK, Remark
from tankfuse_gateway.alarms.saved import SavedAlarms
from tankfuse_gateway.store.history import with_remark
from tankfuse_gateway.store.journal import Journal
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.site.model import Notify, Site

log = logging.getLogger("tankfuse.alarms")
LONGEST_SHELVING = 7 * 86400.0
OUT_OF_SERVICE = "out of service"
UPDATE_SECONDS = 30.0  # between messages about an alarm whose value is changing
CAUSE_SECONDS = 120.0  # by which a cause may be noticed later than what it has caused
NOTICES = "notices"  # the note of those that have yet to be sent
Fields = dict[str, Any]


class Alarms:
    """`covered` has, for an alarm of the gateway, the sources whose alarms it may explain."""

    def __init__(self, journal: Journal, state: Path, restored: str | None = None) -> None:
        self._journal, self._saved, self._delays = journal, SavedAlarms(journal, state, restored), Delays()
        self.record, self._alarms, self._shelves = self._saved.record, self._saved.alarms, self._saved.shelves
        self.covered: dict[AlarmDefinition, Set[str]] = {}
        self._ids: dict[str, AlarmId] = {}
        self._muted: Set[str] = set()
        self._notify: Notify | None = None
        self._told_at: dict[str, float] = {}

    def configure(self, site: Site) -> None:
        """Alarms that nothing in the site could clear end. Those that nobody has been told of are told."""
        self._notify = site.notify if site.notify and site.notify.urls_file else None
        known = {its.key: its for its in alarm_ids(site) if its.key in self._alarms} if self._alarms else {}
        for key, alarm in list(self._alarms.items()):
            self._ids[key] = known.get(key) or self._ids.get(key) or alarm_id(AlarmDefinition("gateway", key, "high"))
            if key not in known:
                self.end(self._ids[key], "removed")
            elif alarm.told != (alarm.state in ACTIVE) and alarm.state in (life.UNACKNOWLEDGED, life.RETURNED):
                self._tell(key, alarm, life.OVER if alarm.told else life.STANDS)
        with suppress(Failure):
            if self._shelves and not self.record.path.exists():  # they are from an earlier release
                self._saved.save_action()

    def __contains__(self, key: str) -> bool:
        """Whether the alarm is active. Other threads call this too."""
        return (alarm := self._alarms.get(key)) is not None and alarm.state in ACTIVE

    @property
    def active(self) -> dict[str, Alarm]:
        return {key: alarm for key, alarm in self._alarms.copy().items() if alarm.state in ACTIVE}

    def get(self, which: AlarmId) -> Alarm | None:
        """The alarm, while it is active."""
        return self._alarms[which.key] if which.key in self else None

    def is_calm(self, keys: Set[str]) -> bool:
        """Whether none of these alarms is listed or about to be, so that there is nothing to clear."""
        return self._alarms.keys().isdisjoint(keys) and self._delays.began.keys().isdisjoint(keys)

    def set(
        self,
        which: AlarmId,
        detail: str | None,
        delay: float = 0.0,
        urgent: bool = False,
        worst: float | None = None,
        all_clear: str = "",
    ) -> None:
        """`detail` goes into the definition's words, or is None while nothing is wrong. An alarm that has become
        `urgent` rises afresh, and stays so. `worst` is kept for the caller, and `all_clear` says what is true now.
        """
        key, definition, alarm = which.key, which.definition, self.get(which)
        if (detail is None and not alarm and key not in self._delays.began) or self.is_muted(which):
            return
        self._ids[key], now, message = which, self._journal.clock.now(), definition.words.format(detail)
        due = self._delays.is_due(key, detail is not None, bool(alarm), delay, now, bool(definition.returning))
        returning = self._delays.is_returning(key, delay, now)
        if alarm and detail is not None:
            due = (definition.rewords and alarm.message != message) or (urgent and not alarm.urgent)
            if not due:
                alarm.message, alarm.worst, alarm.returning = message, worst, returning
                self._refresh(key, alarm, now)
        if due and detail is not None:
            before, cause = self._alarms.get(key) or Alarm("", "", ""), self._cause(which, self._delays.began.keys())
            alarm = Alarm(which.source, message, self._journal.stamp(now), before.state, urgent, returning, worst)
            self._alarms[key], alarm.follows, alarm.told = alarm, cause, before.told
            log.warning("alarm: %s: %s", which.source, message)
            self._apply(key, alarm, Event.RISE_EXPLAINED if cause else Event.RISE)
        elif due and alarm:
            alarm.all_clear = all_clear
            log.info("cleared: %s: %s", alarm.source, all_clear or alarm.message)
            self._apply(key, alarm, Event.CLEAR)

    def end(self, which: AlarmId, why: str) -> None:
        """The alarm no longer applies, which is not to say that its condition has ended."""
        self._delays.forget(which.key)
        if alarm := self._alarms.get(which.key):
            alarm.ended = why if alarm.state in ACTIVE else alarm.ended
            self._apply(which.key, alarm, Event.END)

    def mute(self, targets: Set[str]) -> None:
        """End the alarms of whatever is in maintenance, and raise no more of them."""
        if targets != self._muted:
            self._muted = targets
            for which in [which for which in self._ids.values() if self.is_muted(which)]:
                self.end(which, OUT_OF_SERVICE)

    def is_muted(self, which: AlarmId) -> bool:
        return bool(which.tank) and (which.tank in self._muted or which.source in self._muted)

    def acknowledge(self, names: Iterable[str], remark: Remark = NO_REMARK) -> None:
        """By their keys, or `all` that are waiting for it. Raises Failure."""
        waiting = (life.UNACKNOWLEDGED, life.RETURNED, life.SUPPRESSED)
        every = [key for key, alarm in self._alarms.items() if alarm.state in waiting]
        for key, alarm in [self._find(key) for name in names for key in (every if name == "all" else [name])]:
            alarm.acknowledged = alarm.acknowledged or self._journal.stamp(self._journal.clock.now())
            self._apply(key, alarm, Event.ACKNOWLEDGE, remark)
        self._saved.save_action()

    def shelve(self, name: str, seconds: float, remark: Remark = NO_REMARK) -> None:
        """It then troubles nobody for that long, even if it clears and rises again. 0 ends that. Raises Failure."""
        if not 0 <= seconds <= LONGEST_SHELVING:
            raise BadInput("an alarm is shelved for 7 days at most")
        key, alarm = self._find(name)
        if seconds and alarm.state != life.NORMAL:
            self._shelves[key] = self._journal.clock.now() + seconds
            self._apply(key, alarm, Event.SHELVE, remark)
        elif self._shelves.pop(key, None) is not None:
            alarm.acknowledged = alarm.follows = None
            self._apply(key, alarm, Event.UNSHELVE, remark)
        self._saved.save_action()

    def tick(self, now: float) -> None:
        for key in [key for key, end in self._shelves.items() if end <= now]:
            with suppress(Failure):  # the record says so itself
                self.shelve(key, 0.0) if key in self._alarms else self._shelves.pop(key)
        for key, alarm in self.active.items():
            cause = self._cause(self._ids[key], self._delays.began.keys() if alarm.follows else set())
            its_own = now - self._delays.began.get(key, now) > CAUSE_SECONDS and not self._ids[key].definition.lesser
            if bool(cause) != bool(alarm.follows) and key not in self._delays.lulls and not (cause and its_own):
                alarm.follows = cause
                self._apply(key, alarm, Event.EXPLAIN if cause else Event.STAND_ALONE)
            is_urgent = self._notify and self._priority(key, alarm) == URGENT
            if self._notify and is_urgent and now - self._told_at.setdefault(key, now) >= self._notify.repeat:
                self._apply(key, alarm, Event.REMIND)

    def has_shelves(self) -> bool:
        return bool(self._shelves)

    def log(
        self, key: str, event: str, source: str, message: str, remark: Remark = NO_REMARK, priority: str = ""
    ) -> None:
        """Add a line to the alarm log, which also has what people do."""
        stamp = self._journal.stamp(self._journal.clock.now())
        self._journal.store.log((stamp, key, event, priority, source, with_remark(message, remark.name, remark.note)))

    def standing(self) -> list[Fields]:
        """All that are active, shelved, or have returned unseen, most pressing first. Other threads call this too."""
        listed = [{"key": key, **self._fields(key, alarm)} for key, alarm in self._alarms.copy().items()]
        return sorted(
            listed, key=lambda a: (life.PUBLISHED.index(a["state"]), PRIORITIES.index(a["priority"]), a["key"])
        )

    def repeat(self) -> None:
        """Publish the active alarms again, for a broker that has restarted and forgotten them."""
        for key, alarm in self.active.items():
            self._publish(key, alarm)

    def _apply(self, key: str, alarm: Alarm, event: Event, remark: Remark = NO_REMARK) -> None:
        if not (transition := TRANSITIONS.get((alarm.state, event))):
            return
        alarm.state, entry, notice = transition
        if alarm.state == life.NORMAL:
            self._alarms.pop(key, None)
        if entry:
            words = alarm.all_clear if event is Event.CLEAR and alarm.all_clear else self._words(key, alarm)
            self.log(key, entry.format(alarm.ended), alarm.source, words, remark, self._priority(key, alarm))
        if event is not Event.REMIND:
            self._publish(key, alarm)
        if notice:
            self._tell(key, alarm, notice)
        self._saved.note()

    def _tell(self, key: str, alarm: Alarm, notice: str) -> None:
        fields, self._told_at[key] = self._fields(key, alarm), self._journal.clock.now()
        wanted = self._notify and PRIORITIES.index(fields["priority"]) <= PRIORITIES.index(self._notify.priority)
        if self._notify and (alarm.told if notice == life.OVER else wanted):
            notices = self._journal.store.notes.get(NOTICES, [])
            notices.append({"key": key, "notice": notice, **fields})
            self._journal.store.note(NOTICES, notices)
            alarm.told = notice != life.OVER
            self._saved.note()

    def _find(self, name: str) -> tuple[str, Alarm]:
        """One that someone else has just acknowledged away is still found, so that a second note is not lost."""
        key = name.removeprefix("alarms/")
        last = self._journal.latest.get("alarms/" + key, (0.0, {}))[1]
        if key not in self._alarms and not last.get("acknowledged"):
            raise BadInput(f"there is no alarm {shown(name)}; `tankfuse alarms` lists them")
        return key, self._alarms.get(key) or Alarm(last["source"], last["message"].partition(": ")[2], last["since"])

    def _cause(self, which: AlarmId, pending: Set[str]) -> str | None:
        """The key of another alarm that explains this one, and is active or `pending`."""
        for cause in which.definition.causes:
            key = alarm_id(cause, which.tank, {"head": "head", "probes": which.name}.get(cause.subject, "")).key
            covers = cause.subject != "gateway" or which.source in self.covered.get(cause, ())
            if covers and (key in self or key in pending):
                return key
        return None

    def _refresh(self, key: str, alarm: Alarm, now: float) -> None:
        """Its topic follows its message, though not at every round."""
        when, payload = self._journal.latest.get("alarms/" + key, (-inf, {}))
        if now - when >= UPDATE_SECONDS and payload.get("message") != self._words(key, alarm):
            self._saved.note()
            self._publish(key, alarm)

    def _publish(self, key: str, alarm: Alarm) -> None:
        self._journal.emit("alarms/" + key, self._journal.clock.now(), self._fields(key, alarm))

    def _priority(self, key: str, alarm: Alarm) -> str:
        return URGENT if alarm.urgent else self._ids[key].definition.priority

    def _words(self, key: str, alarm: Alarm) -> str:
        return (self._ids[key].definition.returning or "{}").format(alarm.message) if alarm.returning else alarm.message

    def _fields(self, key: str, alarm: Alarm) -> Fields:
        active, shelf, words = alarm.state in ACTIVE, self._shelves.get(key), self._words(key, alarm)
        return {
            "active": active,
            "source": alarm.source,
            "message": words if active else f"{alarm.ended}: {alarm.all_clear or words}",
            "since": alarm.since,
            "state": alarm.state.partition(",")[0],
            "priority": self._priority(key, alarm),
            "acknowledged": alarm.acknowledged,
            "shelved_until": None if shelf is None else self._journal.stamp(shelf),
            "follows": alarm.follows,
        }

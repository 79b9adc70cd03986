"""The life cycle of an alarm, after ISA-18.2, as one table. The log and the notices follow from it alone.

An event that a state has no row for changes nothing. Two published states have two each here: a suppressed alarm
remembers whether it was acknowledged, and a shelved one whether its condition stands.
"""

from dataclasses import dataclass
from enum import Enum, auto

UNACKNOWLEDGED, RETURNED, ACKNOWLEDGED, NORMAL = "unacknowledged", "returned", "acknowledged", "normal"
SUPPRESSED, SUPPRESSED_SEEN, SHELVED, SHELVED_CLEAR = "suppressed", "suppressed, seen", "shelved", "shelved, clear"
PUBLISHED = (UNACKNOWLEDGED, RETURNED, ACKNOWLEDGED, SUPPRESSED, SHELVED, NORMAL)  # most pressing first
ACTIVE = frozenset((UNACKNOWLEDGED, ACKNOWLEDGED, SUPPRESSED, SUPPRESSED_SEEN, SHELVED))
STANDS, STILL_STANDS, OVER = "stands", "still stands", "over"  # notices. `over` goes only to those who were told


class Event(Enum):
    RISE = auto()
    RISE_EXPLAINED = auto()  # while its cause stands
    CLEAR = auto()
    END = auto()  # it no longer applies, which is not to say that its condition has ended
    ACKNOWLEDGE = auto()
    SHELVE = auto()
    UNSHELVE = auto()
    EXPLAIN = auto()  # its cause has risen
    STAND_ALONE = auto()  # its cause has cleared
    REMIND = auto()


ENDED = "{}"  # in the log: why it ended
_UNSHELVED = (NORMAL, RETURNED, UNACKNOWLEDGED, ACKNOWLEDGED, SUPPRESSED, SUPPRESSED_SEEN)
# From any of these states, this event leads to a state, a log entry and a notice.
_ROWS = (
    (_UNSHELVED, Event.RISE, UNACKNOWLEDGED, "raised", STANDS),
    (_UNSHELVED, Event.RISE_EXPLAINED, SUPPRESSED, "raised", None),
    ((SHELVED, SHELVED_CLEAR), Event.RISE, SHELVED, "raised", None),
    ((SHELVED, SHELVED_CLEAR), Event.RISE_EXPLAINED, SHELVED, "raised", None),
    ((UNACKNOWLEDGED,), Event.CLEAR, RETURNED, ENDED, OVER),
    ((ACKNOWLEDGED, SUPPRESSED, SUPPRESSED_SEEN), Event.CLEAR, NORMAL, ENDED, OVER),
    ((UNACKNOWLEDGED, ACKNOWLEDGED, SUPPRESSED, SUPPRESSED_SEEN), Event.END, NORMAL, ENDED, OVER),
    ((RETURNED,), Event.END, NORMAL, None, None),
    ((SHELVED,), Event.CLEAR, SHELVED_CLEAR, ENDED, None),
    ((SHELVED,), Event.END, SHELVED_CLEAR, ENDED, None),
    ((UNACKNOWLEDGED, ACKNOWLEDGED), Event.ACKNOWLEDGE, ACKNOWLEDGED, "acknowledged", None),
    ((SUPPRESSED, SUPPRESSED_SEEN), Event.ACKNOWLEDGE, SUPPRESSED_SEEN, "acknowledged", None),
    ((RETURNED, NORMAL), Event.ACKNOWLEDGE, NORMAL, "acknowledged", None),
    ((SHELVED,), Event.ACKNOWLEDGE, SHELVED, "acknowledged", None),
    (ACTIVE, Event.SHELVE, SHELVED, "shelved", None),
    ((RETURNED, SHELVED_CLEAR), Event.SHELVE, SHELVED_CLEAR, "shelved", None),
    ((SHELVED,), Event.UNSHELVE, UNACKNOWLEDGED, "unshelved", STANDS),
    ((SHELVED_CLEAR,), Event.UNSHELVE, NORMAL, "unshelved", OVER),
    ((UNACKNOWLEDGED,), Event.EXPLAIN, SUPPRESSED, "suppressed", None),
    ((ACKNOWLEDGED,), Event.EXPLAIN, SUPPRESSED_SEEN, "suppressed", None),
    ((SUPPRESSED,), Event.STAND_ALONE, UNACKNOWLEDGED, "stands alone", STANDS),
    ((SUPPRESSED_SEEN,), Event.STAND_ALONE, ACKNOWLEDGED, "stands alone", None),
    ((UNACKNOWLEDGED,), Event.REMIND, UNACKNOWLEDGED, None, STILL_STANDS),
)
TRANSITIONS = {
    (state, event): (then, entry, notice) for states, event, then, entry, notice in _ROWS for state in states
}


@dataclass(slots=True)
class Alarm:
    """One alarm that is not `normal`. Its fields are part of two stored formats."""

    source: str
    message: str
    since: str
    state: str = NORMAL
    urgent: bool = False  # whatever its definition says, until it clears
    returning: bool = False
    worst: float | None = None
    acknowledged: str | None = None  # when
    follows: str | None = None  # the key of its cause
    ended: str = "cleared"  # why it is no longer active
    all_clear: str = ""  # what was true when it cleared
    told: bool = False  # the last notice about it said that it stands

    def __post_init__(self) -> None:
        texts = self.source, self.message, self.since, self.ended, self.all_clear, self.acknowledged, self.follows
        "".join(text for text in texts if text is not None).encode()  # raises unless all are text
        if self.state not in ACTIVE | {NORMAL, RETURNED, SHELVED_CLEAR} or not isinstance(self.worst, float | None):
            raise ValueError("not an alarm")

"""Takes each head's results exactly once and in order, and tells it what it may forget."""

from collections import deque

from tankfuse_core.link.messages import OLDEST, RECEIPT, Message, ahead
from tankfuse_gateway.store.outbox import Store

RESTART_PERIODS = 8  # more than a head adds to the ages of its results for a restart
PREVIEWS = 2000  # remembered for each head, until its backlog has caught up with them


class Receipts:
    """Each head's position in its sequence of results, saved with the messages that they made."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._former_boot: dict[str, int] = {}
        self._previews: dict[str, deque[tuple[int, int]]] = {}

    def take(self, tank: str, message: Message) -> tuple[bool, int, tuple[int, int, int, int]]:
        """Whether the result is new, and the receipt's kind and fields."""
        store, key = self._store, "head/" + tank
        boot, seq = message.fields[:2]
        place = store.notes.get(key)  # boot, the last seq taken, and the one before the first
        if place and place[0] == boot:
            gap = ahead(seq, place[1])
            new = gap == 1 or (gap > 1 and bool(message.flags & OLDEST))
            first = place[2]
        elif message.flags & OLDEST and not self._is_straggler(tank, boot):
            new, first = True, (seq - 1) & 0xFFFF
            self._former_boot[tank] = place[0] if place else -1
        else:
            return False, RECEIPT | OLDEST, (boot, seq, 0, 0)
        if new:
            place = [boot, seq, first]
            store.note(key, place)
        assert place is not None
        stored = store.saved_notes.get(key) or [-1, 0]
        # With a full disk the head may as well forget: the results are being published from memory.
        safe = place[1] if store.trouble else stored[1] if stored[0] == boot else first
        return new, RECEIPT, (boot, seq, place[1], safe)

    def age_of(self, tank: str, message: Message, wall: float, period: float) -> tuple[float, bool]:
        """The age in seconds of a new result, and whether that is only the least it can be.

        One from before the head lost power is dated from the one before it, unless the power failed between them too.
        """
        boot, seq, age = message.fields[0], message.fields[1], message.fields[2] / 1000
        last = self._store.notes.get(key := "head time/" + tank)
        if message.tail[1:2] >= b"\x80":  # see from_earlier_boot
            if message.tail[0] & 1 or not last or last[0] != boot or ahead(seq, last[1]) != 1:
                return age, True
            if wall - last[2] < age - RESTART_PERIODS * period:  # our clock has been set back since
                return age, True
            age = max(age, wall - last[2] - period)
        self._store.note(key, [boot, seq, round(wall - age, 3)])
        return age, False

    def is_preview(self, tank: str, message: Message) -> bool:
        """Whether a result that is not next in order is one that the head has sent ahead of its backlog."""
        place, previews = self._store.notes.get("head/" + tank), self._previews.setdefault(tank, deque(maxlen=PREVIEWS))
        boot, seq = message.fields[:2]
        if (place and place[0] == boot and ahead(seq, place[1]) <= 0) or (boot, seq) in previews:
            return False
        previews.append((boot, seq))
        return True

    def was_previewed(self, tank: str, message: Message) -> bool:
        return message.fields[:2] in self._previews.get(tank, ())

    def _is_straggler(self, tank: str, boot: int) -> bool:
        """A frame from before the head's last restart is refused once; a head that insists is believed."""
        return self._former_boot.pop(tank, None) == boot

"""Takes each head's results exactly once and in order, and tells it what it may forget."""

from tankfuse_core.link.messages import OLDEST, RECEIPT, Message, ahead
from tankfuse_gateway.store.outbox import Store


class Receipts:
    """The place in each head's sequence is saved with the messages it made, and a head is told that
    a result is stored only after that, so a gateway killed in between is sent it again.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._stored: dict[str, list[int]] = {}  # as of the store's last write
        self._writes: dict[str, int] = {}
        self._former_boot: dict[str, int] = {}

    def take(self, tank: str, message: Message) -> tuple[bool, int, tuple[int, int, int, int]]:
        """Whether the result is new, and the receipt's kind and fields."""
        store, key = self._store, "head/" + tank
        boot, seq = message.fields[:2]
        place = store.notes.get(key)  # boot, the last seq taken, and the one before the first
        if self._writes.get(tank) != store.writes:
            self._writes[tank], self._stored[tank] = store.writes, place or [-1, 0]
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
        stored = self._stored[tank]
        # With a full disk the head may as well forget: the results are being published from memory.
        safe = place[1] if store.trouble else stored[1] if stored[0] == boot else first
        return new, RECEIPT, (boot, seq, place[1], safe)

    def _is_straggler(self, tank: str, boot: int) -> bool:
        """A frame from before the head's last restart is refused once; a head that insists is believed."""
        return self._former_boot.pop(tank, None) == boot

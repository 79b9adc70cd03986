"""Sends the outbox in order, but for alarms, which go ahead, and topics that are put aside, which follow later.

The store's `delivered` is how far the outbox has been worked through, and its `behind` has the topics left out on the
way. When one of them may go again, the outbox is read again from its oldest message, for those topics alone.
"""

from collections import deque
from collections.abc import Callable

from tankfuse_gateway.broker.connection import Connection, Delivery
from tankfuse_gateway.store.outbox import ALARMS, Behind, Outgoing, Store

# A broker that dies may have acknowledged what it had not passed on, so that much is sent again.
OVERLAP_SECONDS, MARK_SECONDS = 2.0, 0.25
BATCH = 500  # messages read from the store at once
MOST_LOOKED_AT = 5000  # in one step
MOST_DENIED = 20000  # remembered, so that the overlap does not count them twice
LIVE_SHARE = 0.25  # of the window is kept free of backlog


class Backlog:
    """A message's token is its id, or minus that for an alarm that goes ahead. `front` is the highest id dealt with."""

    def __init__(self, store: Store, connection: Connection, prefix: str, wake: Callable[[], None]) -> None:
        self._store, self._connection, self._prefix, self._wake = store, connection, prefix, wake
        self._marks: deque[tuple[float, int, Behind]] = deque()
        self._rows: deque[Outgoing] = deque()
        self._denied: dict[int, None] = {}
        self._repeating = False
        self.restart()

    def restart(self) -> None:
        """For a new connection."""
        self.front = self._store.delivered
        self._sent_up_to = {topic: after for topic, (after, _) in self._store.behind.items()}
        self._ahead: set[int] = set()
        self.look_again()

    def look_again(self) -> None:
        """Call this whenever a topic has been put aside or let through."""
        is_backed_off, prefix = self._connection.refusals.is_backed_off, self._prefix
        self._cursor = min(
            [self.front, *(n for topic, n in self._sent_up_to.items() if not is_backed_off(prefix + topic))]
        )
        self._alarms_sent = 0
        self._rows.clear()

    def idle(self) -> bool:
        return self._cursor >= self._store.last_id

    def remember(self, now: float) -> None:
        """Note where the overlap would begin. Call this before `settle`."""
        if not self._marks or now - self._marks[-1][0] >= MARK_SECONDS:
            self._marks.append((now, self._store.delivered, self._store.behind.copy()))
        while self._marks[0][0] < now - OVERLAP_SECONDS - MARK_SECONDS:
            self._marks.popleft()
            self._repeating = False

    def lost(self) -> None:
        """Of two brief connections in a row only one is repeated, or a link that keeps failing would get no further."""
        if self._marks:
            self._repeating = not self._repeating
            if self._repeating:
                _, self._store.delivered, self._store.behind = self._marks[0]
            self._marks.clear()

    def settle(self, token: int, topic: str, delivery: Delivery) -> None:
        store = self._store
        if delivery is Delivery.TAKEN and token > store.delivered and not store.behind and not self._ahead:
            store.delivered = token
            return
        number, topic = abs(token), topic[len(self._prefix) :]
        done = delivery in (Delivery.TAKEN, Delivery.DENIED)
        if delivery is Delivery.DENIED:
            self._give_up(number)
        if done == (token > 0):  # an alarm counts as ahead from its sending until the outbox has passed it
            self._ahead.discard(number)
        if token < 0:
            return
        after, count = store.behind.get(topic, (number - 1, 0))
        if not done:
            store.behind[topic] = after, count + (number > store.delivered)
            if delivery is Delivery.DEFERRED or topic not in self._sent_up_to:
                self._sent_up_to[topic] = after
                self.look_again()
        elif number > store.delivered:
            self._caught_up(topic)
        elif topic in store.behind:
            store.behind[topic] = number, max(count - 1, 0)
        store.delivered = max(store.delivered, number)

    def send_alarms(self, sent: Callable[[str], None]) -> bool:
        """True if all have gone that may."""
        connection = self._connection
        for number, topic, _, payload in self._store.alarms(self._alarms_sent):
            name = self._prefix + topic
            if not (number in self._ahead or number in self._denied or connection.refusals.is_backed_off(name)):
                if not connection.room():
                    return False
                self._ahead.add(number)
                connection.publish(name, payload, True, -number)
                sent(name)
            self._alarms_sent = number
        return True

    def send(self, retained: set[str]) -> None:
        connection, rows, sent_up_to = self._connection, self._rows, self._sent_up_to
        refusals = connection.refusals
        for _ in range(MOST_LOOKED_AT):
            if not connection.room(LIVE_SHARE):
                return
            if not rows:
                rows.extend(self._store.outbox(self._cursor, BATCH, self._wake))
            if not rows:
                self._finish()
                return
            number, topic, retain, payload = rows.popleft()
            self._cursor, name = number, self._prefix + topic
            aside = not refusals.quiet and refusals.is_backed_off(name)
            if number > self.front:
                self.front = number
                if aside:
                    sent_up_to.setdefault(topic, number - 1)
                    connection.mark(number, name, Delivery.SKIPPED)
                    continue
            elif aside or number <= sent_up_to.get(topic, number):
                continue
            if topic in sent_up_to:
                sent_up_to[topic] = number
            if number in self._ahead or number in self._denied:
                connection.mark(number, name, Delivery.TAKEN)
            else:
                connection.publish(name, payload, retain and name in retained and not topic.startswith(ALARMS), number)
        self._wake()

    def _finish(self) -> None:
        if self._sent_up_to and self._cursor >= self.front and not self._connection.in_flight:
            is_backed_off = self._connection.refusals.is_backed_off
            for topic in [topic for topic in self._sent_up_to if not is_backed_off(self._prefix + topic)]:
                self._caught_up(topic)

    def _caught_up(self, topic: str) -> None:
        if self._store.behind.pop(topic, None):
            self._sent_up_to.pop(topic, None)

    def _give_up(self, number: int) -> None:
        self._store.denied += 1
        self._denied[number] = None
        if len(self._denied) > MOST_DENIED:
            del self._denied[next(iter(self._denied))]

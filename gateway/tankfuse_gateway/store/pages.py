"""Saved messages that are kept in memory, so that the loop need not wait for the disk to send them."""

from bisect import bisect_right
from collections import deque
from operator import itemgetter
from typing import NamedTuple

from tankfuse_gateway.store.database import Row

MOST_RECENT = 20000  # of the messages last written
MOST_PAGES = 4  # read back: for the outbox and for Sparkplug, each with the one before


class Page(NamedTuple):
    """Every message that there is with an id above `after`, up to `last`."""

    after: int
    last: int
    rows: list[Row]


class Pages:
    def __init__(self) -> None:
        self._recent = Page(0, 0, [])
        self._read: deque[Page] = deque(maxlen=MOST_PAGES)

    def written(self, rows: list[Row], after: int, last: int, wanted: int) -> None:
        """Cache messages that have just been written. `wanted` of the earlier ones are still to be delivered."""
        wanted = min(wanted, MOST_RECENT) if self._recent.last == after else 0
        kept = self._recent.rows[-wanted:] if wanted > 0 else []
        self._recent = Page(kept[0][0] - 1 if kept else after, last, kept + rows)

    def read(self, page: Page) -> None:
        self._read.appendleft(page)

    def find(self, after: int, limit: int) -> Page | None:
        """Cached messages after an id, or None if the disk must be asked."""
        for page in (self._recent, *self._read):
            if page.after <= after < page.last:
                start = bisect_right(page.rows, after, key=itemgetter(0))
                return Page(after, page.last, page.rows[start : start + limit])
        return None

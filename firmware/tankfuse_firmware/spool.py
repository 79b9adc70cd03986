"""A queue of equal records: the newest in memory, and older ones on flash.

While the gateway is there the queue stays short and the flash is never written. Pages left by an
earlier boot are thrown away, since their times were reckoned from that boot.
"""

import os

PAGE = 32  # records; memory holds two pages
MOST = 8192  # records: 11 hours at 5 s, and under half a megabyte for 16 probes
PREFIX = "spool"


class Spool:
    """Records are numbered from 0; those from `oldest` up to but not including `end` are held."""

    def __init__(self, size: int) -> None:
        self.oldest = self.end = self.dropped = 0
        self._size = size
        self._ring = bytearray(2 * PAGE * size)
        for name in os.listdir():
            if name.startswith(PREFIX):
                os.remove(name)

    def add(self, record: bytes) -> None:
        at = self.end % (2 * PAGE) * self._size
        leaving = self.end - PAGE  # one past the page that is about to be overwritten
        if self.end % PAGE == 0 and self.oldest < leaving:
            try:
                with open(PREFIX + str(leaving // PAGE - 1), "wb") as file:
                    file.write(memoryview(self._ring)[at : at + PAGE * self._size])
            except OSError:
                self._drop(leaving)
        self._ring[at : at + self._size] = record
        self.end += 1
        self._drop(self.end - MOST)

    def get(self, number: int) -> bytes | None:
        """None if the flash has lost it, in which case it and all before it are dropped."""
        if number // PAGE >= (self.end - 1) // PAGE - 1:
            at = number % (2 * PAGE) * self._size
            return bytes(self._ring[at : at + self._size])
        try:
            with open(PREFIX + str(number // PAGE), "rb") as file:
                file.seek(number % PAGE * self._size)
                record = file.read(self._size)
            if len(record) == self._size:
                return record
        except OSError:
            pass
        self._drop(number + 1)
        return None

    def forget(self, before: int) -> None:
        for page in range(self.oldest // PAGE, before // PAGE):
            try:
                os.remove(PREFIX + str(page))
            except OSError:
                pass  # it never left memory
        self.oldest = max(self.oldest, before)

    def _drop(self, before: int) -> None:
        if before > self.oldest:
            self.dropped += before - self.oldest
            self.forget(before)

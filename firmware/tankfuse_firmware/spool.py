"""A queue of equal records: the newest in memory, and older ones on flash.

While the gateway is there the queue stays short and the flash is never written. While it is away,
`save` also writes what is in memory, so that the queue outlasts a restart.
"""

import os
import struct

PAGE = 32  # records; memory holds two pages
MOST = 8192  # records: 11 hours at 5 s, and under half a megabyte for 16 probes
PREFIX, STATE = "spool", "spool.state"
HEADER, FORMAT = "<BBBII", 1  # format, record size, label, oldest, end


class Spool:
    """A queue of records numbered from 0. It holds those from `oldest` up to but not including `end`."""

    def __init__(self, size: int, label: int = 0) -> None:
        """Go on from a saved queue with the same `label`, if any; `note` is then what was saved with it."""
        self.oldest = self.end = self.dropped = 0
        self._size = size
        self._ring = bytearray(2 * PAGE * size)
        self._label, self._saved, self.note = label, 0, b""
        self._restore()
        for name in os.listdir():
            if name.startswith(PREFIX) and not self.note:
                os.remove(name)

    def save(self, note: bytes) -> None:
        try:
            with open("saving.tmp", "wb") as file:
                for part in (
                    struct.pack(HEADER, FORMAT, self._size, self._label, self.oldest, self.end),
                    self._ring,
                    note,
                ):
                    file.write(part)
            os.rename("saving.tmp", STATE)
            self._saved = self.end
        except OSError:
            pass  # a full flash must not stop the measuring

    def _restore(self) -> None:
        try:
            with open(STATE, "rb") as file:
                header = file.read(struct.calcsize(HEADER))
                if header[:3] == bytes((FORMAT, self._size, self._label)) and file.readinto(self._ring) == len(
                    self._ring
                ):
                    self.oldest, self.end = struct.unpack(HEADER, header)[3:]
                    self._saved, self.note = self.end, file.read()
        except OSError:
            return
        names = os.listdir()
        while self.oldest // PAGE < (self.end - 1) // PAGE - 1 and PREFIX + str(self.oldest // PAGE) not in names:
            self.oldest += PAGE - self.oldest % PAGE  # delivered since the save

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
        """A record, or None if the flash has lost it, in which case it and all before it are dropped."""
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
            _remove(PREFIX + str(page))
        if 0 < self._saved <= before:
            self._saved = 0
            _remove(STATE)
        self.oldest = max(self.oldest, before)

    def _drop(self, before: int) -> None:
        if before > self.oldest:
            self.dropped += before - self.oldest
            self.forget(before)


def _remove(name: str) -> None:
    try:
        os.remove(name)
    except OSError:
        pass  # it never left memory

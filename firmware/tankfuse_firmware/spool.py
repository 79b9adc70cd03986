"""A queue of equal records: the newest in memory, and older ones on flash.

While the gateway is there the queue stays short and the flash is never written. While it is away,
`save` also writes what is in memory, so that the queue outlasts a restart.

The file `spoolN` holds page N and those that follow it. littlefs gives each file whole blocks of 4 kB, and is slow to
change a folder of many files, so pages are appended to a few. Earlier releases wrote one page to each.
"""

import os
import struct

PAGE = 32  # records; memory holds two pages
FILE_PAGES = 64
MOST = 8192  # records: 11 hours at 5 s, and at most 0.6 MB for 16 probes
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
        self._files: list[int] = []  # the first page of each, in order
        self._spilt = 0  # one past the last page in them
        self._restore()
        for name in os.listdir():
            if name.startswith(PREFIX) and not self.note:
                os.remove(name)

    def save(self, note: bytes) -> None:
        try:
            with open(STATE, "wb") as file:  # littlefs keeps the old one until this closes; a rename would be slow
                for part in (
                    struct.pack(HEADER, FORMAT, self._size, self._label, self.oldest, self.end),
                    self._ring,
                    note,
                ):
                    file.write(part)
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
        numbers = [name[len(PREFIX) :] for name in os.listdir() if name.startswith(PREFIX)]
        in_memory = (self.end - 1) // PAGE - 1
        self._files = sorted([int(number) for number in numbers if number.isdigit()])
        self._spilt = max(in_memory, self._files[-1] + 1) if self._files else 0
        self.oldest = max(self.oldest, PAGE * min(self._files[:1] + [in_memory]))  # the rest were delivered since

    def add(self, record: bytes) -> None:
        at = self.end % (2 * PAGE) * self._size
        leaving = self.end - PAGE  # one past the page that is about to be overwritten
        if self.end % PAGE == 0 and self.oldest < leaving:
            try:
                self._spill(leaving // PAGE - 1, memoryview(self._ring)[at : at + PAGE * self._size])
            except OSError:
                self._drop(leaving)
        self._ring[at : at + self._size] = record
        self.end += 1
        self._drop(self.end - MOST)

    def _spill(self, page: int, data: memoryview) -> None:
        """Write a page to the flash: at the end of the last file if it follows on there, or else to a new one."""
        files = self._files
        while files and files[-1] >= page:  # written after the last save, and before a power cut
            _remove(PREFIX + str(files.pop()))
        held = page - files[-1] if files else FILE_PAGES
        if held >= FILE_PAGES or os.stat(PREFIX + str(files[-1]))[6] != held * len(data):
            open(PREFIX + str(page), "wb").close()
            files.append(page)
        with open(PREFIX + str(files[-1]), "ab") as file:
            file.write(data)
        self._spilt = page + 1

    def get(self, number: int) -> bytes | None:
        """A record, or None if the flash has lost it, in which case it and all before it are dropped."""
        if number // PAGE >= (self.end - 1) // PAGE - 1:
            at = number % (2 * PAGE) * self._size
            return bytes(self._ring[at : at + self._size])
        first = max([0] + [page for page in self._files if page <= number // PAGE])
        try:
            with open(PREFIX + str(first), "rb") as file:
                file.seek((number - first * PAGE) * self._size)
                record = file.read(self._size)
            if len(record) == self._size:
                return record
        except OSError:
            pass
        self._drop(number + 1)
        return None

    def forget(self, before: int) -> None:
        files = self._files
        while files and (files[1] if len(files) > 1 else self._spilt) <= before // PAGE:
            _remove(PREFIX + str(files.pop(0)))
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
        pass  # it has gone already

"""Builds new firmware in a folder beside the one that is running, out of pieces and unchanged files.

The manifest lists each file's name, size and SHA-256, and is itself checked by an HMAC. All progress is on
the flash, so an update goes on from where a power cut or a lost link left it.
"""

import os
from binascii import hexlify
from hashlib import sha256

from tankfuse_core.link.messages import BUSY, FAILED, MORE, OFFER, REFUSED, SAVED, Message
from tankfuse_firmware import storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CHUNK = 256
LONGEST_MANIFEST = 16384
FOLDER = 0x4000


class Updater:
    def __init__(self, running: str) -> None:
        self.ready = False  # a restart will try it
        self._old, self._new = running and running + "/", "fw2/" if running == "fw1" else "fw1/"
        self._mac = b""
        self._number = self._length = 0

    def answer(self, message: Message) -> tuple[bytes, int, int, int]:
        """Take an OFFER or a PIECE, and give the fields of the WANT that answers it."""
        try:
            if message.kind == OFFER:
                self._offered(*message.fields)
            elif message.fields[:2] == (self._mac[:2], self._number) and not self.ready:
                self._append(message.fields[2], message.tail)
            offset, state = (0, SAVED) if self.ready else self._advance() if self._mac else (0, BUSY)
        except OSError:
            offset, state = 0, FAILED
        return self._mac[:2], self._number, offset, state

    def _offered(self, length: int, mac: bytes) -> None:
        if mac != self._mac and not self.ready:
            self._mac, self._length, self._number = mac, length, 0
            if not self._is_authentic():
                _clear(self._new[:-1])

    def _entry(self) -> "tuple[str, int, bytes] | None":
        """The name, size and digest of the file that is wanted; None when there are no more."""
        if not self._number:
            return storage.MANIFEST, self._length, b""
        with open(self._new + storage.MANIFEST, "rb") as file:
            for _ in range(self._number + 1):  # the first line is the version
                parts = file.readline().split()
        return (parts[0].decode(), int(parts[1].decode()), parts[2]) if parts else None

    def _append(self, offset: int, piece: bytes) -> None:
        entry = self._entry()
        if entry and offset == _size(self._new + entry[0]) and offset < min(entry[1], 0xFFFF):
            with _created(self._new + entry[0], "ab") as file:
                file.write(piece)

    def _advance(self) -> tuple[int, int]:
        """Check or copy one file at most, so that the board goes on measuring. Gives an offset and a state."""
        entry = self._entry()
        if entry is None:
            storage.write(storage.CAUSE, b"")
            storage.write("slot.new", self._new[:-1].encode())
            self.ready = True
            return 0, SAVED
        name, size, digest = entry
        path = self._new + name
        if not self._number:
            if (
                size > LONGEST_MANIFEST
                or not storage.read(storage.KEY)
                or (_size(path) >= size and not self._is_authentic())
            ):
                self._mac = self._mac[:2]  # so that the next offer starts afresh
                return 0, REFUSED
        elif not _size(path) and _size(self._old + name) == size and _digest(self._old + name) == digest:
            _copy(self._old + name, path)
        if _size(path) < size:
            return _size(path), MORE
        if self._number and _digest(path) != digest:
            os.remove(path)
        else:
            self._number += 1
        return 0, BUSY

    def _is_authentic(self) -> bool:
        key, path = (storage.read(storage.KEY) + bytes(64))[:64], self._new + storage.MANIFEST
        if not _size(path):
            return False
        inner = _hashed(sha256(bytes([byte ^ 0x36 for byte in key])), path)
        return sha256(bytes([byte ^ 0x5C for byte in key]) + inner).digest() == self._mac


def _size(path: str) -> int:
    try:
        return os.stat(path)[6]
    except OSError:
        return 0


def _hashed(state: "Any", path: str) -> bytes:
    with open(path, "rb") as file:
        while chunk := file.read(CHUNK):
            state.update(chunk)
    return state.digest()


def _digest(path: str) -> bytes:
    return hexlify(_hashed(sha256(), path))


def _created(path: str, mode: str) -> "Any":
    for end in range(len(path)):
        if path[end] == "/":
            try:
                os.mkdir(path[:end])
            except OSError:
                pass  # it is there
    return open(path, mode)


def _copy(source: str, target: str) -> None:
    with open(source, "rb") as old, _created(target, "wb") as new:
        while chunk := old.read(CHUNK):
            new.write(chunk)


def _clear(path: str) -> None:
    try:
        is_folder = os.stat(path)[0] & FOLDER
    except OSError:
        return
    if is_folder:
        for name in os.listdir(path):
            _clear(path + "/" + name)
    else:
        os.remove(path)

"""Pseudo-terminals that stand in for serial cables."""

import ctypes
import os
import select
import termios
import threading
import tty
from contextlib import suppress
from pathlib import Path

IN_OPEN = 0x20


class Pty:
    """A pseudo-terminal. The bench holds `master`; a program opens `path`, or the stable `link` to it."""

    def __init__(self, link: Path | None = None) -> None:
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.path = os.ttyname(self.slave)
        self._link = link
        if link:
            link.unlink(missing_ok=True)
            link.symlink_to(self.path)

    def fileno(self) -> int:
        return self.master

    def read(self) -> bytes:
        data = b""
        with suppress(OSError):
            while chunk := os.read(self.master, 4096):
                data += chunk
        return data

    def write(self, data: bytes) -> None:
        """Write to the program's end. What nobody reads is lost, as on a wire."""
        with suppress(OSError):
            os.write(self.master, data)

    def unread(self) -> bool:
        return bool(readable([self.slave], 0))

    def speed(self) -> int:
        return termios.tcgetattr(self.slave)[5]

    def close(self) -> None:
        if self._link:
            self._link.unlink(missing_ok=True)
        os.close(self.master)
        os.close(self.slave)


def readable(descriptors: list[int], seconds: float) -> list[int]:
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(1000 * seconds)]


class OpenWatch:
    """Notices a program opening a pty, which has no DTR or RTS to show it."""

    def __init__(self, path: str) -> None:
        libc = ctypes.CDLL(None)
        self._events = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        libc.inotify_add_watch(self._events, path.encode(), IN_OPEN)

    def was_opened(self) -> bool:
        return bool(readable([self._events], 0) and os.read(self._events, 4096))

    def close(self) -> None:
        os.close(self._events)


class NullModem(threading.Thread):
    """Joins two ptys, so that two programs can each open an end as their serial port."""

    def __init__(self, a: Pty, b: Pty) -> None:
        super().__init__(daemon=True)
        self.a, self.b = a, b
        self.deaf_b = self._stopping = False
        self.start()

    def run(self) -> None:
        while not self._stopping:
            if readable([self.a.master, self.b.master], 0.05):
                data = self.a.read()
                self.b.write(b"" if self.deaf_b else data)
                self.a.write(self.b.read())

    def close(self) -> None:
        self._stopping = True
        self.join()
        self.a.close()
        self.b.close()

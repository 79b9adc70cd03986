"""Who may act from the browser: whoever has given the password."""

import hashlib
import hmac
import secrets
import threading
import time
from collections import deque
from pathlib import Path

from tankfuse_host.errors import BadInput
from tankfuse_host.files.secret import read_secret

SESSION_SECONDS = 12 * 3600.0
MOST_SESSIONS = 200
TRIES, TRIES_OF_ALL, TRY_SECONDS = 5, 30, 300.0  # wrong passwords from one address, and from all, in so long


class Locked(Exception):
    pass


class SessionAuth:
    """A session ends when the password's file is written, so a password that is put back revives none.

    Its cookie and its token against forgery are separate secrets.
    """

    def __init__(self) -> None:
        self._sessions: dict[str, tuple[str, float]] = {}  # by cookie: its token, and when it ends
        self._edition: tuple[bytes, int] | None = None  # of the password that they were given for
        self._failures: deque[tuple[float, str]] = deque(maxlen=TRIES_OF_ALL)
        self._lock = threading.Lock()

    def enter(self, file: Path | None, password: str, address: str) -> tuple[str, str] | None:
        """A cookie and its token, if the password is right. Raises Locked, or BadInput about the file."""
        with self._lock:
            now, right = time.monotonic(), self._read(file)
            recent = [who for when, who in self._failures if now - when < TRY_SECONDS]
            if recent.count(address) >= TRIES or len(recent) >= TRIES_OF_ALL:
                raise Locked
            if not hmac.compare_digest(right, _digest(password)):
                self._failures.append((now, address))
                return None
            cookie, token = secrets.token_urlsafe(), secrets.token_urlsafe()
            self._sessions = dict(list(self._sessions.items())[-MOST_SESSIONS:]) | {
                cookie: (token, now + SESSION_SECONDS)
            }
            return cookie, token

    def leave(self, cookie: str) -> None:
        with self._lock:
            self._sessions.pop(cookie, None)

    def token_of(self, file: Path | None, cookie: str) -> str | None:
        with self._lock:
            try:
                self._read(file)
            except BadInput:
                return None
            token, ends = self._sessions.get(cookie, ("", 0.0))
            return token if time.monotonic() < ends else None

    def _read(self, file: Path | None) -> bytes:
        """The password's digest. Raises BadInput if there is no password to be had, and then nobody gets in."""
        before, self._edition = self._edition, None
        if not file or not (password := read_secret(file).strip()):
            raise BadInput(f"{file}: it holds no password")
        try:
            self._edition = _digest(password), file.stat().st_ctime_ns
        except OSError as error:
            raise BadInput(f"{file}: {error.strerror}") from None
        if self._edition != before:
            self._sessions.clear()
        return self._edition[0]


def _digest(password: str) -> bytes:
    return hashlib.sha256(password.encode(errors="replace")).digest()

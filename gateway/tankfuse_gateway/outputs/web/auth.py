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
    """A session ends when the password changes. Its cookie and its token against forgery are separate secrets."""

    def __init__(self) -> None:
        self._sessions: dict[str, tuple[str, float, bytes]] = {}  # token, when it ends, and the password's digest
        self._failures: deque[tuple[float, str]] = deque(maxlen=TRIES_OF_ALL)
        self._lock = threading.Lock()

    def enter(self, file: Path | None, password: str, address: str) -> tuple[str, str] | None:
        """A cookie and its token, if the password is right. Raises Locked, or BadInput about the file."""
        with self._lock:
            now, right = time.monotonic(), _digest_of(file)
            recent = [who for when, who in self._failures if now - when < TRY_SECONDS]
            if recent.count(address) >= TRIES or len(recent) >= TRIES_OF_ALL:
                raise Locked
            if not hmac.compare_digest(right, _digest(password)):
                self._failures.append((now, address))
                return None
            cookie, token = secrets.token_urlsafe(), secrets.token_urlsafe()
            self._sessions = dict(list(self._sessions.items())[-MOST_SESSIONS:]) | {
                cookie: (token, now + SESSION_SECONDS, right)
            }
            return cookie, token

    def token_of(self, file: Path | None, cookie: str) -> str | None:
        token, ends, digest = self._sessions.get(cookie, ("", 0.0, b""))
        try:
            return token if time.monotonic() < ends and digest == _digest_of(file) else None
        except BadInput:
            return None


def _digest(password: str) -> bytes:
    return hashlib.sha256(password.encode(errors="replace")).digest()


def _digest_of(file: Path | None) -> bytes:
    """Raises BadInput if there is no password to be had, and then nobody gets in."""
    if not file or not (password := read_secret(file).strip()):
        raise BadInput(f"{file}: it holds no password")
    return _digest(password)

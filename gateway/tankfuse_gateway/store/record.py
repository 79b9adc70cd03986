"""The one way to keep what a person has told the gateway: a versioned JSON file in the state folder.

| If it | Then |
|---|---|
| Is damaged | It is kept as NAME.damaged-N, and a new one is begun |
| Is from a newer release, or cannot be opened | It is left untouched, and changes are held in memory |
| Cannot be written | The change holds, and is tried again. The empty file NAME.unsaved stands meanwhile |

In each case its content is `unknown` at the next start, until a person settles it.
"""

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from math import isfinite
from pathlib import Path
from typing import Any

from tankfuse_gateway.store.clock import Clock
from tankfuse_host.errors import Failure
from tankfuse_host.files.output import restore

log = logging.getLogger("tankfuse")

SPARE_BYTES = 16384  # set aside beside the file, so that a full disk still takes the next change
STEP_SECONDS = 5.0  # by which the wall clock may seem to have moved without having been set
RESAVE_SECONDS = 600.0  # between saves while something is running out: the most that a power cut adds to it
MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError)
Content = dict[str, Any]


class Record:
    """Times in the file are on the wall clock, and those in memory on the monotonic one.

    The file notes both clocks. If they have since moved apart, the machine was restarted or its clock was set, and
    the time for which the gateway was down is unknown. None of it is then counted, so no wrong clock ends anything.
    """

    def __init__(self, path: Path, version: int, clock: Clock, content: Callable[[], Content]) -> None:
        self.path, self._version, self._clock, self._content = path, version, clock, content
        self.unknown: str | None = None  # why what it held may have been lost
        self.unsaved: str | None = None  # why the last change is not on the disk
        self._untouchable: str | None = None
        self._spare, self._marker = path.with_name(f".{path.name}.spare"), path.with_name(path.name + ".unsaved")
        self._saved_at, self._wall_lead = clock.now(), clock.wall() - clock.now()
        self._is_running_out = False

    def load(self, take: Callable[[Content], None], restored: str | None = None) -> None:
        """Give the content to `take`, which raises if it is malformed. `restored` stands in for a missing file."""
        try:
            if self._marker.exists():
                self._keep(self._marker, "damaged")
            restore(self.path, restored)
            content = json.loads(self.path.read_bytes())
            if content["version"] > self._version:
                self._untouchable = "it is from a newer tankfuse"
            else:
                self._follow_clocks(*content.get("clocks", (self._clock.wall(), self._clock.now())))
                take(content)
        except FileNotFoundError:
            pass
        except (OSError, Failure) as error:
            self._untouchable = getattr(error, "strerror", None) or str(error)
        except MALFORMED as error:
            try:
                log.error(
                    "%s: cannot be read (%r); keeping it as %s", self.path, error, self._keep(self.path, "damaged")
                )
            except OSError:
                self._untouchable = "it is damaged"
        self._look()

    def moment(self, wall: float) -> float:
        """A time in the file, on the monotonic clock. Raises ValueError."""
        if not isfinite(wall):
            raise ValueError("not a time")
        return wall - self._wall_lead

    def wall(self, moment: float) -> float:
        """A time on the monotonic clock, for the file."""
        return moment + self._wall_lead

    def save(self) -> None:
        """Raises Failure if it is not on the disk. The change holds all the same."""
        now, wall = self._clock.now(), self._clock.wall()
        self._saved_at, self._wall_lead = now, wall - now
        try:
            if self._untouchable:
                raise OSError(0, self._untouchable)
            self._write(json.dumps({"version": self._version, **self._content(), "clocks": [wall, now]}).encode())
            self._marker.unlink(missing_ok=True)
            self.unsaved = None
        except OSError as error:
            self.unsaved = f"{self.path} cannot be written ({error.strerror})"
            with suppress(OSError):
                if not self._untouchable:
                    self._marker.touch()
            raise Failure(f"{self.unsaved}; a running gateway holds the change until it stops") from None

    def tend(self, is_running_out: bool) -> None:
        """For the gateway to call every few seconds: it notices a person's repairs, and keeps the file up to date."""
        now = self._clock.now()
        if self.unknown:
            self._look()
        stepped = abs(self._clock.wall() - now - self._wall_lead) > STEP_SECONDS
        due = stepped or now - self._saved_at >= RESAVE_SECONDS or not is_running_out
        if self.unsaved or (self._is_running_out and due):
            with suppress(Failure):
                self.save()
        elif not self._spare.exists():
            self._set_room_aside(0)
        self._is_running_out = is_running_out

    def settle(self) -> None:
        """A person has put back whatever was lost. The bytes are kept, as NAME.settled-N. Raises Failure."""
        try:
            for file in self._damaged() + ([self.path] if self._untouchable else []):
                self._keep(file, "settled")
        except OSError as error:
            raise Failure(f"{error.filename}: {error.strerror}") from None
        self._look()

    def _follow_clocks(self, wall: float, now: float) -> None:
        if not abs(wall - now - self._wall_lead) <= STEP_SECONDS:
            self._wall_lead = wall - self._clock.now()
        self._is_running_out = True  # so that it is saved again, with the clocks as they are now

    def _look(self) -> None:
        if self._untouchable and not os.path.lexists(self.path):
            self._untouchable = None
        cause = self._untouchable or next((f"see {file.name}" for file in self._damaged()), None)
        self.unknown = cause and f"{self.path} cannot be read, or was not saved ({cause})"

    def _damaged(self) -> list[Path]:
        return sorted(self.path.parent.glob(self.path.name + ".damaged-*"))

    def _keep(self, file: Path, kind: str) -> Path:
        names = (self.path.with_name(f"{self.path.name}.{kind}-{number}") for number in count(1))
        return file.rename(next(name for name in names if not os.path.lexists(name)))

    def _write(self, data: bytes) -> None:
        if not os.access(self._spare, os.W_OK):  # another user may have made it
            self._spare.unlink(missing_ok=True)
        with open(os.open(self._spare, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
            file.write(data)
            file.truncate()
            os.fsync(file.fileno())
        with suppress(OSError):
            self._spare.chmod(self.path.stat().st_mode)
        self._spare.replace(self.path)
        self._set_room_aside(len(data))

    def _set_room_aside(self, size: int) -> None:
        with suppress(OSError):
            self._spare.write_bytes(bytes(2 * size + SPARE_BYTES))

"""A number that no published `seq` has reached, kept outside the database for when that is lost or behind."""

import os
import re
from contextlib import suppress
from pathlib import Path

RESERVE = 100_000  # by which it is raised
CLOCK_ZERO, MOST_A_SECOND = 1_735_689_600, 4  # 2025; no topic averages more messages a second


class SequenceReservation:
    """The reserved limit, kept as the name of an empty file, since a full disk still allows a rename.
    `ahead` says that messages have been published which the database lacks.
    """

    def __init__(self, state: Path, folder: int) -> None:
        self.value, self.ahead = 0, False
        self._state, self._folder = state, folder
        self._file: Path | None = None
        for file in state.iterdir():
            if (match := re.fullmatch(r"seq-below-(\d{1,15})(-unsaved)?", file.name)) and int(match[1]) >= self.value:
                self.value, self.ahead, self._file = int(match[1]), bool(match[2]), file

    def keep_above(self, seq: int, ahead: bool) -> bool:
        """Keep the reserved limit above a `seq`. False if the disk refuses even this."""
        if self._file and seq < self.value and ahead == self.ahead:
            return True
        value = self.value if seq < self.value else (seq // RESERVE + 2) * RESERVE
        file = self._state / f"seq-below-{value}{'-unsaved' * ahead}"
        try:
            self._file.rename(file) if self._file else file.touch()
        except OSError:
            return False
        self.value, self.ahead, self._file = value, ahead, file
        with suppress(OSError):
            os.fsync(self._folder)
        return True


def limit_by_clock(wall: float) -> int:
    """A limit on `seq` worked out from the clock: the last resort, for when no reservation is on disk."""
    return max(int(MOST_A_SECOND * (wall - CLOCK_ZERO)), 10 * RESERVE)

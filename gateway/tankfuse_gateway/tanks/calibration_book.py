"""`calibrations.json` in the state folder: the corrections that the gateway applies, and a line for each record.

The records themselves stay with whoever calibrates, where a confined service cannot read them.
"""

import json
import logging
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from tankfuse_host.errors import Failure
from tankfuse_host.files.output import replacing, restore

log = logging.getLogger("tankfuse")

FILE, FORMAT = "calibrations.json", 1
BACKUP_NOTE = "calibrations in the backup"
REPLACED = "replaced"  # the kind of an entry whose number is the time at which a new probe was fitted
EPOCH = date(1970, 1, 1)
FURTHEST_GAIN, FURTHEST_OFFSET = 0.2, 100.0  # from 1, and from 0 °C


@dataclass(frozen=True)
class Correction:
    """True °C = gain × reading + offset. Raises ValueError if it is impossible."""

    gain: float = 1.0
    offset: float = 0.0
    day: int = 0  # since 1970; 0 if it is not from a calibration
    uncertainty: float = 0.0
    serial: str = ""  # of the probe that it was made for, if known

    def __post_init__(self) -> None:
        near = abs(self.gain - 1) <= FURTHEST_GAIN and abs(self.offset) <= FURTHEST_OFFSET
        if not (near and self.day in range(0x10000) and 0 <= self.uncertainty < 100):
            raise ValueError("its gain, offset, date or uncertainty is impossible")

    def celsius(self, reading: float) -> float:
        return round(self.gain * reading + self.offset, 4)

    def suits(self, serial: str) -> bool:
        return not (self.serial and serial) or self.serial == serial


@dataclass(frozen=True)
class Entry:
    """A calibration or a field check. `found` and `left` are its largest errors in °C, if it measured them."""

    date: str
    kind: str
    number: str
    found: float | None = None
    left: float | None = None
    result: str = ""


def date_of(day: int) -> date:
    return EPOCH + timedelta(day)


class CalibrationBook:
    """Both parts are by TANK/NAME. `trouble` says why the file could not be read."""

    def __init__(self, state: Path, restored: str | None = None) -> None:
        """`restored` is the file as a backup had it, which stands in if there is none."""
        self.corrections: dict[str, Correction] = {}
        self.entries: dict[str, list[Entry]] = {}
        self.trouble: str | None = None
        self._path = state / FILE
        try:
            restore(self._path, restored)
            content = json.loads(self._path.read_bytes())
            if content["version"] > FORMAT:
                raise ValueError("it is from a newer tankfuse")
            self.corrections = {name: Correction(**fields) for name, fields in content["corrections"].items()}
            self.entries = {name: [Entry(**fields) for fields in some] for name, some in content["entries"].items()}
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError, Failure) as error:
            self.trouble = f"{self._path} cannot be read ({error})"

    def change(self, name: str, request: dict[str, Any]) -> None:
        """A request may have a `correction`, which is None to remove it, and `entries` to add.

        If it says that they are `all`, any other records are struck out. Raises Failure.
        """
        corrections, entries = dict(self.corrections), dict(self.entries)
        if request.get("correction"):
            corrections[name] = Correction(**request["correction"])
        elif "correction" in request:
            corrections.pop(name, None)
        if given := [Entry(**fields) for fields in request.get("entries", ())]:
            kept = [entry for entry in entries.get(name, ()) if entry.kind == REPLACED or not request.get("all")]
            merged = {(entry.date, entry.number): entry for entry in [*kept, *given]}
            entries[name] = sorted(
                merged.values(), key=lambda entry: (entry.date, entry.kind != REPLACED, entry.number)
            )
        if (corrections, entries) != (self.corrections, self.entries):
            if self.trouble and "correction" not in request:
                raise Failure(self.trouble)
            self._save(corrections, entries)
            self.corrections, self.entries, self.trouble = corrections, entries, None

    def standing(self, name: str) -> dict[str, Any]:
        """What a tool is told of a probe: its correction, and when it was last replaced."""
        stored, entries = self.corrections.get(name), self.entries.get(name, ())
        replaced = max((entry.number for entry in entries if entry.kind == REPLACED), default=None)
        return {"correction": stored and asdict(stored), "replaced": replaced}

    def rename(self, old: str, new: str) -> None:
        """Raises Failure."""
        corrections = {new if name == old else name: its for name, its in self.corrections.items()}
        entries = {new if name == old else name: its for name, its in self.entries.items() if name != new}
        self._save(corrections, entries)
        self.corrections, self.entries = corrections, entries

    def _save(self, corrections: dict[str, Correction], entries: dict[str, list[Entry]]) -> None:
        try:
            if self.trouble:
                log.warning("keeping the unreadable file as %s", self._path.replace(self._path.with_suffix(".damaged")))
            with replacing(self._path) as file:
                json.dump({"version": FORMAT, "corrections": corrections, "entries": entries}, file, default=asdict)
        except OSError as error:
            raise Failure(f"{self._path}: {error.strerror}") from None

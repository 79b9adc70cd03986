"""`calibrations.json` in the state folder: the corrections that the gateway applies, and a line for each record.

The records themselves stay with whoever calibrates, where a confined service cannot read them.
"""

from dataclasses import asdict, dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeVar

from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.record import Content, Record

T = TypeVar("T")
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
        if not (near and self.day in range(0x10000) and 0 <= self.uncertainty < 100 and isinstance(self.serial, str)):
            raise ValueError("its gain, offset, date or uncertainty is impossible")

    @property
    def date(self) -> str | None:
        return date_of(self.day).isoformat() if self.day else None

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

    def __post_init__(self) -> None:
        if {type(self.date), type(self.kind), type(self.number), type(self.result)} != {str}:
            raise ValueError("its date, kind, number and result must be text")


def date_of(day: int) -> date:
    return EPOCH + timedelta(day)


class CalibrationBook:
    """Both parts are by the name under which a probe is calibrated."""

    def __init__(self, state: Path, restored: str | None = None) -> None:
        """`restored` is the file as a backup had it, which stands in if there is none."""
        self.corrections: dict[str, Correction] = {}
        self.entries: dict[str, list[Entry]] = {}
        self.record = Record(state / FILE, FORMAT, Clock(), self._content)
        self.record.load(self._take, restored)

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
            self.corrections, self.entries = corrections, entries
            self.record.save()

    def standing(self, name: str) -> dict[str, Any]:
        """What a tool is told of a probe: its correction, and when it was last replaced."""
        stored, entries = self.corrections.get(name), self.entries.get(name, ())
        replaced = max((entry.number for entry in entries if entry.kind == REPLACED), default=None)
        return {"correction": stored and asdict(stored), "replaced": replaced}

    def rename(self, names: dict[str, str]) -> None:
        """What is kept under a new name already stays. Raises Failure."""
        if names.keys() & (self.corrections.keys() | self.entries.keys()):
            self.corrections, self.entries = _renamed(self.corrections, names), _renamed(self.entries, names)
            self.record.save()

    def _take(self, content: Content) -> None:
        corrections = {name: Correction(**fields) for name, fields in content["corrections"].items()}
        self.entries = {name: [Entry(**fields) for fields in some] for name, some in content["entries"].items()}
        self.corrections = corrections

    def _content(self) -> Content:
        entries = {name: [asdict(entry) for entry in some] for name, some in self.entries.items()}
        return {"corrections": {name: asdict(its) for name, its in self.corrections.items()}, "entries": entries}


def _renamed(kept: dict[str, T], names: dict[str, str]) -> dict[str, T]:
    return {name if names.get(name) in kept else names.get(name, name): its for name, its in kept.items()}

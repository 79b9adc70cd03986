"""Calibration records: one JSON file each, never overwritten, in a folder for each probe.

A platinum curve is version 1, which every release reads. A gain and offset is version 2. Field checks are in
the folder's `checks`. An empty file beside a record, ending in `.withdrawn`, says that it was taken out of use.
"""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve, plausible
from tankfuse_gateway.tanks.calibration_book import EPOCH, Correction, Entry, date_of
from tankfuse_host.errors import BadInput
from tankfuse_host.files.output import replacing
from tankfuse_host.files.text import require_file

CURVE_FORMAT, LINE_FORMAT, CHECK_FORMAT = 1, 2, 1
CHECKS, WITHDRAWN = "checks", "withdrawn"
REMEDY = "restore it from a backup, or move it away"
MAX_BYTES = 1 << 24


@dataclass(frozen=True)
class Record:
    path: Path
    probe: str
    rtd: str | None  # None for a gain and offset
    fields: tuple[Any, ...]  # R0, A, B and C, or gain and offset; then the day and the uncertainty
    serial: str
    entry: Entry

    @property
    def day(self) -> int:
        return self.fields[-2]

    def celsius(self, value: float) -> float:
        """What the probe shows with this calibration, from its ohms or its uncorrected reading."""
        return Curve(*self.fields[:4]).celsius(value) if self.rtd else Correction(*self.fields).celsius(value)

    @property
    def is_withdrawn(self) -> bool:
        return self.path.with_suffix("." + WITHDRAWN).exists()

    def withdraw(self, withdrawn: bool) -> None:
        marker = self.path.with_suffix("." + WITHDRAWN)
        with suppress(OSError):  # the records may be on a disk that is only for reading
            marker.touch() if withdrawn else marker.unlink(missing_ok=True)

    def is_before(self, moment: datetime) -> bool:
        """Whether this record is the earlier; within one day, by when its file was written."""
        days = (date_of(self.day) - moment.date()).days
        return days < -1 or (days <= 1 and self.path.stat().st_mtime < moment.timestamp())

    def suits(self, serial: str) -> bool:
        return Correction(serial=self.serial).suits(serial)


def kind_words(rtd: str | None) -> str:
    return f"the ohms of a {rtd}" if rtd else "a probe that gives °C"


def same_fields(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    """Whether two calibrations are the same, as far as a board's 32-bit floats can tell."""
    return len(a) == len(b) and all(math.isclose(x, y, rel_tol=1e-6) for x, y in zip(a, b, strict=True))


def holding(records: list[Record], fields: tuple[float, ...]) -> list[int]:
    """Which of the records have these fields."""
    return [at for at, known in enumerate(records) if same_fields(known.fields, fields)]


def save(records: Path, content: dict[str, Any], prefix: str = "") -> tuple[Path, dict[str, Any]]:
    """Save a record, and give its path and numbered content. Saving the probe's newest again changes nothing."""
    folder, day = _folder(records, content["probe"]) / (CHECKS if "verdict" in content else ""), content["date"]
    folder.mkdir(parents=True, exist_ok=True)
    same_day = sorted(folder.glob(f"{day}{prefix}_[0-9][0-9][0-9].json"))
    with suppress(IndexError, ValueError, KeyError, TypeError):
        if (last := json.loads(same_day[-1].read_bytes())) == content | {"number": last["number"]}:
            return same_day[-1], last
    path = folder / f"{day}{prefix}_{int(same_day[-1].stem[-3:]) + 1 if same_day else 1:03}.json"
    numbered = content | {"number": _next_number(records, day)}
    with replacing(path) as file:
        file.write(json.dumps(numbered, indent=2, ensure_ascii=False) + "\n")
    return path, numbered


def save_from_board(records: Path, probe: str, rtd: str | None, fields: tuple[float, ...]) -> Path:
    """Keep a calibration that exists only where it is in use, before it is replaced. It sorts first in its day."""
    keys = ("r0", "a", "b", "c") if rtd else ("gain", "offset")
    content: dict[str, Any] = {"version": CURVE_FORMAT, "rtd": rtd} if rtd else {"version": LINE_FORMAT}
    content |= {"probe": probe, **dict(zip(keys, fields, strict=False)), "uncertainty": fields[-1]}
    return save(records, content | {"date": date_of(int(fields[-2])).isoformat()}, "-board")[0]


def history(records: Path, probe: str) -> list[Record]:
    """A probe's calibrations, oldest first."""
    return [load(path) for path in sorted(_folder(records, probe).glob("*.json"))]


def entries(records: Path, probe: str) -> list[Entry]:
    """A probe's calibrations and field checks, oldest first."""
    found = [known.entry for known in history(records, probe)]
    for path in sorted((_folder(records, probe) / CHECKS).glob("*.json")):
        with _reading(path, CHECK_FORMAT) as content:
            error = None if content["mean_error"] is None else round(float(content["mean_error"]), 3)
            day = date.fromisoformat(content["date"]).isoformat()
            found.append(Entry(day, "field check", str(content["number"]), error, None, str(content["verdict"])))
    return sorted(found, key=lambda entry: entry.date)


def load(path: Path) -> Record:
    with _reading(path, LINE_FORMAT) as content:
        day, uncertainty = (date.fromisoformat(content["date"]) - EPOCH).days, float(content["uncertainty"])
        if not (0 < day <= 0xFFFF and 0 <= uncertainty < 100):
            raise ValueError("its date or uncertainty is impossible")
        if content["version"] == LINE_FORMAT:
            rtd, fields = (
                None,
                astuple(Correction(float(content["gain"]), float(content["offset"]), day, uncertainty))[:4],
            )
            points = content.get("points", [])
            if any(abs(fields[0] * p["reading"] + fields[1] - p["reference"] - p["residual"]) > 1e-3 for p in points):
                raise ValueError("its gain and offset are not those of its points")
        else:
            rtd, curve = content["rtd"], Curve(*(float(content[key]) for key in ("r0", "a", "b", "c")))
            if not plausible(curve, NOMINAL_OHMS[rtd]):
                raise ValueError("its coefficients are impossible")
            fields = curve.r0, curve.a, curve.b, curve.c, day, uncertainty
        entry = _entry(content, date_of(day), path.stem)
        return Record(path, str(content["probe"]), rtd, fields, str(content.get("serial", "")), entry)


def _entry(content: dict[str, Any], day: date, name: str) -> Entry:
    """A record as listed. An earlier release's has no number, and its errors as found are against IEC 60751."""
    points = content.get("points", [])
    found = [
        point["as_found"]
        if "as_found" in point
        else Curve(NOMINAL_OHMS[content["rtd"]]).celsius(point["ohms"]) - point["reference"]
        for point in points
    ]
    left = [point["residual"] for point in points]
    result = f"{content['as_found']} as found, {content['as_left']} as left" if content.get("as_found") else ""
    kind = "calibration" if points else "entered" if content.get("entered") else "recovered"
    return Entry(day.isoformat(), kind, str(content.get("number", name)), _worst(found), _worst(left), result)


def _worst(errors: list[float]) -> float | None:
    return max((round(error, 3) + 0.0 for error in errors), key=math.fabs, default=None)


@contextmanager
def _reading(path: Path, newest: int) -> Iterator[dict[str, Any]]:
    require_file(path)
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MAX_BYTES))
        if content["version"] > newest:
            raise BadInput(f"{path}: its format is version {content['version']}; upgrade tankfuse")
        yield content
    except KeyError as error:
        raise BadInput(f"{path}: not a calibration record: {error} is missing or unknown; {REMEDY}") from None
    except (ValueError, TypeError, RecursionError, OverflowError, AttributeError) as error:
        raise BadInput(f"{path}: not a calibration record: {error}; {REMEDY}") from None


def _next_number(records: Path, day: str) -> str:
    """The next record's number: the date, and a count that runs through all of that day's records."""
    counts = [0]
    for path in records.rglob(f"{day}*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            counts.append(int(json.loads(path.read_bytes())["number"][9:]))
    return f"{day.replace('-', '')}-{max(counts) + 1:03}"


def _folder(records: Path, probe: str) -> Path:
    """A probe's folder of records. TANK/PROBE becomes two levels, and no name can climb out of `records`."""
    parts = [
        "".join(c if c.isalnum() or c in "-_ " else quote(c, "").replace(".", "%2E") for c in part)
        for part in probe.split("/", 1)
    ]
    return records.joinpath(*(part.encode()[:200].decode(errors="ignore") or "%" for part in parts))

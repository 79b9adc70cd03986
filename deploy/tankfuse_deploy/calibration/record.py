"""Calibration records: one JSON file each, never overwritten, in a folder for each probe."""

import json
import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve, plausible
from tankfuse_deploy.calibration.fit import Fit
from tankfuse_gateway.sources.boards.upkeep import EPOCH
from tankfuse_host.errors import BadInput
from tankfuse_host.files.output import replacing
from tankfuse_host.files.text import require_file

FORMAT = 1
MAX_BYTES = 1 << 20


@dataclass(frozen=True)
class Record:
    path: Path
    probe: str
    rtd: str
    fields: tuple[float, ...]  # as a board takes them: R0, A, B, C, day, uncertainty


def same_fields(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    """As far as a board's 32-bit floats can tell."""
    return all(math.isclose(x, y, rel_tol=1e-6) for x, y in zip(a, b, strict=True))


def describe(probe: str, fit: Fit, day: date, thermometer: str) -> dict[str, Any]:
    curve = fit.curve
    return {
        "version": FORMAT,
        "probe": probe,
        "rtd": fit.rtd,
        "date": day.isoformat(),
        "r0": curve.r0,
        "a": curve.a,
        "b": curve.b,
        "c": curve.c,
        "fitted": list(fit.free),
        "max_error": fit.max_error,
        "uncertainty": fit.uncertainty,
        "range": [fit.low, fit.high],
        "class": fit.tolerance_class,
        "thermometer": thermometer,
        "reference_uncertainty": fit.reference_uncertainty,
        "points": [
            {"reference": point.reference, "ohms": point.ohms, "residual": residual}
            for point, residual in zip(fit.points, fit.residuals, strict=True)
        ],
        "rejected": [{"reference": p.reference, "ohms": p.ohms, "line": p.line} for p in fit.rejected],
    }


def save(records: Path, content: dict[str, Any], prefix: str = "") -> Path:
    """Saving the probe's newest record again changes nothing."""
    folder, text = _folder(records, content["probe"]), json.dumps(content, indent=2, ensure_ascii=False) + "\n"
    folder.mkdir(parents=True, exist_ok=True)
    same_day = sorted(folder.glob(f"{content['date']}{prefix}_[0-9][0-9][0-9].json"))
    if same_day and same_day[-1].read_bytes() == text.encode():
        return same_day[-1]
    path = folder / f"{content['date']}{prefix}_{int(same_day[-1].stem[-3:]) + 1 if same_day else 1:03}.json"
    with replacing(path) as file:
        file.write(text)
    return path


def save_from_board(records: Path, probe: str, rtd: str, fields: tuple[float, ...]) -> Path:
    """Keep a calibration that exists only on the board, before it is replaced. It sorts first in its day."""
    content = dict(zip(("r0", "a", "b", "c", "date", "uncertainty"), fields, strict=True))
    day = date.fromordinal(EPOCH.toordinal() + int(fields[4])).isoformat()
    return save(records, {"version": FORMAT, "probe": probe, "rtd": rtd, **content, "date": day}, "-board")


def history(records: Path, probe: str) -> list[Record]:
    """Oldest first."""
    return [load(path) for path in sorted(_folder(records, probe).glob("*.json"))]


def load(path: Path) -> Record:
    require_file(path)
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MAX_BYTES))
        if content["version"] > FORMAT:
            raise BadInput(f"{path}: its format is version {content['version']}; upgrade tankfuse")
        curve = Curve(*(float(content[key]) for key in ("r0", "a", "b", "c")))
        day, uncertainty = (date.fromisoformat(content["date"]) - EPOCH).days, float(content["uncertainty"])
        if not (plausible(curve, NOMINAL_OHMS[content["rtd"]]) and 0 < day <= 0xFFFF and 0 <= uncertainty < 100):
            raise ValueError("its coefficients, date or uncertainty are impossible")
        return Record(
            path, str(content["probe"]), content["rtd"], (curve.r0, curve.a, curve.b, curve.c, day, uncertainty)
        )
    except KeyError as error:
        raise BadInput(f"{path}: not a calibration record: {error} is missing or unknown") from None
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        raise BadInput(f"{path}: not a calibration record: {error}") from None


def _folder(records: Path, probe: str) -> Path:
    """TANK/PROBE becomes two folders. No name can climb out of `records`."""
    parts = [
        "".join(c if c.isalnum() or c in "-_ " else quote(c, "").replace(".", "%2E") for c in part)
        for part in probe.split("/", 1)
    ]
    return records.joinpath(*(part.encode()[:200].decode(errors="ignore") or "%" for part in parts))

"""Saves the calibrations in a board's files as records, before `flash` can lose them."""

import json
import logging
from pathlib import Path
from typing import Any

from tankfuse_deploy.calibration import record
from tankfuse_host.site.model import Board, Probe
from tankfuse_host.site.settings import probe_id

log = logging.getLogger("tankfuse")
FIELDS = ("r0", "a", "b", "c", "day", "uncertainty")


def save_stored(files: dict[str, str], board: Board, records: Path) -> None:
    for probe in board.probes:
        name = f"{board.tank}/{probe.name}"
        try:
            fields = tuple(float(value or 0) for value in _stored(files, board, probe))
        except (ValueError, KeyError, TypeError, AttributeError, IndexError):
            log.warning("%s: the board's calibration cannot be read, and is not in use", name)
            continue
        if len(fields) == len(FIELDS) and fields[4] and not record.holding(record.history(records, name), fields):
            log.info("saved its calibration as %s", record.save_from_board(records, name, probe.rtd, fields))


def _stored(files: dict[str, str], board: Board, probe: Probe) -> list[Any]:
    """A probe's calibration in a board's files, by its id or else by its pin, as the firmware finds it."""
    book = json.loads(files["calibrations.json"])["probes"] if "calibrations.json" in files else {}
    present = {probe_id(other) for other in board.probes}
    renamed = (entry for key, entry in book.items() if key not in present and entry[0] == probe.cs)
    if entry := book.get(probe_id(probe)) or next(renamed, None):
        return entry[1:]
    if book or probe != board.first_probe or "calibration.json" not in files:
        return []
    first = json.loads(files["calibration.json"])
    return [first[key] for key in FIELDS]

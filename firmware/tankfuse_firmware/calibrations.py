"""Each converter's calibration on the board's flash.

`calibration.json` is the first converter's, where every release looks for it. On a board with several,
`calibrations.json` has them all by their probes' ids, each with its chip select. So a calibration follows its
probe to another pin, and stays on its pin when the probe is renamed.
"""

import json

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve, plausible
from tankfuse_firmware import storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT = 1
FIRST, BOOK = "calibration.json", "calibrations.json"
KEYS = ("r0", "a", "b", "c", "day", "uncertainty")


def usable(fields: "tuple[Any, ...]", nominal: float) -> bool:
    day, uncertainty = fields[4:]
    return (
        plausible(Curve(*fields[:4]), nominal)
        and isinstance(day, int)
        and 0 <= day <= 0xFFFF
        and 0.0 <= uncertainty < 100.0
    )


def load_calibrations(probes: "list[dict[str, Any]]") -> "list[tuple[Any, ...]]":
    """Each converter's calibration, in the order of KEYS. One that has none gets IEC 60751, with day 0."""
    book, ids = _book(), [probe.get("id") for probe in probes]
    loaded, now = [], {}
    for probe in probes:
        key = probe.get("id")
        if key not in book:
            key = ([other for other in book if other not in ids and book[other][0] == probe["cs"]] + [None])[0]
        if key is None and "member" not in probe and not (book and "id" in probe):
            stored = _versioned(FIRST)
            fields = [stored.get(name) for name in KEYS]
        else:
            fields = book[key][1:] if key else []
        loaded.append(_checked(tuple(fields), NOMINAL_OHMS[probe["rtd"]]))
        if "id" in probe:
            now[probe["id"]] = [probe["cs"]] + list(fields)
    if [key for key in now if key not in book or book[key][0] != now[key][0]]:
        pins = [entry[0] for entry in now.values()]
        now.update({key: entry for key, entry in book.items() if key not in now and entry[0] not in pins})
        try:
            _save_book(now)
        except OSError:
            pass  # it is tried again at the next boot
    return loaded


def save_calibration(probe: "dict[str, Any]", fields: "tuple[Any, ...]") -> None:
    book = _book()
    keys = [probe["id"]] if "id" in probe else [key for key in book if book[key][0] == probe["cs"]]
    if keys:
        book[keys[0]] = [probe["cs"]] + list(fields)
        _save_book(book)
    if "member" not in probe:
        stored = dict(zip(KEYS, fields))
        stored["version"] = FORMAT
        storage.write(FIRST, json.dumps(stored).encode())


def _checked(fields: "tuple[Any, ...]", nominal: float) -> "tuple[Any, ...]":
    try:
        if usable(fields, nominal):
            return fields
    except (TypeError, ValueError):
        pass
    curve = Curve(nominal)
    return curve.r0, curve.a, curve.b, curve.c, 0, 0.0


def _versioned(name: str) -> "dict[str, Any]":
    try:
        stored = json.loads(storage.read(name))
        return stored if stored["version"] == FORMAT else {}
    except (KeyError, TypeError, ValueError):
        return {}


def _book() -> "dict[Any, list[Any]]":
    """The stored calibrations by probe id: the chip select, and then the calibration if there is one."""
    book = _versioned(BOOK).get("probes")
    return (
        {key: book[key] for key in book if isinstance(book[key], list) and book[key]} if isinstance(book, dict) else {}
    )


def _save_book(book: "dict[Any, list[Any]]") -> None:
    storage.write(BOOK, json.dumps({"version": FORMAT, "probes": book}).encode())

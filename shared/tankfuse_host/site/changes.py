"""What an edit has changed in a site, in words for the log."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from tankfuse_host.site.model import Site

MOST_LISTED = 20
KEYS = {"limits": "alarm", "external": "probes", "signals": "inputs"}  # the site file's words for the model's


def changes(old: Site, new: Site) -> str:
    found = list(_differences("", old, new))
    more = f"; and {len(found) - MOST_LISTED} more" if len(found) > MOST_LISTED else ""
    return "; ".join(found[:MOST_LISTED]) + more or "nothing has changed"


def _parts(value: Any) -> dict[str, Any] | None:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value) if field.name != "boards"}
    if isinstance(value, tuple) and all(hasattr(item, "name") for item in value):
        return {item.name: item for item in value}
    return value if isinstance(value, dict) else None


def _differences(where: str, old: Any, new: Any) -> Iterator[str]:
    before, after = _parts(old), _parts(new)
    if old == new:
        return
    if before is not None and after is not None:
        for key in before | after:
            yield from _differences(f"{where}.{KEYS.get(key, key)}".lstrip("."), before.get(key), after.get(key))
    elif before is not None or after is not None:
        yield f"{where} {'added' if old is None else 'removed'}"
    else:
        yield f"{where} from {_shown(old)} to {_shown(new)}"


def _shown(value: Any) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)[:80]

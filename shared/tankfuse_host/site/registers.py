"""Where each figure lies in the PLC's registers."""

from collections.abc import Iterator

from tankfuse_host.figures import FIELDS, subjects_of
from tankfuse_host.site.model import RANGED, Site

BLOCK = 100  # registers for each slot
PROBES, EACH_PROBE = 20, 5
FLOATS = [
    its for its in FIELDS if its.register is not None
]  # each is of the tank, or of its first analyser that has it
FLAGS: tuple[str, ...] = (
    "high",
    "low",
    "rate",
    "a probe is set aside",
    "maintenance",
    "disputed",
    "hot-zone",
    "cold-zone",
)
FLAGS += ("warn-high", "warn-low", "deviation", "not running", "empty", *RANGED)
ALARM_BITS = {kind: FLAGS.index(kind) for kind in (*FLAGS[:3], *FLAGS[6:11])}  # of a tank's own alarms
FIGURE = (
    (0, "float32", "°C, or NaN"),
    (2, "int16", "°C × 10, or -32768"),
    (3, "uint16", "sigma × 1000, or 65535"),
    (4, "uint16", "status: 0 ok, 1 degraded, 2 stale"),
    (5, "uint16", "age in seconds"),
    (6, "uint16", "heartbeat"),
    (7, "bits", ", ".join(f"{bit} {flag}" for bit, flag in enumerate(FLAGS))),
)
PROBE = (
    (0, "float32", "°C, or NaN"),
    (2, "int16", "°C × 10, or -32768"),
    (3, "uint16", "status: 0 ok, 1 outlier, 2 silent, 3 stuck, 4 offset, 5 cold, 6 fault, 7 dry"),
)


def register_map(site: Site) -> Iterator[tuple[int, str, str, str]]:
    """Address, type, source and meaning."""
    yield from ((at, kind, "plant", holds) for at, kind, holds in FIGURE)
    for tank in sorted(site.tanks.values(), key=lambda tank: tank.slot or 0):
        base = BLOCK * (tank.slot or 0)
        yield from ((base + at, kind, tank.name, holds) for at, kind, holds in FIGURE)
        for its in sorted(FLOATS, key=lambda its: its.register or 0):
            for subject in [subject for subject in subjects_of(tank) if its in subject.fields][:1]:
                yield base + (its.register or 0), "float32", subject.source, f"{its.meaning}, or NaN"
        for number, probe in enumerate(tank.members[: (BLOCK - PROBES) // EACH_PROBE]):
            start = base + PROBES + EACH_PROBE * number
            yield from ((start + at, kind, f"{tank.name}/{probe.name}", holds) for at, kind, holds in PROBE)

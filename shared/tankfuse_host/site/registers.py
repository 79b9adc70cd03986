"""Where each figure lies in the PLC's registers."""

from collections.abc import Iterator

from tankfuse_host.site.model import Site

BLOCK = 100  # registers for each slot
PH, ORP, COLDEST, HOTTEST, PROBES, EACH_PROBE = 10, 12, 14, 16, 20, 5
FLAGS = ("high", "low", "rate", "a probe is set aside", "maintenance", "disputed", "hot-zone", "cold-zone")
ALARM_BITS = {kind: FLAGS.index(kind) for kind in ("high", "low", "rate", "hot-zone", "cold-zone")}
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
    (3, "uint16", "status: 0 ok, 1 outlier, 2 silent, 3 stuck, 4 offset, 5 cold, 6 fault"),
)


def register_map(site: Site) -> Iterator[tuple[int, str, str, str]]:
    """Address, type, source and meaning."""
    yield from ((at, kind, "plant", holds) for at, kind, holds in FIGURE)
    for tank in sorted(site.tanks.values(), key=lambda tank: tank.slot or 0):
        base = BLOCK * (tank.slot or 0)
        yield from ((base + at, kind, tank.name, holds) for at, kind, holds in FIGURE)
        for at, quantity, holds in ((PH, "ph", "pH, or NaN"), (ORP, "orp", "ORP in mV, or NaN")):
            for analyser in [analyser for analyser in tank.analysers if quantity in analyser.loops][:1]:
                yield base + at, "float32", f"{tank.name}/{analyser.name}", holds
        for at, part in ((COLDEST, "coldest"), (HOTTEST, "hottest")) if tank.places else ():
            yield base + at, "float32", tank.name, f"°C of its {part} part, or NaN"
        for number, probe in enumerate(tank.members[: (BLOCK - PROBES) // EACH_PROBE]):
            start = base + PROBES + EACH_PROBE * number
            yield from ((start + at, kind, f"{tank.name}/{probe.name}", holds) for at, kind, holds in PROBE)

"""Every alarm that a site can raise, by its key; how much each matters; and which explains which."""

from collections.abc import Iterator

from tankfuse_host.site.model import Site

GATEWAY = ("store", "clock", "broker", "reload")
TANK = ("high", "low", "rate", "stale", "dispute", "twins", "uneven")
ZONES = ("hot-zone", "cold-zone")
PROBE = ("silent", "fault", "hot", "cold", "slow", "calibration")
ANALYSER = ("silent", "fault", "disagrees", "calibration")
PRIORITIES = ("urgent", "high", "low")


def priority_of(key: str) -> str:
    """Urgent: the tank is wrong or unknown. High: its figure is at risk. Low: for the next round of upkeep."""
    parts = key.split("/")
    if len(parts) == 2:
        return {"dispute": "high", "twins": "high", "uneven": "low"}.get(parts[1], "urgent")
    return "low" if parts[-1] in ("slow", "calibration", "settings", "restarts") else "high"


def causes_of(key: str) -> tuple[str, ...]:
    tank, *rest = key.split("/")
    if rest[-1:] != ["silent"]:
        return ()
    return (f"{tank}/stale", f"{tank}/head/silent") if rest[0] == "probes" else (f"{tank}/stale",)


def alarm_keys(site: Site) -> Iterator[str]:
    yield from GATEWAY
    for name, tank in site.tanks.items():
        yield from (f"{name}/{kind}" for kind in TANK + (ZONES if tank.places else ()))
        yield from (f"{name}/probes/{probe.name}/{kind}" for probe in tank.members for kind in PROBE)
        yield from (f"{name}/analysers/{analyser.name}/{kind}" for analyser in tank.analysers for kind in ANALYSER)
        if tank.head:
            yield f"{name}/head/silent"
    yield from (name.replace("/", "/boards/") + kind for name in site.boards for kind in ("/settings", "/restarts"))

"""Every alarm that a site can raise, by its key."""

from collections.abc import Iterator

from tankfuse_host.site.model import Site

GATEWAY = ("store", "clock")
TANK = ("high", "low", "rate", "stale", "dispute", "twins")
PROBE = ("silent", "fault", "hot", "cold", "slow", "calibration")
ANALYSER = ("silent", "fault", "disagrees")


def alarm_keys(site: Site) -> Iterator[str]:
    yield from GATEWAY
    for name, tank in site.tanks.items():
        yield from (f"{name}/{kind}" for kind in TANK)
        yield from (f"{name}/probes/{probe.name}/{kind}" for probe in tank.members for kind in PROBE)
        yield from (f"{name}/analysers/{analyser.name}/{kind}" for analyser in tank.analysers for kind in ANALYSER)
        if tank.head:
            yield f"{name}/head/silent"
    yield from (name.replace("/", "/boards/") + kind for name in site.boards for kind in ("/settings", "/restarts"))

"""How many boards one ZigBee network carries. docs/performance.md has the working."""

from math import inf

from tankfuse_host.site.model import Site

ONE_HOP_FRAMES = 19000 / 8 / 66  # a second: Digi's 19 kb/s between encrypted routers, in full frames
USABLE = 0.5  # the rest is for retries, route discovery and backlogs
HEALTH_SECONDS = 60.0


def boards_carried(period: float, hops: int) -> int:
    """Each board sends one frame a period and one a minute, and each is answered."""
    return int(USABLE * ONE_HOP_FRAMES / hops / (2 / period + 2 / HEALTH_SECONDS))


def warnings_for(site: Site) -> list[str]:
    warnings = []
    radios = [board for board in site.boards.values() if board.has_radio]
    if site.radio and len(radios) > (most := boards_carried(site.period, site.radio.hops)):
        warnings.append(
            f"{len(radios)} radio boards are more than the {most} that one ZigBee network carries at a period of "
            f"{site.period:g} s over {site.radio.hops} hops; lengthen the period, or split the site between gateways"
        )
    warnings += [
        f"{board.name} has no radio address yet; run: tankfuse radio {site.path} {board.name} --port PORT"
        for board in radios
        if board.address is None
    ]
    for tank in site.tanks.values():
        low, high = tank.limits.low, tank.limits.high
        if tank.setpoint is not None and not (-inf if low is None else low) < tank.setpoint < (
            inf if high is None else high
        ):
            warnings.append(f"{tank.name}: its setpoint of {tank.setpoint:g} °C is not within its alarm limits")
    return warnings + [
        f"{file} is not on this machine; the gateway needs it" for file in site.secret_files if not file.exists()
    ]

"""How many boards one ZigBee network carries, and how fast a head can go. docs/performance.md has the working."""

from collections import Counter
from math import ceil, inf

from tankfuse_host.errors import shown
from tankfuse_host.site.links import RadioLink
from tankfuse_host.site.model import Site, TankConfig

ONE_HOP_FRAMES = 19000 / 8 / 66  # a second: Digi's 19 kb/s between encrypted routers, in full frames
USABLE = 0.5  # the rest is for retries, route discovery and backlogs
HEALTH_SECONDS = 60.0
ROUND_SECONDS = 0.03  # for each of a head's probes, at worst: 475 ms for 16 on an emulated ESP32
MEASURING_SECONDS = 0.1  # for each of a board's converters, which are read in turn
BUSIEST = 0.8  # of a period that a head may work; it must also hear its nodes
HEAD_WAIT = 0.5  # of a short period, for which a head waits for its nodes


def boards_carried(period: float, hops: int) -> int:
    """Each board sends one frame a period and one a minute, and each is answered."""
    return int(USABLE * ONE_HOP_FRAMES / hops / (2 / period + 2 / HEALTH_SECONDS))


def round_seconds(tank: TankConfig) -> float:
    return ROUND_SECONDS * len(tank.probes) + MEASURING_SECONDS * len(tank.head.probes if tank.head else ())


def warnings_for(site: Site) -> list[str]:
    warnings = []
    radios = [board for board in site.boards.values() if board.link(RadioLink)]
    if site.radio and len(radios) > (most := boards_carried(site.period, site.radio.hops)):
        warnings.append(
            f"{len(radios)} radio boards are more than the {most} that one ZigBee network carries at a period of "
            f"{site.period:g} s over {site.radio.hops} hops; lengthen the period, or split the site between gateways"
        )
    warnings += [
        f"{board.name} has no radio address yet; run: tankfuse radio {site.path} {board.name} --port PORT"
        for board in radios
        if RadioLink(None) in board.links
    ]
    for node in (board for board in site.boards.values() if not board.is_head):
        share = HEAD_WAIT if site.tanks[node.tank].head else 1.0
        if (seconds := MEASURING_SECONDS * len(node.probes)) > BUSIEST * share * site.period:
            least = ceil(10 * seconds / BUSIEST / share) / 10
            warnings.append(
                f"{node.name} takes {seconds:.1f} s to read its {len(node.probes)} probes, and would be late for "
                f"rounds at a period of {site.period:g} s; make the period {least:g} s or more"
            )
    for tank in site.tanks.values():
        if tank.head and (seconds := round_seconds(tank)) > BUSIEST * site.period:
            least = ceil(10 * seconds / BUSIEST) / 10
            warnings.append(
                f"{tank.head.name} may take {seconds:.2f} s over a round of its {len(tank.probes)} probes, and would "
                f"miss rounds at a period of {site.period:g} s; make the period {least:g} s or more"
            )
        low, high = tank.limits.low, tank.limits.high
        if tank.setpoint is not None and not (-inf if low is None else low) < tank.setpoint < (
            inf if high is None else high
        ):
            warnings.append(f"{tank.name}: its setpoint of {tank.setpoint:g} °C is not within its alarm limits")
    serials = Counter(sensor.serial for sensor in site.sensors.values() if sensor.serial)
    warnings += [f"{count} probes have the serial {shown(serial)}" for serial, count in serials.items() if count > 1]
    for file in (file for file in site.secret_files if not file.exists()):
        made = ", and the first `tankfuse flash` makes it" * (file == site.key_file)
        warnings.append(f"{file} is not on this machine; the gateway needs it{made}")
    return warnings

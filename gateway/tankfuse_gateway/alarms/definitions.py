"""The table of every alarm that a site can raise. docs/alarms.md says when each rises."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from tankfuse_host.site.model import RANGED, Site, TankConfig

# Urgent: the tank is wrong or unknown. High: its figure is at risk. Low: for the next round of upkeep.
URGENT, HIGH, LOW = PRIORITIES = ("urgent", "high", "low")


@dataclass(frozen=True, eq=False)
class AlarmDefinition:
    subject: str  # gateway, tank, head, probes, analysers, inputs or boards
    kind: str
    priority: str
    words: str = "{}"
    causes: tuple["AlarmDefinition", ...] = ()  # alarms of its subject, its tank or the gateway that suppress it
    applies: Callable[[TankConfig], object] = lambda tank: True
    lesser: bool = False  # its cause suppresses it even if that rises long after it
    rewords: bool = False  # a new message is a new alarm
    returning: str | None = "{}, on and off"  # its words when it keeps coming back; None if that is no alarm


class AlarmId(NamedTuple):
    """One alarm of one site. `key` is its topic under `alarms/`, and `source` names its subject to people."""

    key: str
    source: str
    definition: AlarmDefinition
    tank: str = ""
    name: str = ""


@cache
def alarm_id(definition: AlarmDefinition, tank: str = "", name: str = "") -> AlarmId:
    return _identify(definition, tank, name)


def _identify(definition: AlarmDefinition, tank: str, name: str) -> AlarmId:
    if definition.subject == "gateway":
        return AlarmId(definition.kind, "gateway", definition)
    levels = {"tank": [], "head": [name]}.get(definition.subject, [definition.subject, name])
    key = "/".join([tank, *levels, definition.kind])
    return AlarmId(key, f"{tank}/{name}" if name else tank, definition, tank, name)


DEFINITIONS: list[AlarmDefinition] = []


def define(*columns: Any, **named: Any) -> AlarmDefinition:
    DEFINITIONS.append(AlarmDefinition(*columns, **named))
    return DEFINITIONS[-1]


def _has_range(quantity: str, tank: TankConfig) -> bool:
    return quantity in tank.limits.ranges


_SPOT = "reads {}: a %s spot, or the probe is off. If it is off, put it in maintenance before a second probe fails"
_DISPUTE = "the probes disagree, and it cannot be told which is right: {}. Put those that are wrong in maintenance"
_UNEVEN = (
    "its probes keep parting and rejoining, as probes in different places do; give each a `place` in the site file"
)
_RELOAD = "the edited site file was refused, and the old one stays in force: {}"

STORE = define("gateway", "store", HIGH, rewords=True)
CLOCK = define("gateway", "clock", HIGH)
BROKER = define("gateway", "broker", HIGH)
RELOAD = define("gateway", "reload", HIGH, _RELOAD, rewords=True)
FAILURE = define("gateway", "failure", HIGH, rewords=True)
STATE = define("gateway", "state", HIGH, rewords=True)
MAINTENANCE = define("gateway", "maintenance", LOW, rewords=True)

TOO_HOT = define("tank", "high", URGENT)
TOO_COLD = define("tank", "low", URGENT)
HOT_ZONE = define("tank", "hot-zone", URGENT, causes=(TOO_HOT,), applies=lambda tank: tank.places, lesser=True)
COLD_ZONE = define("tank", "cold-zone", URGENT, causes=(TOO_COLD,), applies=lambda tank: tank.places, lesser=True)
WARN_HIGH = define(
    "tank", "warn-high", HIGH, causes=(TOO_HOT,), applies=lambda t: t.limits.warn_high is not None, lesser=True
)
WARN_LOW = define(
    "tank", "warn-low", HIGH, causes=(TOO_COLD,), applies=lambda t: t.limits.warn_low is not None, lesser=True
)
DEVIATION = define(
    "tank", "deviation", HIGH, causes=(TOO_HOT, TOO_COLD), applies=lambda tank: tank.limits.deviation, lesser=True
)
RATE = define("tank", "rate", URGENT)
STALE = define("tank", "stale", URGENT, "no probe or analyser gives a temperature", (BROKER,))
DISPUTE = define("tank", "dispute", HIGH, _DISPUTE)
TWINS = define("tank", "twins", HIGH, "{} carry one signal and count as one probe; check their wiring and addresses")
UNEVEN = define("tank", "uneven", LOW, _UNEVEN)
HEAD_SILENT = define("head", "silent", HIGH, "the head has not been heard from", (STALE,), returning=None)

PROBE_SILENT = define("probes", "silent", HIGH, causes=(BROKER, STALE, HEAD_SILENT), returning=None)
PROBE_FAULT = define("probes", "fault", HIGH, returning="keeps failing and recovering: {}")
PROBE_HOT = define("probes", "hot", HIGH, _SPOT % "hot")
PROBE_COLD = define("probes", "cold", HIGH, _SPOT % "cold")
DRIFT = define("probes", "drift", LOW, causes=(PROBE_HOT, PROBE_COLD, PROBE_FAULT), returning=None, lesser=True)
PROBE_SLOW = define("probes", "slow", LOW, "responds {} more slowly than it used to; look for scale")
ANALYSER_SILENT = define("analysers", "silent", HIGH, causes=(STALE,), returning=None)
ANALYSER_FAULT = define("analysers", "fault", HIGH)
DISAGREES = define("analysers", "disagrees", HIGH)
OUT_OF_RANGE = {name: define("analysers", name, URGENT, applies=partial(_has_range, name)) for name in RANGED}
INPUT_SILENT = define("inputs", "silent", HIGH, causes=(BROKER,), returning=None)
INPUT_FAULT = define("inputs", "fault", HIGH)
CALIBRATION = {group: define(group, "calibration", LOW, causes=(STATE,)) for group in ("probes", "analysers")}
SETTINGS = define("boards", "settings", LOW)
RESTARTS = define("boards", "restarts", LOW)


def alarm_ids(site: Site) -> Iterator[AlarmId]:
    yield from (alarm_id(definition) for definition in DEFINITIONS if definition.subject == "gateway")
    boards: dict[str, list[str]] = {}
    for board in site.boards.values():
        boards.setdefault(board.tank, []).append(board.name.removeprefix(board.tank + "/"))
    for tank in site.tanks.values():
        names = {"tank": [""], "head": ["head"] if tank.head else [], "boards": boards.get(tank.name, [])}
        for group, name in dict.fromkeys((channel.group, channel.name) for channel in tank.channels):
            names.setdefault(group, []).append(name)
        names["inputs"] = list(tank.inputs)
        for definition in (definition for definition in DEFINITIONS if definition.applies(tank)):
            yield from (_identify(definition, tank.name, name) for name in names.get(definition.subject, ()))

"""The table of published fields, which MQTT, the history, the PLC, Sparkplug, Home Assistant and /metrics walk.

A subject is the plant, a tank, a probe or an analyser. Its figure is published on its own topic.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from tankfuse_host.site.model import Site, TankConfig

Payload = dict[str, Any]
PLANT, TANK, PROBE, ANALYSER = "plant", "tank", "probes", "analysers"
EVERY, MEMBERS = (PLANT, TANK, PROBE, ANALYSER), (PROBE, ANALYSER)


@dataclass(frozen=True)
class Field:
    """One row of the table. A field with no `when` is published only while it has a value."""

    of: tuple[str, ...]  # the kinds of subject that may have it
    when: Callable[["Subject"], object] | None = None  # whether a subject always has it, if only as null
    unit: str = ""
    digits: int | None = None  # to which it is rounded
    meaning: str = ""
    metric: str = ""  # Sparkplug's name for it
    prometheus: str = ""  # the name of its gauge, after `tankfuse_`
    entity: str | None = None  # Home Assistant's device class for it, or "" for a sensor with none
    register: int | None = None  # of a float in its tank's PLC block
    series: int | None = None  # its number in the history's roll-ups. Two that share one are its least and greatest
    type: type = float
    name: str = ""


def row(*arguments: Any, **columns: Any) -> Any:
    return field(default=None, metadata={"row": Field(*arguments, **columns)})


def always(_: "Subject") -> bool:
    return True


def has_places(subject: "Subject") -> object:
    return subject.tank and subject.tank.places


def has_zone_limits(subject: "Subject") -> object:
    return subject.tank and subject.tank.places and (subject.tank.limits.low, subject.tank.limits.high) != (None, None)


def measures(quantity: str) -> Callable[["Subject"], bool]:
    return lambda subject: quantity in subject.quantities


# fmt: off
@dataclass(slots=True)
class Figure:
    """What is known of a subject at one time. docs/mqtt.md describes each field."""

    celsius: float | None = row(EVERY, always, "°C", 4, "Estimated temperature",
        metric="Temperature", prometheus="temperature_celsius", entity="temperature")
    sigma: float | None = row(EVERY, always, "°C", 4, "One standard deviation of the estimate",
        metric="Sigma", prometheus="sigma_celsius")
    status: str = row(EVERY, always, metric="Status", type=str)
    reading: float | None = row((PROBE,), always, "°C")
    origin: str | None = row((TANK,), always, type=str)
    disputed: bool | None = row((TANK,), always, meaning="1 while it cannot be told which of a tank's probes are right",
        metric="Disputed", prometheus="disputed", type=bool)
    coldest: float | None = row((TANK,), has_places, "°C", 4, "°C of its coldest part",
        metric="Coldest", prometheus="coldest_celsius", entity="temperature", register=14, series=0)
    hottest: float | None = row((TANK,), has_places, "°C", 4, "°C of its hottest part",
        metric="Hottest", prometheus="hottest_celsius", entity="temperature", register=16, series=0)
    coldest_at: Payload | None = row((TANK,), has_places, type=dict)
    hottest_at: Payload | None = row((TANK,), has_places, type=dict)
    within: float | None = row((TANK,), has_zone_limits, "", 4, "The share of its liquid that is between its limits",
        metric="Within", prometheus="within_ratio")
    ph: float | None = row((ANALYSER,), measures("ph"), "", 4, "pH",
        metric="pH", prometheus="ph", entity="ph", register=10, series=1)
    orp: float | None = row((ANALYSER,), measures("orp"), "mV", 4, "ORP in mV",
        metric="ORP", prometheus="orp_millivolts", entity="voltage", register=12, series=2)
    level: float | None = row((TANK, ANALYSER), measures("level"), "m", 3, "Metres of liquid above the floor",
        metric="Level", prometheus="level_metres", entity="distance", register=8, series=3)
    empty: bool | None = row((TANK,), measures("level"), meaning="1 while no probe is under the liquid",
        metric="Empty", prometheus="empty", entity="", type=bool)
    running: bool | None = row((TANK,), measures("running"), meaning="1 while it is running",
        metric="Running", prometheus="running", entity="", series=5, type=bool)
    running_since: str | None = row((TANK,), type=str)
    setpoint: float | None = row((TANK,), measures("setpoint"), "°C", 4, "°C of its setpoint",
        metric="Setpoint", prometheus="setpoint_celsius", entity="temperature", register=18, series=4)
    spread: float | None = row((PLANT,), always, "°C", 4)
    tanks: int | None = row((PLANT,), always, type=int)
    of: int | None = row((PLANT,), always, type=int)
    age: float | None = row((TANK, PROBE), None, "s", 1)
    overdue: bool | None = row((TANK, PROBE), type=bool)
    detail: str | None = row(EVERY, type=str)
    calibrated: str | None = row(MEMBERS, measures("temperature"), type=str)
    calibration_uncertainty: float | None = row(MEMBERS, measures("temperature"), "°C", 4)
    offset: float | None = row(MEMBERS, None, "°C")
    lag: float | None = row(MEMBERS, None, "s")
    noise: float | None = row(MEMBERS, None, "°C")
    deviation: float | None = row((PROBE,), None, "°C", 3, "How far a probe reads above its peers",
        prometheus="deviation_celsius")
    drift: float | None = row((PROBE,), None, "°C", 3, "How far that moves in a month", prometheus="drift_celsius")
    due: str | None = row((PROBE,), type=str)
    advice: str | None = row((PROBE,), type=str)
    reason: str | None = row((PROBE,), type=str)
    awaited: bool | None = row((PROBE,), type=bool)
    maintenance: str | None = row((TANK, *MEMBERS), type=str)
    test: bool | None = row((PLANT, TANK, PROBE), type=bool)
    late: bool | None = row((TANK, PROBE), type=bool)
    undated: bool | None = row((TANK, PROBE), type=bool)
# fmt: on


FIELDS = tuple(replace(its.metadata["row"], name=its.name) for its in fields(Figure))


@dataclass(frozen=True)
class Subject:
    kind: str
    tank: TankConfig | None = None
    name: str = ""
    quantities: tuple[str, ...] = ("temperature",)

    @cached_property
    def source(self) -> str:
        """`plant`, TANK or TANK/NAME."""
        return f"{self.tank.name}/{self.name}".rstrip("/") if self.tank else PLANT

    @cached_property
    def topic(self) -> str:
        if self.tank is None:
            return PLANT
        return f"tanks/{self.tank.name}/{self.kind}/{self.name}" if self.name else f"tanks/{self.tank.name}"

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        """Those that it always has."""
        return tuple(its for its in FIELDS if self.kind in its.of and its.when and its.when(self))

    def payload(self, figure: Figure) -> Payload:
        payload = self._blank.copy()
        for name, scale in _SCALES[self.kind]:
            if (value := getattr(figure, name)) is not None:
                payload[name] = round(value * scale) / scale if scale else value
        return payload

    def withheld(self) -> Payload:
        """What stands in for a figure that is old, or made from test codes."""
        blank: Payload = {its.name: False if its.name == "disputed" else None for its in self.fields}
        return blank | {"status": "silent" if self.name else "stale"}

    @cached_property
    def _blank(self) -> Payload:
        return dict.fromkeys(its.name for its in self.fields)


_SCALES = {kind: [(its.name, its.digits and 10.0**its.digits) for its in FIELDS if kind in its.of] for kind in EVERY}


def subjects_of(tank: TankConfig) -> Iterator[Subject]:
    """The tank, then its probes, then its analysers."""
    yield Subject(TANK, tank, "", ("temperature", *tank.inputs))
    yield from (Subject(PROBE, tank, probe.name) for probe in tank.members)
    yield from (Subject(ANALYSER, tank, analyser.name, tuple(analyser.loops)) for analyser in tank.analysers)


def subjects(site: Site) -> Iterator[Subject]:
    yield Subject(PLANT)
    yield from (subject for tank in site.tanks.values() for subject in subjects_of(tank))

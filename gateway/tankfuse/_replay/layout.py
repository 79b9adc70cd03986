"""Which columns of a trace belong to which tank, and what a method gives back."""

import logging
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from math import ceil
from pathlib import Path

from tankfuse_core.tank.filter import MAX_PROBES, TOLERANCE
from tankfuse_gateway.fusion.rounds import Round
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.trace import Trace, Values
from tankfuse_host.files.trace.choose import Column, numbered
from tankfuse_host.site.inputs import INPUTS
from tankfuse_host.site.load import CALIBRATION_DAYS, load_tanks
from tankfuse_host.site.model import Place, TankConfig, Volumes
from tankfuse_host.site.places import MOST_PLACED, SHALLOWEST

log = logging.getLogger("tankfuse")

Figure = tuple[float | None, float | None, str]  # °C, sigma and status
Step = tuple[float, Values]  # seconds since the last row, and the readings
GAP_PERIODS = 10.0  # a longer wait between rows is time unrecorded
NO_FIGURE: Figure = (None, None, "stale")
SILENT_FIGURE: Figure = (None, None, "silent")


@dataclass(frozen=True)
class TankLayout:
    name: str
    members: list[str]
    columns: slice
    analysers: dict[int, float]  # sigma, by position among the members
    tolerance: float = TOLERANCE
    weight: float = 1.0
    setpoint: float | None = None
    low: float | None = None
    high: float | None = None
    places: dict[int, Place] = field(default_factory=dict)  # by position among the members
    depth: float | None = None
    volumes: Volumes = ()
    stirred: bool = False
    inputs: dict[str, int] = field(default_factory=dict)  # the place in a row of its level, running signal and setpoint
    level_scale: float = 1.0  # metres, for each unit of the level's column


@dataclass(frozen=True)
class Wishes:
    """What a caller says of the tanks, over what a site file does. `signals` has an option's words, by its name."""

    site: Path | None = None
    limits: tuple[float, float] | None = None
    heights: list[float] | None = None  # of each tank's probes, in the order of their columns
    angles: list[float] | None = None
    depth: float | None = None
    tolerance: float | None = None
    stirred: bool = False
    signals: dict[str, str] = field(default_factory=dict)

    def wanted(self) -> list[tuple[str, str, str]]:
        """Each signal's option, tank and column. A bare COLUMN is every tank's, and COLUMN=TANK is one's."""
        found = []
        for option, words in self.signals.items():
            entries = [entry.rpartition("=") for entry in words.split(",")] if "=" in words else [(words, "", "")]
            found += [(option, tank.strip(), column) for column, _, tank in entries]
        return found

    def columns(self) -> list[tuple[str, str]]:
        return [(option, column) for option, _, column in self.wanted()]


@dataclass(frozen=True)
class TankRow:
    """What the default method gives of a tank beside its figure. Its inputs are as last heard."""

    result: Round
    level: float | None = None
    running: bool | None = None
    setpoint: float | None = None

    @property
    def in_service(self) -> bool:
        return self.running is not False and not self.result.all_dry


@dataclass(frozen=True)
class Layout:
    tanks: list[TankLayout]
    period: float  # seconds; the usual spacing of the rows
    minimum_variance: bool = False
    calibration_days: int = CALIBRATION_DAYS
    degrees: str = "C"  # of the report
    learnt: dict[str, dict[str, float]] = field(default_factory=dict)  # by probe; a method that learns leaves it here
    uneven: set[str] = field(default_factory=set)  # tanks whose probes it has found to act as if they had places
    disputed: Counter[str] = field(default_factory=Counter)  # by tank: its rows in which that was so
    false_levels: Counter[str] = field(default_factory=Counter)  # by tank: its rows with a level that cannot be
    rows: dict[str, TankRow] = field(default_factory=dict)  # by tank: of the row that a method has just given
    unjudged: dict[str, list[str]] = field(default_factory=dict)  # by tank: probes that could have drifted unnamed

    @property
    def has_plant(self) -> bool:
        """Whether the plant's figure means anything: tanks that are meant to differ are given no weight."""
        return any(tank.weight for tank in self.tanks)

    @property
    def further_columns(self) -> list[str]:
        """Those of the figures' table that follow `status`."""
        names = ["coldest", "hottest"] if any(tank.places for tank in self.tanks) else []
        names += [name for name in INPUTS if any(name in tank.inputs for tank in self.tanks)]
        return names + ["empty"] * ("level" in names)

    def further(self, source: str) -> dict[str, float | bool | None]:
        """A tank's values for those columns, in the row that a method has just given."""
        if not (row := self.rows.get(source)):
            return {}
        zones = row.result.zones
        extremes = {"coldest": zones.coldest, "hottest": zones.hottest} if zones else {}
        return extremes | {
            "level": row.level,
            "running": row.running,
            "setpoint": row.setpoint,
            "empty": row.result.empty,
        }

    @property
    def sources(self) -> list[str]:
        """In the order of a method's figures."""
        names = [name for tank in self.tanks for name in (*(f"{tank.name}/{m}" for m in tank.members), tank.name)]
        return [*names, "plant"]

    @property
    def member_figures(self) -> list[slice]:
        """For each tank, where its members' figures are among a method's. The tank's own follows them."""
        return [slice(tank.columns.start + n, tank.columns.stop + n) for n, tank in enumerate(self.tanks)]


Method = Callable[[Layout, Iterable[Step]], Iterator[list[Figure]]]


def layout_of(trace: Trace, wishes: Wishes = Wishes()) -> Layout:
    """The trace must have been opened with the wishes' `columns`. Raises BadInput."""
    site, signals = wishes.site, list(enumerate(wishes.wanted(), len(trace.columns)))
    if wishes.heights is None and (wishes.depth or wishes.angles):
        raise BadInput(f"--{'depth' if wishes.depth else 'angles'} goes with --heights")
    for _, (option, its_tank, _) in signals:
        if its_tank and its_tank not in trace.tanks:
            raise BadInput(
                f"--{option}: there is no tank {shown(its_tank)}; write COLUMN, or COLUMN=TANK for each tank"
            )
    known, whole = load_tanks(site) if site else ({}, None)
    tanks, start = [], 0
    for name, columns in trace.tanks.items():
        tank = TankLayout(name, [column.name for column in columns], slice(start, start + len(columns)), {})
        start += len(columns)
        if name in known:
            tank = _as_in_site(tank, known[name], site)
        elif site:
            log.warning("%s has no tank %s, so the defaults apply to it", site, shown(name))
        if wishes.limits:
            tank = replace(tank, low=wishes.limits[0], high=wishes.limits[1])
        if wishes.heights:
            tank = _at_heights(tank, wishes.heights, wishes, trace.name)
        inputs = {option: at for at, (option, its_tank, _) in signals if its_tank in ("", name)}
        tank = replace(
            tank, inputs=inputs, tolerance=wishes.tolerance or tank.tolerance, stirred=wishes.stirred or tank.stirred
        )
        if "level" in inputs and not tank.places:
            raise BadInput(f"--level needs the places of the probes of {shown(name)}; give --heights or --site")
        if "level" in inputs:
            column = trace.signals[inputs["level"] - len(trace.columns)]
            tank = replace(tank, level_scale=_metres_per_unit(column, tank.depth or 0.0))
        elif name in known and "level" in known[name].inputs:
            log.warning("%s gives %s a level; without --level it is taken to be full", site, shown(name))
        count, most = len(tank.members) - len(tank.analysers), MOST_PLACED if tank.places else MAX_PROBES
        if count > most:
            raise _too_many(trace, name, count, most)
        tanks.append(tank)
    if whole is None:
        return Layout(tanks, trace.period)
    return Layout(tanks, trace.period, whole.minimum_variance, whole.calibration_days, whole.degrees)


def _metres_per_unit(level: Column, depth: float) -> float:
    """By the unit that ends its heading, or lies under it. A percentage is of the depth."""
    metres = {"mm": 0.001, "cm": 0.01, "ft": 0.3048, "feet": 0.3048, "in": 0.0254, "inches": 0.0254, "%": depth / 100}
    for text in (level.series.heading, *level.series.notes):
        if found := re.search(r"(?<![a-z])(mm|cm|ft|feet|inches|(?<=[(\[])in)[)\]]?$|(%)[)\]]?$", text.lower()):
            return metres[found[1] or found[2]]
    return 1.0


def depth_for(heights: list[float]) -> float:
    """If none is given, the liquid reaches as far above the top probe as the floor is below the bottom one."""
    return max(max(heights) + min(heights), SHALLOWEST)


def regrouped(trace: Trace, tank: str, groups: list[list[Column]]) -> str:
    """The option that makes each of these groups of a tank's columns a tank, and leaves any others as they are."""
    parts = {f"{tank}{number}": group for number, group in enumerate(groups, 1)}
    parts |= {name: columns for name, columns in trace.tanks.items() if name != tank}
    entries = [f"{run}={name}/*" for name, group in parts.items() for run in numbered([c.series for c in group])]
    return "--columns " + shlex.quote(",".join(entries))


def example_heights(count: int) -> str:
    return "--heights " + ",".join(f"{0.1 * n:.1f}" for n in range(1, count + 1))


def _too_many(trace: Trace, tank: str, count: int, most: int) -> BadInput:
    columns = trace.tanks[tank]
    size = ceil(count / ceil(count / MAX_PROBES))
    groups = [columns[at : at + size] for at in range(0, len(columns), size)]
    lines = [f"{trace.name}: {shown(tank)} has {count} probes, over the limit of {most}. By number they are:"]
    lines += [
        "  "
        + ", ".join(f"{c.series.number}: {shown(c.name, 30)}" for c in columns[:MOST_PLACED])
        + " …" * (count > MOST_PLACED)
    ]
    lines += ["Choose some, or say which belong together, as in:", "  " + regrouped(trace, tank, groups)]
    if columns[0].series.key:
        lines += ["If its rows are not those of different probes, add --wide"]
    if count <= MOST_PLACED:
        lines += ["If they are all in one tank, give each its height in metres, as in:", "  " + example_heights(count)]
    return BadInput("\n".join(lines))


def _as_in_site(tank: TankLayout, known: TankConfig, site: Path | None) -> TankLayout:
    """An analyser that has a place is one more probe."""
    loops = [analyser.loops["temperature"] for analyser in known.analysers if "temperature" in analyser.loops]
    sigmas = {loop.name: loop.sigma for loop in loops if not loop.place}
    analysers = {at: sigmas[member] for at, member in enumerate(tank.members) if member in sigmas}
    placed = {loop.name: loop.place for loop in loops if loop.place} | known.places
    for at, member in enumerate(tank.members):
        if placed and at not in analysers and member not in placed:
            raise BadInput(
                f"{site}: tanks.{tank.name} gives no place for the trace's {shown(member)}; add one, or choose and "
                f"name the probes with --columns"
            )
    places = {at: placed[member] for at, member in enumerate(tank.members) if member in placed}
    tank = replace(tank, analysers=analysers, tolerance=known.tolerance, weight=known.weight, setpoint=known.setpoint)
    return replace(
        tank,
        low=known.limits.low,
        high=known.limits.high,
        places=places,
        depth=known.depth if places else None,
        volumes=known.volumes,
        stirred=known.stirred,
    )


def _at_heights(tank: TankLayout, heights: list[float], wishes: Wishes, file: str) -> TankLayout:
    probes = [at for at in range(len(tank.members)) if at not in tank.analysers]
    if len(heights) != len(probes):
        names = ", ".join(shown(tank.members[at]) for at in probes)
        raise BadInput(
            f"{file}: --heights gives {len(heights)}, but {shown(tank.name)} has {len(probes)} probes: {names}"
        )
    if wishes.angles and len(wishes.angles) != len(heights):
        raise BadInput(f"--angles gives {len(wishes.angles)}, but --heights gives {len(heights)}")
    depth, angles = wishes.depth or tank.depth or depth_for(heights), [angle % 360 for angle in wishes.angles or ()]
    if max(heights) > depth:
        raise BadInput(f"--heights: {max(heights):g} m is above the liquid, whose depth is {depth:g} m")
    return replace(
        tank,
        places={at: Place(height, angle) for at, height, angle in zip_longest(probes, heights, angles)},
        depth=depth,
    )

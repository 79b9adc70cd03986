"""Which columns of a trace belong to which tank, and what a method gives back."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from tankfuse_core.tank.filter import MAX_PROBES, TOLERANCE
from tankfuse_hil.trace import Trace, Values
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")

Figure = tuple[float | None, float | None, str]  # °C, sigma and status
Step = tuple[float, Values]  # seconds since the last row, and the readings
NO_FIGURE: Figure = (None, None, "stale")
SILENT_FIGURE: Figure = (None, None, "silent")


@dataclass(frozen=True)
class TankLayout:
    name: str
    members: list[str]
    columns: slice
    analysers: dict[int, float]  # sigma, by place among the members
    tolerance: float = TOLERANCE
    weight: float = 1.0
    setpoint: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Layout:
    tanks: list[TankLayout]
    period: float  # seconds; the usual spacing of the rows
    minimum_variance: bool = False
    learnt: dict[str, dict[str, float]] = field(default_factory=dict)  # by probe; a method that learns leaves it here
    uneven: set[str] = field(default_factory=set)  # tanks whose probes it has found to act as if they had places

    @property
    def sources(self) -> list[str]:
        """In the order of a method's figures."""
        names = [name for tank in self.tanks for name in (*(f"{tank.name}/{m}" for m in tank.members), tank.name)]
        return [*names, "plant"]


Method = Callable[[Layout, Iterable[Step]], Iterator[list[Figure]]]


def layout_of(trace: Trace, site: Site | None = None, limits: tuple[float, float] | None = None) -> Layout:
    tanks, start = [], 0
    for name, columns in trace.tanks.items():
        members, span = [column.name for column in columns], slice(start, start + len(columns))
        start += len(columns)
        known = site.tanks.get(name) if site else None
        if known:
            sigmas = {analyser.name: analyser.sigma for analyser in known.analysers if analyser.sigma}
            analysers = {at: sigmas[member] for at, member in enumerate(members) if member in sigmas}
            low, high = limits or (known.limits.low, known.limits.high)
            tanks.append(
                TankLayout(name, members, span, analysers, known.tolerance, known.weight, known.setpoint, low, high)
            )
        else:
            if site:
                log.warning("%s has no tank %s, so the defaults apply to it", site.path, shown(name))
            tanks.append(TankLayout(name, members, span, {}, TOLERANCE, 1.0, None, *limits or ()))
        if (count := len(members) - len(tanks[-1].analysers)) > MAX_PROBES:
            raise BadInput(
                f"{trace.name}: {shown(name)} has {count} probes, over the limit of {MAX_PROBES}; choose or regroup "
                f"them with --columns"
            )
    return Layout(tanks, trace.period, bool(site and site.minimum_variance))

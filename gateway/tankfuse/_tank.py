"""One tank, fed from Python a reading or a row at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import starmap
from math import isfinite
from typing import Any

from tankfuse._inputs import InputError, Place, as_limits, as_number, number_in
from tankfuse_host.errors import shown


@dataclass(frozen=True)
class ProbeFigure:
    celsius: float | None
    sigma: float | None
    status: str


@dataclass(frozen=True)
class Figure:
    """`celsius` and `sigma` are None while the tank is stale. `coldest`, `hottest` and `within` need places.

    `level`, `running` and `setpoint` are as last given. `detail` says why the level is in doubt.
    """

    celsius: float | None
    sigma: float | None
    status: str
    disputed: bool
    coldest: float | None
    hottest: float | None
    probes: Mapping[str, ProbeFigure]
    within: float | None = None
    level: float | None = None
    running: bool | None = None
    setpoint: float | None = None
    empty: bool | None = None
    detail: str | None = None


class Tank:
    """Fuses the probes of one tank, as `tankfuse replay` does.

    Give the probes' names, or their `places` and the `depth` of the liquid in metres. `tolerance` is the °C by which a
    probe may part from its peers before it is named. `volumes` and `stirred` are as in the site file, and `limits` is
    the low one and the high one. Raises InputError.
    """

    __module__ = "tankfuse"

    def __init__(
        self,
        probes: Iterable[str] | None = None,
        tolerance: float = 0.5,
        *,
        places: Mapping[str, Place] | None = None,
        depth: float | None = None,
        volumes: Sequence[Sequence[float]] | None = None,
        stirred: bool = False,
        limits: Sequence[float] | None = None,
    ) -> None:
        from tankfuse._live import Live  # only now, so that `import tankfuse` is quick
        from tankfuse._replay.layout import TankLayout, depth_for
        from tankfuse_host.site import model
        from tankfuse_host.site.inputs import INPUTS, as_volumes
        from tankfuse_host.site.places import DEEPEST, SHALLOWEST

        names = _names(probes, places)
        placed = {
            at: model.Place(float(place.height), None if place.angle is None else float(place.angle) % 360)
            for at, name in enumerate(names)
            if places and (place := places[name])
        }
        if heights := [place.height for place in placed.values()]:
            depth = depth_for(heights) if depth is None else number_in("depth", depth, SHALLOWEST, DEEPEST)
            if max(heights) > depth:
                raise InputError(f"places: {max(heights):g} m is above the liquid, whose depth is {depth:g} m")
        elif depth is not None or volumes is not None:
            raise InputError(f"{'volumes' if depth is None else 'depth'} goes with places")
        try:
            table = () if volumes is None else as_volumes(volumes)
        except ValueError as error:
            raise InputError(f"volumes: {error}") from None
        tolerance = number_in("tolerance", tolerance, 0.05, 50)
        self._names, self._is_placed, self._limits = names, bool(placed), as_limits(limits)
        low, high = self._limits or (None, None)
        inputs = {name: at for at, name in enumerate(INPUTS, len(names))}
        self._live = Live(
            TankLayout(
                "tank",
                names,
                slice(len(names)),
                {},
                tolerance,
                1.0,
                None,
                low,
                high,
                placed,
                depth,
                table,
                bool(stirred),
                inputs,
            )
        )
        self._last: tuple[float, list[float | None], Figure] | None = None

    def update(
        self,
        when: datetime | float,
        readings: Mapping[str, float | None],
        *,
        level: float | None = None,
        running: bool | None = None,
        setpoint: float | None = None,
    ) -> Figure:
        """Take readings in °C of any of the probes, and give the figure.

        `when` is a datetime, in UTC if it has no zone, or seconds on any one clock. It may not go back. None and NaN
        are lost samples. `level` is in metres, and is lost once it stops coming; `running` and `setpoint` stand until
        they change. After an InputError the tank is as it was.
        """
        seconds, values = _seconds(when), self._values(readings)
        if level is not None and not self._is_placed:
            raise InputError("level goes with places")
        state = int(bool(running)) if type(running).__name__.startswith("bool") else running  # numpy's too
        values += [_sample("level", level), _sample("running", state), _sample("setpoint", setpoint)]
        if self._last and seconds < self._last[0]:
            raise InputError(f"when: {when} is {self._last[0] - seconds:g} s before the last update")
        if self._last and (seconds, values) == self._last[:2]:  # no new evidence
            return self._last[2]
        tank, members, row = self._live.step(seconds - self._last[0] if self._last else 0.0, values)
        probes, zones = dict(zip(self._names, starmap(ProbeFigure, members), strict=True)), row.result.zones
        coldest, hottest = (zones.coldest, zones.hottest) if zones else (None, None)
        within = zones.within(*self._limits) if zones and self._limits else None
        run = row.level, row.running, row.setpoint, row.result.empty, row.result.reason or None
        figure = Figure(tank[0], tank[1], tank[2], row.result.disputed, coldest, hottest, probes, within, *run)
        self._last = seconds, values, figure
        return figure

    def _values(self, readings: Mapping[str, float | None]) -> list[float | None]:
        if not hasattr(readings, "items"):
            raise InputError(f'readings: give them by name, as in {{"{self._names[0]}": 42.0}}')
        values: dict[str, float | None] = dict.fromkeys(self._names)
        for name, value in readings.items():
            if name not in values:
                raise InputError(f"readings: no probe {shown(name)}; the tank has {', '.join(values)}")
            values[name] = _sample(name, value)
        return list(values.values())


def _sample(name: str, value: Any) -> float | None:
    if value is None or type(value).__name__ == "NAType":  # pandas's own lost sample
        return None
    return number if isfinite(number := as_number(name, value)) else None


def _names(probes: Iterable[str] | None, places: Mapping[str, Place] | None) -> list[str]:
    from tankfuse_core.tank.filter import MAX_PROBES
    from tankfuse_host.site.places import MOST_PLACED

    if places is not None and not (isinstance(places, Mapping) and all(isinstance(p, Place) for p in places.values())):
        raise InputError('places: give each probe a Place, as in {"a": tankfuse.Place(0.5)}')
    given = places if probes is None else probes
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not names or not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError('probes: give a list of different names, as in ["a", "b", "c"]')
    if places and set(places) != set(names):
        raise InputError(f"places: {shown(min(set(places) ^ set(names), key=str))} is not in both probes and places")
    if len(names) > (MOST_PLACED if places else MAX_PROBES):
        raise InputError(f"probes: a tank has at most {MAX_PROBES}, or {MOST_PLACED} with places, not {len(names)}")
    return names


def _seconds(when: Any) -> float:
    if type(when).__name__ == "datetime64":  # numpy's, which as a number would be in a unit of its own
        when = when.astype("datetime64[us]").item()
    if isinstance(when, datetime) and when == when:  # pandas's missing time is a datetime that is not itself
        return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
    if isinstance(when, str | date | timedelta) or type(when).__name__ == "timedelta64":
        raise InputError(f"when: {shown(when)} is neither a datetime nor a number of seconds")
    return number_in("when", when, -1e11, 1e11)

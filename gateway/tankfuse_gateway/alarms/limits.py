"""The limit alarm, for any quantity."""

from typing import NamedTuple

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.definitions import AlarmId


class Limit(NamedTuple):
    """A range that a quantity must keep to. Either end may be None."""

    low: float | None
    high: float | None
    hysteresis: float
    delay: float
    unit: str = " °C"
    name: str = "limit"
    what: str = ""  # goes before its value

    def excess(self, value: float) -> tuple[float, float, str]:
        """How far a value is past the nearer end, which is negative inside it; that end; and `low` or `high`."""
        ends = [(side * (value - end), end, word) for end, side, word in self._ends() if end is not None]
        return max(ends)

    def _ends(self) -> tuple[tuple[float | None, int, str], ...]:
        return (self.low, -1, "low"), (self.high, 1, "high")


def check_limit(
    alarms: Alarms, which: AlarmId, limit: Limit, value: float, where: str = "", held: bool = False
) -> None:
    """An alarm that is `held` does not clear, since a witness is missing."""
    standing = alarms.get(which)
    if limit.low is None and limit.high is None:
        alarms.set(which, None, limit.delay)
        return
    excess, end, side = limit.excess(value)
    if excess <= 0 and not standing:
        alarms.set(which, None, limit.delay)
        return
    delay = limit.delay
    if standing and standing.worst is not None and excess > 0 and f" the {side} {limit.name}" not in standing.message:
        alarms.end(which, "cleared")  # it is past the other end now, which people must hear of afresh
        standing, delay = None, 0.0
    worst = value if not standing or standing.worst is None else max(value, standing.worst, key=limit.excess)
    past = "inside" if excess <= -limit.hysteresis else "only just inside"
    past = past if excess <= 0 else "above" if side == "high" else "below"
    words = f"{limit.what}{value:.2f}{limit.unit}{where} is {past} the {side} {limit.name} of {end:g}{limit.unit}"
    words += f"; at worst {worst:.2f}{limit.unit}" if f"{worst:.2f}" != f"{value:.2f}" else ""
    if excess > -limit.hysteresis:
        alarms.set(which, words, delay, worst=worst)
    else:
        alarms.set(which, standing.message if standing and held else None, limit.delay, worst=worst, all_clear=words)

"""A tank's level, running signal or setpoint: its last value, and whether that still stands."""

from math import inf

from tankfuse_gateway.fusion.intervals import FIRST_PATIENCE, ReportInterval

LEVELS = (-0.1, 1.5)  # depths, outside which a level is a fault: a wrong scale, or a lost echo


def as_level(metres: float, depth: float) -> tuple[float | None, str]:
    """A gauge's value as a level, or else its fault."""
    if LEVELS[0] * depth <= metres <= LEVELS[1] * depth:
        return max(metres, 0.0), ""
    return None, f"gives {metres:g} m in a tank that is {depth:g} m deep; check its `scale`"


class Input:
    """`held` is its last value, however old, and `changed` when it took that. A state, which is sent only on change,
    stands for ever unless `every` says how often it comes.
    """

    def __init__(self, every: float | None, least: float, is_state: bool) -> None:
        self.held: float | None = None
        self.changed: float | None = None
        self.fault, self.interval = "", ReportInterval(every, least)
        self._is_lasting, self._is_sound, self._silence = is_state and every is None, False, ""
        self._began: float | None = None

    def hear(self, now: float, value: float | None, fault: str = "") -> None:
        """Take a value, or with None a fault."""
        self.interval.hear(now)
        self.fault, self._is_sound, self._silence = fault if value is None else "", value is not None, ""
        if value is not None and value != self.held:
            self.held, self.changed = value, now

    def hear_silence(self, now: float, why: str, gone: bool) -> None:
        self._silence = why
        if gone:
            self._is_sound, self.fault = False, ""
            self.interval.give_up(now)

    def recall(self, value: float, changed: float | None = None) -> None:
        """Take a value of unknown age, unless one has been heard. Only a lasting state then stands."""
        if self.interval.heard is None:
            self.held, self.changed, self._is_sound = (
                value,
                self.changed if value == self.held else changed,
                self._is_lasting,
            )

    def value(self, now: float) -> float | None:
        """None once it is silent or faulty."""
        return self.held if self._is_sound and self._quiet(now) <= self.interval.patience else None

    def is_current(self, now: float) -> bool:
        return self._is_sound and self._quiet(now) <= self.interval.overdue

    def is_awaited(self, now: float) -> bool:
        """Whether it is too soon after the start, or after a loss of the broker, to miss it."""
        self._began = now if self._began is None else self._began
        first = self.interval.heard is None and now - self._began < min(self.interval.patience, FIRST_PATIENCE)
        return self.value(now) is None and (first or self.interval.is_awaited_again(now))

    def silence(self, now: float) -> str | None:
        lost = self.value(now) is None and not (self.fault and self._quiet(now) <= self.interval.patience)
        return (self._silence or "not heard from") if lost else None

    def _quiet(self, now: float) -> float:
        heard = self.interval.heard
        return 0.0 if self._is_lasting else inf if heard is None else now - heard

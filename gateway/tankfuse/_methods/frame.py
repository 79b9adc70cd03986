"""What the methods other than the default share: screening, and the tank and plant rows."""

from collections.abc import Callable, Iterable, Iterator
from math import sqrt

from tankfuse._replay.layout import NO_FIGURE, Figure, Layout, Step, TankLayout
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_host.files.trace import Values

Pair = tuple[float, float]  # °C and variance
Fusion = Callable[[list[Pair]], Pair]
# Given the seconds passed and the usable readings: each probe's figure, if it has one, and the tank's.
TankStep = Callable[[float, Values], tuple[list[Figure | None], Pair | None]]


def figure(pair: Pair, status: str = "ok") -> Figure:
    return float(pair[0]), sqrt(pair[1]), status


def weighted_mean(pairs: list[Pair]) -> Pair:
    """Of independent estimates."""
    information = total = 0.0
    for celsius, variance in pairs:
        information += 1.0 / variance
        total += celsius / variance
    return total / information, 1.0 / information


def run_tanks(
    layout: Layout, steps: Iterable[Step], make: Callable[[TankLayout], TankStep], fuse_plant: Fusion
) -> Iterator[list[Figure]]:
    """A reading that no platinum probe can give is a fault under every method."""
    tanks = [(make(tank), tank.columns) for tank in layout.tanks]
    for seconds, values in steps:
        figures: list[Figure] = []
        pairs, whole = [], True
        for step, columns in tanks:
            usable = [v if v is not None and MIN_CELSIUS <= v <= MAX_CELSIUS else None for v in values[columns]]
            found, pair = step(seconds, usable)
            members = [
                f or (None, None, "silent" if v is None else "fault")
                for f, v in zip(found, values[columns], strict=True)
            ]
            sound = all(member[2] in ("ok", "silent") for member in members)
            figures += [*members, figure(pair, "ok" if sound else "degraded") if pair else NO_FIGURE]
            pairs += [pair] if pair else []
            whole = whole and sound and pair is not None
        yield [*figures, figure(fuse_plant(pairs), "ok" if whole else "degraded") if pairs else NO_FIGURE]

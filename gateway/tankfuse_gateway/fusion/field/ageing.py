"""How far a tank has moved since each of its probes last spoke, as the probes that have spoken since show it."""

from collections.abc import Sequence
from statistics import fmean

from tankfuse_core.tank.guard import middle_two


class Ageing:
    """`carried` is each reading moved on by what most fresher probes agree on, so that probes are compared at one
    time. `missed` is those probes' mean move, by which the reading may be out.
    """

    def __init__(self, count: int) -> None:
        self.carried, self.missed = [0.0] * count, [0.0] * count
        self._then: list[dict[int, float]] = [{} for _ in range(count)]  # the voters' readings when it last spoke

    def follow(self, heard: list[int], voters: list[int], celsius: Sequence[float], age: Sequence[float]) -> None:
        now = {i: celsius[i] for i in voters}
        self.carried, self.missed = list(celsius), [0.0] * len(celsius)
        for i in heard:
            self._then[i] = now
        for i in voters if heard != voters else ():
            if moves := [now[j] - then for j, then in self._then[i].items() if age[j] < age[i] and j in now]:
                self.missed[i] = fmean(moves)
                self.carried[i] += min(middle_two([0.0, *moves]), key=abs)  # so that one probe carries no other

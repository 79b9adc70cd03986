"""Runs the default method on rows as they come, where a replay would know the whole file."""

from itertools import pairwise
from statistics import median

from tankfuse._methods.default import TankReplay, tank_figure
from tankfuse._replay.layout import Figure, TankLayout, TankRow
from tankfuse_core.probe.one_wire import OneWireScreen
from tankfuse_gateway.fusion.rounds import Round
from tankfuse_host.files.numbers import NO_VALUE_NUMBERS
from tankfuse_host.files.trace import Values
from tankfuse_host.files.trace.reader import screened

SETTLING = 10  # first rows, from whose spacing the usual period is judged
FIRST_PERIOD = 5.0  # seconds, until there are two


class Live:
    def __init__(self, layout: TankLayout) -> None:
        self._layout, self._screens = layout, [OneWireScreen() for _ in layout.members]
        self._first_rows: list[tuple[float, Values]] = []
        self._period = self._now = 0.0

    def step(self, seconds: float, values: Values) -> tuple[Figure, list[Figure], TankRow]:
        """Take a row, so long after the last. Gives the tank's figure, its probes', and the rest."""
        self._now += seconds
        row = screened(self._screens, [None if value in NO_VALUE_NUMBERS else value for value in values])
        if len(self._first_rows) < SETTLING:
            self._settle(row)
        members, result = self._play(self._now, row)
        return tank_figure(result.estimate), members, self._tank.row(result)

    def _play(self, now: float, row: Values) -> tuple[list[Figure], Round]:
        self._tank.hear_inputs(now, row)
        return self._tank.step(now, row[self._layout.columns])

    def _settle(self, row: Values) -> None:
        """The first rows are played again whenever they show another period."""
        self._first_rows.append((self._now, row))
        period = median([b[0] - a[0] for a, b in pairwise(self._first_rows) if b[0] > a[0]] or [FIRST_PERIOD])
        if period != self._period:
            self._period, self._tank = period, TankReplay(self._layout, period)
            for now, values in self._first_rows[:-1]:
                self._play(now, values)

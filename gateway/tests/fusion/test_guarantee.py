"""While fewer than half of a tank's probes are broken, its published figure stays with those that work."""

import numpy as np
import pytest

from tankfuse_core.tank.filter import TankFilter
from tankfuse_hil.scenario import spoil

STEPS, SECONDS = 420, 5.0
FAULTS = ("stuck", "stuck with noise", "jump", "drift", "wind", "uncovered", "dead", "wild", "flapping", "copy")


def readings_of(rng, count):
    """Working probes part by up to 10 °C, in layers that come and go, while the tank moves."""
    time = np.linspace(0, 1, STEPS)
    tank = np.interp(time, np.linspace(0, 1, 6), 42 + rng.uniform(-6, 6, 6) * rng.integers(0, 2, 6))
    parting = np.interp(time, np.linspace(0, 1, 4), rng.uniform(0.3, 1, 4) * (rng.random(4) < 0.8))
    layers = rng.uniform(-5, 5, count) * (rng.permutation(count) < rng.choice([1, 1, count // 2, count]))
    return tank[:, None] + parting[:, None] * layers + rng.normal(0, rng.choice([0.005, 0.1]), (STEPS, count))


def break_probes(rng, readings, broken):
    for probe in broken:
        kind, onset = rng.choice(FAULTS), rng.choice([0, *range(100, STEPS - 100, 40)])
        rest = readings[onset:, probe]
        if kind == "stuck with noise":
            rest[:] = rest[0] + rng.normal(0, 0.03, len(rest))
        elif kind == "wild":
            rest += rng.normal(0, 1, len(rest)).cumsum()
        elif kind == "flapping":
            rest[:] = np.where(rng.random(len(rest)) < 0.4, 988.79, rest + 4)
        elif kind == "copy":
            rest[:] = readings[onset:, broken[0]]
        else:
            spoil(rng, kind, rest, SECONDS * np.arange(len(rest)), SECONDS)


def speaking(rng, readings):
    """Which probes speak at each step: together, in turn, each at its own rate, or only on change."""
    steps, count = np.arange(STEPS)[:, None], readings.shape[1]
    rhythm = rng.choice(["together", "in turn", "own rates", "on change"])
    if rhythm == "on change":
        speaks, said = np.zeros(readings.shape, bool), np.full(count, np.inf)
        for step, row in enumerate(readings):
            speaks[step] = np.abs(row - said) > 0.2
            said = np.where(speaks[step], row, said)
        return speaks
    every = {"together": 1, "in turn": count, "own rates": rng.choice([1, 2, 6, 12], count)}[rhythm]
    return (steps + np.arange(count)) % every == 0


def strays(make_vat, seed):
    """The furthest that the figure stays outside the working probes' last readings, for over three rounds."""
    rng = np.random.default_rng(seed)
    count = int(rng.choice([3, 3, 3, 4, 5, 8, 16]))
    readings, broken = readings_of(rng, count), rng.permutation(count)[: (count - 1) // 2]
    break_probes(rng, readings, broken)
    working, last, beyond = np.setdiff1d(range(count), broken), np.full(count, np.nan), []
    vat = make_vat(count, lambda index: {"every": STEPS * SECONDS})

    def check(topic, payload):
        if topic == "tanks/t" and not np.isnan(last[working]).any():
            beyond.append(max(payload["celsius"] - last[working].max(), last[working].min() - payload["celsius"]))

    vat.journal.watchers.append(check)
    for row, speaks in zip(readings.round(3), speaking(rng, readings), strict=True):
        for index in np.flatnonzero(speaks):
            last[index] = row[index]
            vat.say(index, float(row[index]))
        vat.wait(SECONDS)
    assert len(beyond) > STEPS - 20
    return np.lib.stride_tricks.sliding_window_view(beyond, 4).min(axis=1).max()


@pytest.mark.parametrize("seed", range(60))
def test_the_figure_never_stays_outside_the_working_probes(make_vat, seed):
    assert strays(make_vat, seed) <= 0.5


def test_taking_the_vote_from_a_probe_that_stands_apart_breaks_it(make_vat, monkeypatch):
    update = TankFilter.update

    def without_the_accused(tank, seconds, readings, patience):
        update(tank, seconds, readings, [0.0 if tank.verdict(i) else wait for i, wait in enumerate(patience)])

    monkeypatch.setattr(TankFilter, "update", without_the_accused)
    assert any(strays(make_vat, seed) > 1.0 for seed in range(60))

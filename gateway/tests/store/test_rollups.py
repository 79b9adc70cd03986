import random
import shutil
from contextlib import closing

import pytest

from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.history import History
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Retention

START, DAY = 1.8e9, 86400


class Time(Clock):
    seconds = 0.0

    def now(self):
        return self.seconds

    def wall(self):
        return START + self.seconds


def figure(store, clock, celsius, **more):
    store.add("tanks/t", iso(clock.wall()), {"celsius": celsius, "sigma": 0.1, "status": "ok", **more})


def chart(state, since, until, unwritten=None):
    with closing(History(state)) as history:
        series = history.series(["tanks/t"], since, until, 0, unwritten)
    return {key: [value for value in column if value is not None] for key, column in series["sources"][0].items()}


def test_a_single_high_and_low_figure_show_in_a_year_and_outlive_their_rows(tmp_path):
    clock = Time()
    with closing(Store(tmp_path, Retention(2, 100, 1), clock)) as store:
        for hour in range(365 * 24):
            clock.seconds = 3600.0 * hour
            figure(store, clock, {1000: 47.25, 2000: 35.5}.get(hour, 42.0))
            if hour % 24 == 0:
                store.delivered = store.last_id
                store.flush()
    year = chart(tmp_path, START, START + 365 * DAY)
    assert (min(year["low"]), max(year["high"])) == (35.5, 47.25) and 300 < len(year["mean"]) <= 1500
    assert sum(mean != 42.0 for mean in year["mean"]) == 2
    with closing(History(tmp_path)) as history:
        assert {payload["celsius"] for _, payload in history.messages(["tanks/t"])} == {42.0}


def test_late_figures_count_and_tests_maintenance_and_gaps_do_not(tmp_path):
    clock = Time()
    with closing(Store(tmp_path, Retention(90, 100, 1), clock)) as store:
        figure(store, clock, 42.0)
        figure(store, clock, 44.0, late=True)
        figure(store, clock, 80.0, test=True)
        figure(store, clock, 0.0, maintenance="2027-01-16T00:00:00Z")
        clock.seconds = 120
        figure(store, clock, None, status="stale")
    hour = chart(tmp_path, START, START + 3600)
    assert (hour["low"], hour["mean"], hour["high"]) == ([42.0], [43.0], [44.0])


def test_minutes_that_are_only_in_memory_are_charted_and_survive_a_kill(tmp_path):
    clock, state = Time(), tmp_path / "state"
    with closing(Store(state, Retention(90, 100, 1), clock)) as store:
        for celsius in (41.0, 42.0, 46.0):
            figure(store, clock, celsius)
            store.flush()
        assert chart(state, START, START + 3600)["high"] == [41.0]
        assert chart(state, START, START + 3600, store.unwritten_minutes())["mean"] == [43.0]
        shutil.copytree(state, tmp_path / "killed")
    Store(tmp_path / "killed", store.retention, clock).close()
    assert chart(tmp_path / "killed", START, START + 3600) == chart(state, START, START + 3600)
    assert chart(state, START, START + 3600)["mean"] == [43.0]


@pytest.mark.parametrize("seed", range(3))
def test_every_message_comes_back_exactly_however_the_writes_fall(tmp_path, seed):
    chance, clock, sent = random.Random(seed), Time(), []
    for _ in range(3):
        with closing(Store(tmp_path, Retention(90, 100, 1), clock)) as store:
            for _ in range(12):
                for _ in range(chance.choice([0, 1, 7, 599, 1300])):
                    fields = {"celsius": chance.gauss(42, 1), "detail": chance.choice(["a b\nc", '\u2028é"', ""])}
                    sent.append(store.add("plant", iso(clock.wall()), fields))
                clock.seconds += 5
                store.flush()
    with closing(History(tmp_path)) as history:
        assert [payload for _, payload in history.by_time(["plant"])] == sent

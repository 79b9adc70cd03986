"""What the gateway makes of a head's results, which are made here as a head with no guard would make them."""

import json
import struct
from contextlib import closing
from random import Random

import pytest

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message, encode
from tankfuse_core.link.rounds import Rounds, unpack_round
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import OK, STALE
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.fusion.readings import Reading as ChannelReading
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.store.outbox import Store
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_hil.bench.site import bench_site, p53, write_site
from tankfuse_hil.physics import SimulatedProbe
from tankfuse_host.site.settings import roster


class Head(Clock):
    def __init__(self, folder, stack):
        content = bench_site(folder, {"t": ["a", "b", "c"]}, "127.0.0.1:1")
        content["tanks"]["t"]["analysers"] = {"p53": p53("tcp://127.0.0.1:1")}
        self.site, self.seconds = write_site(folder, content), 0.0
        self.journal = Journal(stack.enter_context(closing(Store(folder, self.site.retention))), self)
        self.alarms, self.maintenance = Alarms(self.journal, folder), Maintenance(folder, self)
        self.probes = [SimulatedProbe(Random(seed), noise=0.03) for seed in range(3)]
        self.restart_gateway()

    def restart_gateway(self):
        self.state = Plant(self.site, self.journal, self.alarms, self.maintenance).tanks["t"]

    def poll(self, celsius):
        self.state.hear(self.seconds, [ChannelReading(self.site.tanks["t"].analysers[0].loops["temperature"], celsius)])

    def now(self):
        return self.seconds

    def read(self, celsius):
        return [probe.read(celsius, 5.0) for probe in self.probes]

    def send(self, figure, readings, age=0.0, period=5.0):
        self.seconds += period
        cells = b"".join((round(1000 * value) + 200000).to_bytes(3, "little") for value in (figure, *readings))
        fields = 1, 1, round(1000 * age), roster(self.site.tanks["t"])
        self.state.hear_head(
            self.seconds, self.seconds - age, Message(encode(messages.RESULT, fields, struct.pack("<e", 0.01) + cells))
        )

    def last(self, topic="tanks/t"):
        return self.journal.latest[topic][1]


@pytest.fixture
def head(tmp_path, stack):
    return Head(tmp_path, stack)


def valve(row):
    return 40 + 6 * abs(row / 240 % 1 - 0.5)


def test_a_head_that_follows_a_broken_probe_is_overruled(head):
    for row in range(200):
        readings = head.read(42.0 if row < 100 else 60.0)
        head.send(42.0, [42.0, *readings[1:]])
    assert (head.last()["celsius"], head.last()["status"]) == (pytest.approx(60, abs=0.1), "degraded")
    assert head.last()["origin"] == "gateway" and "t/probes/a/fault" in head.alarms


@pytest.mark.parametrize("onset", range(100, 105))
def test_a_busy_gateway_that_spares_itself_overrules_as_soon(head, onset):
    head.state.take_turn(0.3)
    for row in range(onset + 4):
        readings = head.read(42.0 if row < onset else 42.8)
        head.send(42.0, [42.0, *readings[1:]], period=1.0)
    assert head.last()["celsius"] >= min(readings[1:]) - 0.5 and head.last()["status"] == "degraded"


def test_a_backlog_is_guarded_too(head):
    for _ in range(20):
        head.send(50.0, head.read(42.0), age=3600)
    head.journal.store.flush()
    last = [payload for _, topic, _, payload in head.journal.store.outbox(0, 999) if topic == "tanks/t"][-1]
    assert '"celsius":4' in last and '"degraded"' in last and '"late":true' in last


def test_two_channels_with_one_signal_are_named_and_the_band_holds_the_good_probe(head):
    for _ in range(150):
        wrong, _, good = head.read(42.0)
        head.send(38.05, [wrong - 3.95, wrong - 3.95, good])
    assert abs(head.last()["celsius"] - 42) < 1.96 * head.last()["sigma"] and head.last()["status"] == "degraded"
    assert head.alarms.active["t/twins"].message.startswith("a and b carry one signal")
    assert sorted(head.alarms.active) == ["t/dispute", "t/twins"]


def test_a_restart_does_not_let_two_probes_that_failed_in_turn_overrule_the_head(head):
    for row in range(500):
        a, b, c = head.read(42.0)
        head.send(42.0, [a - 9 * (row > 100), b - 9.2 * (row > 300), c])
        if row == 400:
            head.restart_gateway()
    assert abs(head.last()["celsius"] - 42) < 1.96 * head.last()["sigma"] + 0.1


def test_habits_are_published_once_known_and_a_probe_that_has_slowed_raises_an_alarm(head):
    for probe, lag, offset in zip(head.probes, (10, 40, 70), (-0.2, 0.0, 0.2), strict=True):
        probe.lag, probe.offset = lag, offset
    head.send(42.0, head.read(valve(0)))
    assert not {"offset", "lag", "noise"} & set(head.last("tanks/t/probes/c"))
    for row in range(1500):
        head.send(valve(row), head.read(valve(row)))
    learnt = head.last("tanks/t/probes/c")
    assert [learnt[key] for key in ("offset", "noise")] == pytest.approx([0.2, 0.04], abs=0.03)
    assert learnt["lag"] == pytest.approx(60, abs=12) and head.alarms.active == {}
    head.restart_gateway()
    for row in range(1500, 7000):
        head.probes[1].lag = min(40 + (row - 1500) / 30, 140)
        head.send(valve(row), head.read(valve(row)))
    assert list(head.alarms.active) == ["t/probes/b/slow"]


def test_an_analyser_that_lags_is_not_accused_but_one_that_is_off_is(head):
    well = SimulatedProbe(Random(9), noise=0.02, offset=0.15, lag=120)
    statuses = []
    for row in range(2400):
        truth = 30 + 40 * abs(min(row, 1920) / 480 % 1 - 0.5)
        head.send(truth, head.read(truth))
        head.poll(well.read(truth, 5.0))
        statuses.append(head.last("tanks/t/analysers/p53")["status"])
    assert set(statuses) == {"ok"}
    learnt = head.last("tanks/t/analysers/p53")
    assert (learnt["lag"], learnt["offset"]) == (pytest.approx(120, abs=15), pytest.approx(0.15, abs=0.1))
    for _ in range(300):
        head.send(truth, head.read(truth))
        head.poll(truth + 2)
    assert "t/analysers/p53/disagrees" in head.alarms


def test_a_head_that_knows_nothing_of_maintenance_is_overruled_even_in_its_backlog(head):
    for row in range(200):
        if row == 100:
            head.maintenance.set(["t/a", "t/b"], 3600)
        a, b, c = head.read(42.0)
        head.send(*((42.0, [a, b, c]) if row < 100 else (20.0, [a - 22, b - 22, c])), age=60.0 * (row > 150))
    head.journal.store.flush()
    figures = [json.loads(row[3]) for row in head.journal.store.outbox(0, 9999) if row[1] == "tanks/t"]
    assert [figure["celsius"] for figure in figures] == pytest.approx([42] * 200, abs=0.15)


def test_one_round_and_an_hour_of_silence_do_not_make_an_hour_the_period():
    rounds, statuses = Rounds(3, 0.5, 5.0), []
    for tick in range(760):
        for index in range(3) if tick == 0 or 720 <= tick < 732 else ():
            rounds.inbox.put(index, Reading(OK, 42.0, 0.01, 42.0, 0.01), False)
        statuses.append(unpack_round(rounds.close(5.0)[1])[0])
    assert STALE not in statuses[720:734] and set(statuses[734:]) == {STALE}


def test_an_analyser_that_is_off_does_not_settle_a_dispute(head):
    for _ in range(100):
        a, b, c = head.read(42.0)
        head.send(42.0, [a - 3, b, c + 3])
        head.poll(45.0)
    assert (head.last()["celsius"], head.last()["disputed"]) == (pytest.approx(42, abs=0.15), True)


def test_a_probe_that_an_older_gateway_had_barred_stays_accused(head):
    head.journal.store.note("tank/t", {"lags": {"b": 12.0}, "barred": ["a"]})  # as a52f72d writes it
    head.restart_gateway()
    for _ in range(100):
        a, b, c = head.read(42.0)
        head.send(42.0, [a + 9, b + 9, c])
    assert head.last()["disputed"] and head.last("tanks/t/probes/c")["status"] not in ("cold", "offset")
    assert head.journal.store.notes["tank/t"]["lags"] == {"b": 12.0}

"""A plant's own probes, on a real broker and a real Modbus server, with the gateway on the bench's clock."""

import json
from random import Random

import paho.mqtt.publish
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tankfuse_gateway.sources.payloads import PayloadReader
from tankfuse_gateway.sources.topics import Topics
from tankfuse_gateway.tanks.estimators import Estimators
from tankfuse_hil.bench.site import write_site
from tankfuse_hil.physics import SimulatedProbe
from tankfuse_host.site.model import ExternalChannel

BARE = ExternalChannel("p", "a", tank="t")


def in_json(field, degrees="C"):
    return ExternalChannel("p", "a", field, degrees, tank="t")


@pytest.mark.parametrize(
    ("channel", "payload", "celsius"),
    [
        (BARE, b" 42.5\n", 42.5),
        (BARE, b'"-3,25"', -3.25),
        (in_json("DS18B20-1.Temperature", "F"), b'{"Time":"x","DS18B20-1":{"Temperature":107.6}}', 42.0),
        (in_json("a.b.1.t"), b'{"a.b":[0,{"t":"41"}]}', 41.0),
        *(
            (BARE, bad, None)
            for bad in (
                b"nan",
                b"inf",
                b"unavailable",
                b"-127",
                b"85",
                b"warm",
                b"1e9",
                b"\xff",
                b"42 %",
                b"850.0",
                b"-200",
            )
        ),
        (BARE, b"42" + b" " * 20000, None),
        (BARE, b'{"t":42}', None),
        (in_json("t", "F"), b'{"t":185.0}', None),
        *((in_json("t"), b'{"t":%s}' % bad, None) for bad in (b"true", b"NaN", b"[42]", b"{", b"[" * 9000)),
    ],
    ids=lambda value: str(value)[:12] if isinstance(value, bytes) else "",
)
def test_only_a_temperature_becomes_a_temperature(channel, payload, celsius):
    sample = PayloadReader(channel).read(payload, 0.0)
    assert (sample.value, bool(sample.fault)) == (celsius, celsius is None)


@given(st.binary(max_size=30) | st.from_regex(r'\{"t":[-0-9.e"]{1,8}\}', fullmatch=True).map(str.encode))
def test_any_payload_is_a_sane_value_a_fault_or_nothing(payload):
    for channel in (BARE, in_json("t")):
        sample = PayloadReader(channel).read(payload, 0.0)
        assert sample.fault or sample.silence or -200 <= sample.value <= 850


def mixed(folder, every, seconds, spoil=lambda index, now, celsius: celsius, deadband=0.0, seed=0):
    """Each round of a tank whose probes report every so many seconds, out of step. `spoil` may give None for "
    "silence."""
    probes = {f"p{n}": {"topic": f"p{n}"} for n in range(len(every))}
    site = write_site(
        folder, {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "tanks": {"t": {"probes": probes}}}
    )
    inputs, random, said = Estimators(site.tanks["t"], 5.0, 0.0, None), Random(seed), {}
    sensors = [SimulatedProbe(random, 0.03, 0.1 * n - 0.1, step=0.0625, deadband=deadband) for n in range(len(every))]
    for now in range(seconds):
        truth = 42 + abs(now / 3600 % 2 - 1)
        for index, sensor in enumerate(sensors):
            if (now + 7 * index) % every[index] == 0:
                value = spoil(index, now, sensor.read(truth, every[index]))
                if value is not None and not (deadband and said.get(index) == value):
                    inputs.estimator.hear(now, index, value)
                    said[index] = value
        if inputs.timer.is_due(now, inputs.estimator.is_complete()):
            yield now, truth, inputs.estimator.close(now)


@pytest.mark.parametrize(("every", "deadband"), [((60, 60, 60), 0), ((1, 30, 300), 0), ((10, 10, 10), 0.2)])
def test_probes_at_their_own_rates_give_a_steady_figure_with_an_honest_band(tmp_path, every, deadband):
    rounds = [(truth, result) for now, truth, result in mixed(tmp_path, every, 20000, deadband=deadband) if now > 4000]
    errors = [abs(result.estimate.celsius - truth) / result.estimate.variance**0.5 for truth, result in rounds]
    assert max(abs(result.estimate.celsius - truth) for truth, result in rounds) < 0.35
    assert sum(error < 1.96 for error in errors) > 0.88 * len(rounds) and len(rounds) == pytest.approx(3200, abs=2)
    assert sum(result.estimate.status == 0 for _, result in rounds) > 0.9 * len(rounds)
    assert max(probe.status for _, result in rounds for probe in result.probes) <= 2


def test_the_quickest_probe_does_not_outvote_two_slow_ones(tmp_path):
    rounds = list(
        mixed(tmp_path, (1, 60, 120), 9000, lambda index, now, celsius: celsius + 5 * (not index and now > 5000))
    )
    wrong = [now for now, truth, result in rounds if abs(result.estimate.celsius - truth) > 0.7]
    assert len(wrong) <= 3 and [probe.status for probe in rounds[-1][2].probes] == [4, 0, 0]


def test_a_probe_is_silent_only_after_its_own_rhythm_and_old_values_widen_the_band(tmp_path):
    rounds = {
        now: result for now, _, result in mixed(tmp_path, (100,), 2400, lambda _, now, c: c if now <= 2000 else None)
    }
    assert [rounds[now].estimate.status for now in (2005, 2100, 2245, 2260)] == [0, 0, 1, 2]
    assert rounds[2245].estimate.variance > rounds[2005].estimate.variance and rounds[2245].probes[0].reading is None


def test_topics_and_registers_share_a_tank_with_boards_and_an_analyser(make_plant, modules, broker, until, tankfuse):
    def edit(content):
        register = {"address": 5, "scale": 0.01, "faults": [9999]}
        content["tanks"]["t"]["probes"] |= {
            "deep": {"modbus": modules.url, "register": register},
            "n": {"topic": "shed/n", "field": "t"},
        }

    def say(celsius, retain=False):
        paho.mqtt.publish.single("shed/n", json.dumps({"t": celsius}), 1, retain, "127.0.0.1", broker.port)

    say(20, retain=True)
    modules.registers[1][5] = 4210
    plant = make_plant(1, modules=modules, edit=edit)
    said = tankfuse("doctor", "site.toml", status=1).stdout
    assert "register 5): 42.10 °C" in said and "(shed/n): 20.00 °C; that is a retained" in said
    gateway = plant.start().bench.gateway
    until(lambda: gateway.step(0.01) or gateway.part(Topics).connection.online)
    plant.run(20)
    assert plant.last("tanks/t/probes/n")["status"] == "silent" and plant.alarms() == {}
    for count in range(30):
        say(42 + count % 3 / 20)
        plant.run(10)
    live = plant.last("now/tanks/t")
    assert (live["status"], live["celsius"]) == ("ok", pytest.approx(42.05, abs=0.1)) and len(live["probes"]) == 3
    modules.registers[1][5] = 9999
    plant.run(100)
    assert sorted(plant.alarms()) == ["t/probes/deep/fault", "t/probes/n/silent"]
    assert (plant.last("tanks/t")["status"], plant.last("tanks/t")["celsius"]) == (
        "degraded",
        pytest.approx(42, abs=0.2),
    )


def test_a_real_jump_widens_the_band_at_once_and_is_followed_when_a_slow_probe_confirms_it(tmp_path):
    rounds = [
        row for row in mixed(tmp_path, (1, 60, 120), 6000, lambda _, now, c: c + 5 * (now > 5000)) if row[0] > 5010
    ]
    assert all(abs(r.estimate.celsius - truth - 5) < 0.5 + 1.96 * r.estimate.variance**0.5 for _, truth, r in rounds)
    assert all(abs(r.estimate.celsius - truth - 5) < 0.5 for now, truth, r in rounds if now > 5150)
    assert max(probe.status for _, _, result in rounds for probe in result.probes) <= 2

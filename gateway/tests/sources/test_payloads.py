"""A reading's identity, time and unit, and how long its probe may stay quiet."""

import json
from datetime import UTC, datetime

import pytest

from tankfuse_gateway.fusion.rhythm import Rhythm
from tankfuse_gateway.sources.modbus.numbers import number
from tankfuse_gateway.sources.payloads import PayloadReader
from tankfuse_host.site.model import Tap

WALL = 1_800_000_000.0


def reader(field=None, degrees="C", **keys):
    return PayloadReader(Tap("t", "p", degrees, None, "a", field, **keys))


def read(probe, payload):
    return probe.read((payload if isinstance(payload, str) else json.dumps(payload)).encode(), WALL)


def tasmota(*sensors):
    return {f"DS18B20-{n}": {"Id": name, "Temperature": celsius} for n, (name, celsius) in enumerate(sensors, 1)}


def test_match_follows_a_sensor_that_is_renumbered():
    probe = reader("*.Temperature", match=(("Id", "0b"),))
    assert read(probe, tasmota(("0A", 20), ("0B", 55), ("0C", 42))).celsius == 55
    assert read(probe, tasmota(("0B", 55), ("0C", 42))).celsius == 55
    assert "`match`" in read(probe, tasmota(("0C", 42))).silence
    assert "finds 2 values" in read(reader("*.Temperature"), tasmota(("0B", 55), ("0C", 42))).fault


def test_match_may_name_keys_above_the_number():
    probe = reader("data.t", match=(("channel", "2"), ("model", "Acme")))
    payloads = [{"model": "Acme", "channel": channel, "data": {"t": 40 + channel}} for channel in (1, 2)]
    assert [read(probe, payload).celsius for payload in payloads] == [None, 42]


def test_without_match_another_id_is_not_this_probe_until_its_own_returns():
    probe, whole = reader("DS18B20-2.Temperature"), tasmota(("0A", 20), ("0B", 55), ("0C", 42))
    assert {read(probe, whole).celsius for _ in range(6)} == {55}
    moved = read(probe, tasmota(("0B", 55), ("0C", 42)))
    assert moved.celsius is None and "`match`" in moved.fault and read(probe, whole).celsius == 55


def test_of_two_sensors_that_share_a_topic_neither_is_taken_without_match():
    probe, payloads = reader("temperature_C"), [{"id": 2, "temperature_C": 15.0}, {"id": 1, "temperature_C": 42.0}] * 9
    assert {read(probe, payload).celsius for payload in payloads[1:]} - {42.0} == {None}
    assert read(probe, payloads[1]).celsius is None
    assert [read(reader("temperature_C", match=(("id", "1"),)), p).celsius for p in payloads[:2]] == [None, 42]
    counter = reader("temperature_C", match=())
    assert [read(counter, payload).celsius for payload in payloads[:2]] == [15, 42]


@pytest.mark.parametrize(
    "stamp", [WALL - 3600, 1000 * (WALL - 3600), "2027-01-15T07:00:00.000Z", "2027-01-15T09:00:00+02:00"]
)
def test_a_value_is_as_old_as_it_says_and_is_news_only_once(stamp):
    probe, payload = reader("temperature"), {"temperature": 42.0, "last_seen": stamp}
    assert read(probe, payload).age == 3600 and "last_seen" in read(probe, payload).silence


def test_a_time_with_no_zone_is_local_and_one_that_is_wrong_is_a_fault():
    probe = reader("t", time_field="Time")
    local = datetime.fromtimestamp(WALL, UTC).astimezone().replace(tzinfo=None).isoformat()
    assert read(probe, {"t": 42, "Time": local}).celsius == 42
    for stamp, words in (
        (WALL + 7200, "in the future"),
        ("soon", "not a time"),
        (None, "not a time"),
        (1e300, "not a time"),
    ):
        assert words in read(probe, {"t": 42, "Time": stamp}).fault


@pytest.mark.parametrize("degrees", ["C", "F", "K"])
@pytest.mark.parametrize(
    ("field", "payload"),
    [
        (None, "107.6 ℉"),
        (None, "107,6F"),
        (None, "42.0 °C"),
        (None, "315.15 K"),
        ("a.Temperature", {"a": {"Temperature": 107.6}, "TempUnit": "F"}),
        ("value", {"value": 42, "unit_of_measurement": "°C"}),
    ],
)
def test_a_value_is_converted_once_by_the_unit_that_it_states(degrees, field, payload):
    assert read(reader(field, degrees), payload).celsius == pytest.approx(42)


def test_a_bare_nan_spoils_only_its_own_sensor():
    payload = '{"a": nan, "b": 42.5, "c": -inf, "note": "a \\" nan"}'
    assert [read(reader(field), payload).celsius for field in "abc"] == [None, 42.5, None]


def test_sign_and_magnitude():
    assert [number([word], "signmag16", "big", "big") for word in (0x8065, 0x0065, 0x8000)] == [-101, 101, 0]


def rhythm_of(waits):
    rhythm, now = Rhythm(None, 13.5), 0.0
    for wait in (0, *waits):
        rhythm.hear(now := now + wait)
    return rhythm


def test_outages_lengthen_the_patience_but_do_not_become_usual():
    once, twice = rhythm_of([10] * 40 + [300] + [10] * 9), rhythm_of([10] * 40 + [300, 10, 10, 300] + [10] * 9)
    assert (once.overdue, once.patience, twice.overdue, twice.patience) == (25, 25, 25, 750)


@pytest.mark.parametrize("burst", [[1] * 4, [0, 0], [2] * 40])
def test_a_probe_that_sleeps_between_bursts_is_never_silent(burst):
    assert all(rhythm_of([*burst, 600] * count + burst).patience > 600 for count in range(5))


def test_a_value_that_a_newer_one_has_overtaken_is_not_used():
    probe = reader("t", time_field="Time")
    said = [read(probe, {"t": t, "Time": WALL - age}).celsius for t, age in ((47, 2), (42, 30), (42, 90), (48, 1))]
    assert said == [47, None, None, 48]

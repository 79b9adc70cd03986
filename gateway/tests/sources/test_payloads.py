"""A reading's identity, time and unit, and how long its probe may stay quiet."""

import json
import time
from datetime import UTC, datetime

import pytest

from tankfuse_gateway.fusion.intervals import ReportInterval
from tankfuse_gateway.sources.modbus.numbers import number
from tankfuse_gateway.sources.payloads import PayloadReader
from tankfuse_host.site.model import ExternalChannel

WALL = 1_800_000_000.0


def reader(field=None, degrees="C", **keys):
    return PayloadReader(ExternalChannel("p", "a", field, degrees, tank="t", **keys))


def read(probe, payload):
    return probe.read((payload if isinstance(payload, str) else json.dumps(payload)).encode(), WALL)


def tasmota(*sensors):
    return {f"DS18B20-{n}": {"Id": name, "Temperature": celsius} for n, (name, celsius) in enumerate(sensors, 1)}


def test_match_follows_a_sensor_that_is_renumbered():
    probe = reader("*.Temperature", match=(("Id", "0b"),))
    assert read(probe, tasmota(("0A", 20), ("0B", 55), ("0C", 42))).value == 55
    assert read(probe, tasmota(("0B", 55), ("0C", 42))).value == 55
    assert "`match`" in read(probe, tasmota(("0C", 42))).silence
    assert "finds 2 values" in read(reader("*.Temperature"), tasmota(("0B", 55), ("0C", 42))).fault


def test_match_may_name_keys_above_the_number():
    probe = reader("data.t", match=(("channel", "2"), ("model", "Acme")))
    payloads = [{"model": "Acme", "channel": channel, "data": {"t": 40 + channel}} for channel in (1, 2)]
    assert [read(probe, payload).value for payload in payloads] == [None, 42]


def test_without_match_another_id_is_not_this_probe_until_its_own_returns():
    probe, whole = reader("DS18B20-2.Temperature"), tasmota(("0A", 20), ("0B", 55), ("0C", 42))
    assert {read(probe, whole).value for _ in range(6)} == {55}
    moved = read(probe, tasmota(("0B", 55), ("0C", 42)))
    assert moved.value is None and "`match`" in moved.fault and read(probe, whole).value == 55


def test_of_two_sensors_that_share_a_topic_neither_is_taken_without_match():
    probe, payloads = reader("temperature_C"), [{"id": 2, "temperature_C": 15.0}, {"id": 1, "temperature_C": 42.0}] * 9
    assert {read(probe, payload).value for payload in payloads[1:]} - {42.0} == {None}
    assert read(probe, payloads[1]).value is None
    assert [read(reader("temperature_C", match=(("id", "1"),)), p).value for p in payloads[:2]] == [None, 42]
    counter = reader("temperature_C", match=())
    assert [read(counter, payload).value for payload in payloads[:2]] == [15, 42]


@pytest.mark.parametrize(
    "stamp", [WALL - 3600, 1000 * (WALL - 3600), "2027-01-15T07:00:00.000Z", "2027-01-15T09:00:00+02:00"]
)
def test_a_value_is_as_old_as_it_says_and_is_news_only_once(stamp):
    probe, payload = reader("temperature"), {"temperature": 42.0, "last_seen": stamp}
    assert read(probe, payload).age == 3600 and "last_seen" in read(probe, payload).silence


def test_a_time_with_no_zone_is_local_and_one_that_is_wrong_is_a_fault():
    probe = reader("t", time_field="Time")
    local = datetime.fromtimestamp(WALL, UTC).astimezone().replace(tzinfo=None).isoformat()
    assert read(probe, {"t": 42, "Time": local}).value == 42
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
    assert read(reader(field, degrees), payload).value == pytest.approx(42)


def test_a_bare_nan_spoils_only_its_own_sensor():
    payload = '{"a": nan, "b": 42.5, "c": -inf, "note": "a \\" nan"}'
    assert [read(reader(field), payload).value for field in "abc"] == [None, 42.5, None]


def test_sign_and_magnitude():
    assert [number([word], "signmag16", "big", "big") for word in (0x8065, 0x0065, 0x8000)] == [-101, 101, 0]


def rhythm_of(waits, least=13.5):
    rhythm, now = ReportInterval(None, least), 0.0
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
    said = [read(probe, {"t": t, "Time": WALL - age}).value for t, age in ((47, 2), (42, 30), (42, 90), (48, 1))]
    assert said == [47, None, None, 48]


ODD_TIMES = ["9999-12-31T23:59:59.9999999Z", "0001-01-01T00:00:00+01:00", "0001-01-01T00:00:00", 10**400, -1, [], True]


@pytest.mark.parametrize("stamp", ODD_TIMES, ids=lambda stamp: str(stamp)[:26])
def test_a_named_time_that_is_off_the_calendar_is_a_fault_of_that_probe(stamp):
    assert "not a time" in read(reader("t", time_field="Time"), {"t": 42, "Time": stamp}).fault


@pytest.mark.parametrize(
    "stamp",
    [
        *ODD_TIMES,
        3,
        "3",
        1_200_000_000,
        "15/01/2027 08:00:00",
        "2027-01-14T03:00:00",
        "2027-01-16T03:00:00",
        "never",
        "1970-01-01T00:00:09Z",
        "2027-01-14",
        WALL + 7200,
    ],
    ids=lambda stamp: str(stamp)[:26],
)
def test_a_last_seen_that_nobody_asked_for_is_ignored_unless_it_is_certain(stamp):
    probe = reader("t")
    samples = [read(probe, {"t": celsius, "last_seen": stamp}) for celsius in (42, 43)]
    assert [(sample.value, sample.age) for sample in samples] == [(42, 0), (43, 0)]


@pytest.mark.parametrize("time_field", [None, "last_seen"])
@pytest.mark.parametrize("ahead", [86400, 40])
def test_readings_count_again_as_soon_as_the_clocks_are_put_back(ahead, time_field):
    probe = reader("t", time_field=time_field)
    walls = [WALL, WALL + 1 + ahead, WALL + 4, WALL + 5, WALL + 5]
    said = [probe.read(json.dumps({"t": 40 + n, "last_seen": wall}).encode(), wall) for n, wall in enumerate(walls)]
    assert [sample.value for sample in said] == [40, 41, 42, 43, None]


def test_half_a_surrogate_pair_in_an_id_can_be_stored_and_still_tells_sensors_apart():
    probe = reader("t")
    assert read(probe, {"t": 42, "id": "vat \ud83c"}).value == 42
    assert probe.identity.id.encode() == rb"vat \ud83c"
    assert b"shares its place" in read(probe, {"t": 42, "id": "vat \ud83d"}).fault.encode()
    assert read(reader("t", match=(("id", probe.identity.id),)), {"t": 42, "id": "vat \ud83c"}).value == 42


@pytest.mark.parametrize("payload", [{"t": "\ud83c", "Time": WALL}, {"t": 42, "Time": "\ud83c"}, '{"t": "\\ud83c'])
def test_a_fault_that_quotes_a_payload_can_be_published(payload):
    assert b"which is not" in read(reader("t", time_field="Time"), payload).fault.encode()


@pytest.mark.parametrize(
    ("field", "payload"),
    [
        ("temp_c", {"temp_c": 42, "temp_f": 107.6, "unit": "F"}),
        ("temp_f", {"temp_c": 42, "temp_f": 107.6, "unit": "C"}),
        ("temp_c", {"temp_c": "107.6 °F", "unit": "K"}),
        ("temperature_F", {"temperature_F": 107.6}),
        ("waterTempF", {"waterTempF": 107.6}),
        ("a.tF", {"a": {"tC": 42, "tF": 107.6}}),
        ("temperature.C", {"temperature": {"C": 42, "F": 107.6}, "unit": "F"}),
        ("a.celsius", {"a": {"celsius": 42}, "TempUnit": "F"}),
        ("vat (K)", {"vat (K)": 315.15}),
    ],
)
@pytest.mark.parametrize("degrees", ["C", "F"])
def test_the_unit_in_a_value_comes_before_that_in_its_key_and_that_before_one_beside_it(field, payload, degrees):
    assert read(reader(field, degrees), payload).value == pytest.approx(42)


@pytest.mark.parametrize(
    ("field", "degrees", "payload"),
    [
        ("probe_f", "C", {"probe_f": 42}),
        ("temp_f", "C", {"temp_e": 41, "temp_f": 42}),
        ("temp_c", "F", {"temp_a": 107, "temp_b": 108, "temp_c": 107.6}),
        ("tc", "F", {"tc": 107.6}),
    ],
)
def test_a_letter_that_only_names_a_probe_is_no_unit(field, degrees, payload):
    assert read(reader(field, degrees), payload).value == pytest.approx(42)


def test_json_that_is_cut_off_inside_a_string_is_a_fault():
    assert "not JSON" in read(reader("t"), '{"t": 42, "note": "' + '\\"' * 8000).fault


def test_scale_and_fault_codes_go_by_the_value_as_sent():
    probe = reader("t", scale=0.1, faults=(3276.7, -99.5))
    assert [read(probe, {"t": sent}).value for sent in (420, 3276.7, -99.5)] == [42, None, None]
    assert "fault code" in read(probe, {"t": -99.5}).fault


def test_null_is_no_reading_and_a_last_nul_is_no_fault():
    assert read(reader("t"), {"t": None, "humidity": 50}).silence
    assert [read(reader(), "42.5\0").value, read(reader("t"), '{"t": 41}\0').value] == [42.5, 41]


def test_local_times_go_on_as_summer_time_ends(monkeypatch, request):
    request.addfinalizer(time.tzset)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        probe, start = reader("t", time_field="Time"), datetime(2026, 10, 25, 0, tzinfo=UTC).timestamp()
        for wall in range(int(start), int(start) + 7200, 600):
            reading = probe.read(
                json.dumps({"t": 42, "Time": time.strftime("%FT%T", time.localtime(wall))}).encode(), wall
            )
            assert (reading.value, reading.age) == (42, 0)


def test_of_a_batch_the_newest_is_live_and_each_other_is_history_once():
    probe = reader("readings.*.t", time_field="at")
    first, second = (
        read(probe, {"readings": [{"t": 40 + n, "at": WALL - 30 + 10 * n} for n in batch]})
        for batch in ([2, 0], [1, 2, 3])
    )
    assert (first.value, [(its.value, its.age) for its in first.earlier]) == (42, [(40, 30)])
    assert (second.value, [(its.value, its.age) for its in second.earlier]) == (43, [(41, 20)])


@pytest.mark.parametrize(
    ("payload", "value"), [("ON", 1), ("off", 0), ("false", 0), ("0", 0), ("1450", 1), ("dunno", None)]
)
def test_a_running_signal_is_a_word_or_a_number(payload, value):
    assert read(reader(group="inputs", quantity="running"), payload).value == value


def test_early_drop_outs_do_not_become_usual():
    assert rhythm_of([0.5, 7, 0.5, 0.5, 7, 0.5], 2.25).overdue == 2.25


def test_time_in_which_we_could_not_hear_is_no_wait():
    interval = rhythm_of([10] * 40)
    for _ in range(3):
        interval.resume(interval.heard + 300)
        interval.hear(interval.heard + 305)
    assert interval.patience == 25

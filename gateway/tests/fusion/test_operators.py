"""What an operator is told of a tank of existing probes, and when."""

import pytest

from tankfuse_gateway.alarms.definitions import TOO_HOT, alarm_id
from tankfuse_gateway.fusion.readings import Reading


def say(vat, **sample):
    vat.plant.hear(vat.seconds, [Reading(vat.site.tanks["t"].external[0], **sample)])


def talk(vat, count, every, celsius=42.0):
    for number in range(count):
        vat.say(0, celsius + 0.01 * (number % 3))
        vat.wait(every)


def test_a_probe_that_has_dropped_out_before_soon_costs_the_tank_its_ok(make_vat):
    vat = make_vat(1)
    for _ in range(3):
        talk(vat, 20, 10)
        assert vat.tank()["status"] == "ok"
        vat.wait(25)
        assert vat.tank()["status"] != "ok"
        vat.wait(275)


@pytest.mark.parametrize("sample", [{"age": 86400.0, "dated": "it is from yesterday"}, {"repeated": True}])
def test_an_old_value_that_comes_again_brings_no_tank_back(make_vat, sample):
    vat = make_vat(1)
    talk(vat, 20, 10)
    vat.wait(100)
    say(vat, value=42.0, **sample)
    count = len(vat.figures)
    vat.wait(60)
    assert {figure["status"] for figure in vat.figures[count - 1 :]} == {"stale"} and vat.alarm("t/stale")
    assert sample.get("dated", "stored one") in vat.probes("detail")[0]


def test_a_probe_that_really_says_the_same_comes_back_with_its_second_message(make_vat):
    vat = make_vat(1)
    talk(vat, 20, 10)
    vat.wait(100)
    for _ in range(3):
        say(vat, value=42.0, repeated=True)
        vat.wait(10)
    assert vat.tank()["status"] == "ok"


def test_slow_probes_page_nobody_at_a_start_but_one_that_never_speaks_does(make_vat):
    vat = make_vat(1)
    vat.wait(890)
    assert (vat.tank()["status"], vat.alarms.active, vat.probes("awaited")) == ("stale", {}, [True])
    vat.wait(60)
    assert vat.alarm("t/stale")
    vat.restart()
    vat.wait(100)
    assert vat.alarm("t/stale")  # a start is no all-clear


@pytest.mark.parametrize(("limit", "raised"), [(0.3, False), (0.15, True)])
def test_the_rate_is_over_the_time_between_values(make_vat, limit, raised):
    vat = make_vat(3, alarm={"rate": limit})
    vat.play([[42 + 0.01 * (n % 2) + max(n - 10, 0)] * 3 for n in range(25)], 300.0)
    assert any(alarm["key"] == "t/rate" for alarm in vat.alarms.standing()) == raised


def test_an_alarm_gives_the_present_value_and_the_worst(make_vat):
    vat = make_vat(1, alarm={"high": 44})
    for celsius in (46, 53, 50):
        talk(vat, 20, 5, celsius)
    payload = vat.journal.latest["alarms/t/high"][1]
    assert payload["message"].startswith("50.0") and "at worst 53." in payload["message"]
    assert payload["since"] == vat.alarm("t/high")["since"] and payload["state"] == "unacknowledged"


def test_a_condition_that_keeps_returning_is_one_alarm_until_it_has_stayed_away(make_vat):
    vat = make_vat(3, alarm={"high": 44})
    vat.play([[43.5] * 3] * 30)
    for _ in range(12):
        vat.play([[46.0] * 3] * 2 + [[43.5] * 3] * 6)
    since = vat.alarm("t/high")["since"]
    vat.play([[43.5] * 3] * 15)
    assert vat.alarm("t/high")["since"] == since and vat.alarm("t/high")["message"].endswith("on and off")
    vat.play([[43.5] * 3] * 30)
    assert not vat.alarm("t/high")


def test_what_is_shelved_stays_listed_after_it_clears_and_through_a_restart(make_vat):
    vat = make_vat(1, alarm={"high": 44})
    talk(vat, 20, 5, 50)
    vat.alarms.shelve("t/high", 3600)
    talk(vat, 20, 5, 42)
    vat.restart()
    (alarm,) = vat.alarms.standing()
    assert (alarm["key"], alarm["state"], alarm["active"]) == ("t/high", "shelved", False)
    vat.alarms.shelve("t/high", 0)
    assert vat.alarms.standing() == []


def test_a_replaced_probe_starts_afresh_and_the_others_do_not(make_vat):
    vat = make_vat(3)
    vat.play([[41.8 + 0.01 * (n % 2), 42.2 + 0.01 * (n % 3), 42 + 0.01 * (n % 5) + 2 * (n > 300)] for n in range(340)])
    assert vat.probes() == ["ok", "ok", "offset"]
    vat.plant.replace("t", "p02")
    vat.play([[41.8, 42.2, 42.0]] * 3)
    assert vat.probes() == ["ok"] * 3 and vat.probes("offset")[::2] == [pytest.approx(-0.2, abs=0.05), None]


def test_a_tank_that_holds_at_85_is_believed_after_a_restart_but_a_lone_85_is_not(make_vat):
    vat, code = make_vat(1), {"fault": "has just been powered", "unsure": 85.0}
    for celsius, status in ((42.0, "fault"), (84.9, "ok")):
        talk(vat, 20, 5, celsius)
        vat.restart()
        say(vat, **code)
        vat.wait(5)
        assert vat.probes() == [status]


def test_a_device_that_says_it_is_offline_is_silent_at_once(make_vat):
    talk(vat := make_vat(1), 3, 5)
    say(vat, silence="it is offline", gone=True)
    vat.wait(10)
    assert (vat.probes(), vat.tank()["status"]) == (["silent"], "stale")


def test_a_held_value_has_its_age_and_is_no_history_but_a_late_one_is(make_vat):
    talk(vat := make_vat(1), 3, 5)
    vat.wait(300)
    assert vat.probes("age")[0] > 290 and vat.probes("overdue") == [True] and vat.tank()["overdue"]
    say(vat, value=41.0, age=5000.0, dated="it is old")
    counts = [tally[3] for tally in vat.journal.store.unwritten_minutes().values() if "reading" in tally[-1]]
    assert sum(counts) == 3 + 1 and vat.tank()["celsius"] > 41.9


def test_short_spells_are_an_alarm_only_once_they_add_up_to_the_delay(make_vat):
    vat, which = make_vat(1), alarm_id(TOO_HOT, "t")
    for tick in range(400):
        vat.seconds = tick / 2
        vat.alarms.set(which, "hot" if tick % 12 < 3 else None, 20.0)
        assert ("t/high" in vat.alarms) == (tick >= 14 * 12)


def test_an_all_clear_gives_the_present_value_and_the_worst(make_vat):
    talk(vat := make_vat(1, alarm={"high": 44}), 20, 5, 47)
    talk(vat, 20, 5, 42)
    message = vat.journal.latest["alarms/t/high"][1]["message"]
    assert message.startswith("cleared: 42.") and "inside the high limit of 44 °C; at worst 47." in message

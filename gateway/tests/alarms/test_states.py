import pytest


@pytest.fixture
def plant(make_plant):
    plant = make_plant().start()
    plant.run(60)
    return plant


def state(plant, key):
    payload = plant.last("alarms/" + key)
    return payload["active"], payload["state"]


def break_probe(plant, wiring="open"):
    plant.converters["t/p2"].wiring = wiring
    plant.run(60)


def test_an_alarm_goes_through_the_states_of_isa_18_2_and_keeps_them_through_restarts(plant):
    key, bench, sound = "t/probes/p2/fault", plant.bench, plant.converters["t/p2"].wiring
    break_probe(plant)
    assert state(plant, key) == (True, "unacknowledged") and plant.last("alarms/" + key)["priority"] == "high"
    break_probe(plant, sound)
    assert state(plant, key) == (False, "returned")
    bench.stop_gateway()
    bench.start_gateway().alarms.acknowledge([key])
    assert state(plant, key) == (False, "normal") and bench.gateway.alarms.standing() == []

    break_probe(plant)
    bench.gateway.alarms.acknowledge(["all"])
    bench.stop_gateway()
    bench.start_gateway()
    plant.run(20)
    assert state(plant, key) == (True, "acknowledged")
    break_probe(plant, sound)
    assert state(plant, key) == (False, "normal")


def test_shelving_outlasts_a_restart_and_a_recurrence_and_then_ends(plant):
    key, bench, sound = "t/probes/p2/fault", plant.bench, plant.converters["t/p2"].wiring
    break_probe(plant)
    bench.gateway.alarms.shelve(key, 200)
    assert state(plant, key) == (True, "shelved")
    bench.stop_gateway()
    bench.start_gateway()
    break_probe(plant, sound)
    assert state(plant, key) == (False, "shelved")
    break_probe(plant)
    assert state(plant, key) == (True, "shelved")
    plant.run(100)
    assert state(plant, key) == (True, "unacknowledged")


def test_a_dead_cluster_is_one_alarm_for_a_person_and_the_rest_follow_from_it(plant):
    for board in plant.boards.values():
        board.power_off()
    plant.run(120)
    states = {key: state(plant, key)[1] for key in plant.alarms()}
    assert states.pop("t/stale") == "unacknowledged" and len(states) == 4 and set(states.values()) == {"suppressed"}
    plant.bench.power_on("t/head", "t/p1", "t/p2")
    plant.run(120)
    assert {key: state(plant, key)[1] for key in plant.alarms()} == {"t/probes/p3/silent": "unacknowledged"}


def test_the_shell_lists_acknowledges_and_shelves_and_the_log_outlasts_the_gateway(plant, tankfuse):
    def alarms(*arguments, status=0):
        done = tankfuse("alarms", "site.toml", "--state", "state", *arguments, status=status)
        return done.stderr if status else done.stdout

    break_probe(plant)
    key, plant.bench.speed = "t/probes/p2/fault", 1
    with plant.bench.in_background():
        assert f"{key}: high, unacknowledged" in alarms()
        assert f"{key}: high, acknowledged" in alarms("--ack", key)
        assert f"{key}: high, shelved (until " in alarms("--shelve", key, "--for", "8h")
        assert f"{key}: high, unacknowledged" in alarms("--unshelve", key)
        assert "there is no alarm" in alarms("--ack", "t/nothing", status=2)
        assert "--for" in alarms("--shelve", key, "--for", "8d", status=2)
    plant.bench.stop_gateway()
    assert [line.split()[1] for line in alarms("--log").splitlines()] == [
        "raised",
        "acknowledged",
        "shelved",
        "unshelved",
    ]
    assert "no gateway" in alarms(status=1)

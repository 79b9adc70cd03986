import threading

import pytest


def maintain(plant, tankfuse, *arguments, **options):
    """The command needs the gateway's loop to run, and the bench's clock to stand still."""
    done, gateway = threading.Event(), plant.bench.gateway
    thread = threading.Thread(target=lambda: [gateway.step(0.05) for _ in iter(done.is_set, True)] if gateway else None)
    thread.start()
    try:
        return tankfuse("maintain", "site.toml", *arguments, "--state", "state", **options)
    finally:
        done.set()
        thread.join()


def test_probes_in_a_bath_carry_no_weight_and_raise_nothing_across_a_restart_and_come_back(make_plant, tankfuse):
    plant = make_plant(edit=lambda content: content["tanks"]["t"].update(alarm={"low": 38})).start()
    plant.run(300)
    assert "t/p2: in maintenance until" in maintain(plant, tankfuse, "t/p1", "t/p2", "--for", "10m").stdout
    plant.errors = {"t/p1": -20, "t/p2": -20}
    plant.run(200)
    plant.bench.stop_gateway()
    plant.run(100)
    plant.bench.start_gateway()
    plant.run(200)
    probe = plant.last("tanks/t/probes/p1")
    assert (probe["status"], probe["reading"]) == ("outlier", pytest.approx(22, abs=0.3)) and probe["maintenance"]
    assert plant.last("now/tanks/t")["status"] == "degraded"
    plant.errors = {}
    plant.run(900)
    assert [m["celsius"] for m in plant.heard("tanks/t")] == pytest.approx([42] * len(plant.heard("tanks/t")), abs=0.15)
    assert [plant.last("tanks/t")[key] for key in ("status", "origin")] == ["ok", "head"]
    assert not [topic for topic, _ in plant.subscriber.messages if topic.startswith("alarms/")]
    assert "maintenance" not in plant.last("tanks/t/probes/p1")


def test_a_tank_in_maintenance_has_no_figure_no_alarms_and_no_part_in_the_plant(make_plant, tankfuse, modules):
    def edit(content):
        content["tanks"]["t"]["alarm"] = {"low": 38}
        content["tanks"]["u"] = {"analysers": content["tanks"]["t"].pop("analysers")}

    plant = make_plant(1, modules=modules, edit=edit).start()
    plant.celsius = 20
    plant.run(60)
    assert list(plant.alarms()) == ["t/low"]
    plant.bench.stop_gateway()
    maintain(plant, tankfuse, "t", "--for", "2h")
    plant.bench.start_gateway()
    plant.run(120)
    assert (plant.last("tanks/t")["celsius"], plant.alarms()) == (None, {}) and plant.last("tanks/t")["maintenance"]
    assert [plant.last("plant")[key] for key in ("celsius", "status")] == [pytest.approx(42, abs=0.1), "ok"]
    assert "nothing is in maintenance" in maintain(plant, tankfuse, "t", "--end").stdout
    maintain(plant, tankfuse, "u/p53", "--for", "1h")
    plant.run(60)
    assert list(plant.alarms()) == ["t/low"] and plant.last("tanks/u")["celsius"] is None
    for arguments, words in (
        (["t/x", "--end"], "no "),
        (["t", "--for", "400d"], "366 days"),
        (["t", "--for", "2"], "like 30m"),
    ):
        assert words in maintain(plant, tankfuse, *arguments, status=2).stderr

"""An exception in one source, tank or output costs only that part."""

import paho.mqtt.publish
import pytest

from tankfuse_gateway.boundary import STRICT
from tankfuse_gateway.control import Control
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.service import OUTPUTS, SOURCES
from tankfuse_gateway.sources.boards.source import Boards
from tankfuse_gateway.sources.modbus.source import Modbus
from tankfuse_gateway.sources.topics import Topics
from tankfuse_hil.bench.background import free_port

FED_BY = {Boards: "t", Modbus: "u", Topics: "v"}


@pytest.fixture
def plant(make_plant, modules, broker, monkeypatch, until):
    def edit(content):
        tanks = content["tanks"]
        tanks["u"], tanks["v"] = {"analysers": tanks["t"].pop("analysers")}, {"probes": {"p": {"topic": "v/p"}}}
        for slot, tank in enumerate(tanks.values(), 1):
            tank["slot"] = slot
        content |= {"web": {"listen": str(free_port())}, "plc": {"listen": str(free_port())}}

    def statuses(seconds=5):
        for _ in range(seconds // 5):
            paho.mqtt.publish.single("v/p", str(42 + plant.bench.now() % 7 / 100), 1, False, "127.0.0.1", broker.port)
            plant.run(5)
        return {name: plant.bench.gateway.outputs.live("tanks/" + name)["status"] for name in "tuv"}

    monkeypatch.delenv(STRICT)
    plant = make_plant(1, modules=modules, edit=edit).start()
    plant.statuses = statuses
    until(lambda: "stale" not in statuses().values())
    return plant


def slip(*_):
    raise KeyError("a slip")


def test_each_source_and_output_fails_alone_and_comes_back(plant, monkeypatch, caplog, until):
    gateway = plant.bench.gateway
    for kind in (Control, *SOURCES, *OUTPUTS):
        first = gateway.part(kind)
        with monkeypatch.context() as patch:
            patch.setattr(kind, "step", slip)
            stale = [name for name, status in plant.statuses(25).items() if status == "stale"]
            assert stale == ([FED_BY[kind]] if kind in FED_BY else [])
            assert any("a slip" in cause for cause in gateway.report()["troubles"].values())
            assert "failure" in gateway.alarms and "Traceback" in caplog.text
        until(lambda: "stale" not in plant.statuses().values() and "failure" not in gateway.alarms)
        assert gateway.part(kind) is not first
    until(lambda: plant.statuses() and not gateway.report()["troubles"])
    assert plant.last("now/tanks/v")["status"] == "ok"


def test_a_tank_that_fails_is_stale_and_in_alarm_while_the_others_go_on(plant, monkeypatch):
    close = TankEstimator.close
    with monkeypatch.context() as patch:
        patch.setattr(
            TankEstimator, "close", lambda its, *more: (slip if its.spec.probes[0].name == "p" else close)(its, *more)
        )
        assert [name for name, status in plant.statuses(60).items() if status == "stale"] == ["v"]
        assert sorted(plant.alarms()) == ["failure", "v/stale"] and "tank v" in plant.last("gateway")["troubles"]
        assert (plant.last("now/tanks/v")["status"], plant.last("plant")["status"]) == ("stale", "degraded")
    assert plant.statuses(120)["v"] == "ok" and plant.alarms() == {}


def test_what_was_learnt_cannot_keep_a_tank_down(plant):
    plant.bench.gateway.plant.tanks.pop("v")
    plant.bench.gateway.store.note("tank/v", {"lags": 7})
    plant.bench.stop_gateway()
    plant.bench.start_gateway()
    assert "tank v" in plant.bench.gateway.report()["troubles"]
    assert plant.statuses(30)["v"] == "ok"

"""The gateway on the bench's clock, with a real broker and a real Modbus server."""

import json
import struct
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tankfuse_gateway.sources.boards.source import Boards
from tankfuse_gateway.sources.remote import parse_remote
from tankfuse_hil.bench.input_module import InputModules

P53 = "tanks/t/analysers/p53"


def tank_settings(**keys):
    return lambda content: content["tanks"]["t"].update(keys)


@pytest.mark.parametrize("line", ["tcp", "rtu"])
def test_loops_are_scaled_and_their_namur_faults_never_become_values(make_plant, tmp_path, stack, line):
    modules = stack.enter_context(closing(InputModules(link=tmp_path / "rs485" if line == "rtu" else None)))
    modules.set_p53(1, 42.0, ph=1.75)
    plant = make_plant(1, modules=modules).start()
    plant.run(10)
    assert [plant.last(P53)[key] for key in ("celsius", "ph", "sigma")] == pytest.approx([42, 1.75, 0.2], abs=0.02)
    for microamps, celsius in [
        (0, None),
        (3600, None),
        (3700, None),
        (3800, -1.25),
        (20500, 103.125),
        (20600, None),
        (21000, None),
    ]:
        modules.registers[1][0] = microamps
        plant.run(20)
        assert (plant.last(P53)["celsius"], plant.last(P53)["status"]) == (
            celsius,
            "fault" if celsius is None else "offset",
        )
        assert ("t/analysers/p53/" + ("fault" if celsius is None else "disagrees")) in plant.alarms()
        assert (plant.last("tanks/t")["celsius"], plant.last("tanks/t")["status"]) == (
            pytest.approx(42, abs=0.15),
            "degraded",
        )


def test_a_generic_module_and_orp(make_plant, modules):
    def edit(content):
        analyser = content["tanks"]["t"]["analysers"]["p53"]
        analyser["module"] = {"function": 3, "register": 10, "type": "float32", "word_order": "little", "scale": 1}
        analyser["orp"] = analyser.pop("ph") | {"range": [-2100, 2100]}

    modules.registers[1][10:14] = [
        word for ma in (10.72, 14.0) for word in struct.unpack(">2H", struct.pack(">f", ma))[::-1]
    ]
    plant = make_plant(1, modules=modules, edit=edit).start()
    plant.run(10)
    assert (plant.last(P53)["celsius"], plant.last(P53)["orp"]) == pytest.approx((42, 525))
    modules.registers[1][10:12] = 0, 0x7FC0  # not a number
    plant.run(10)
    assert (plant.last(P53)["celsius"], plant.last(P53)["status"]) == (None, "fault")


def test_the_p53_is_the_last_resort_and_then_the_tank_is_stale(make_plant, modules):
    plant = make_plant(1, modules=modules).start()
    plant.run(50)
    for board in plant.boards.values():
        board.power_off()
    plant.run(50)
    assert [plant.last("tanks/t")[key] for key in ("origin", "status", "sigma")] == ["analyser", "degraded", 0.2]
    assert plant.last("tanks/t/probes/p1")["status"] == "silent"
    modules.set_milliamps(1, 1, 0)
    plant.run(40)
    assert [(plant.last(t)["status"], plant.last(t)["celsius"]) for t in ("tanks/t", "plant")] == [("stale", None)] * 2
    assert "t/stale" in plant.alarms()


def test_limits_have_delay_and_hysteresis_and_survive_a_restart(make_plant):
    plant = make_plant(edit=tank_settings(alarm={"low": 38, "high": 45, "hysteresis": 0.5, "delay": 30})).start()
    for celsius, seconds, active in [
        (42, 100, []),
        (46, 20, []),
        (42, 50, []),
        (46, 50, ["t/high"]),
        (44.8, 100, ["t/high"]),
    ]:
        plant.celsius = celsius
        plant.run(seconds)
        assert list(plant.alarms()) == active
    plant.bench.stop_gateway()
    plant.bench.start_gateway()
    plant.run(100)
    assert list(plant.bench.gateway.alarms.active) == ["t/high"]
    assert all(m["active"] for m in plant.heard("alarms/t/high"))
    plant.celsius = 37
    plant.run(60)
    assert list(plant.alarms()) == ["t/low"]


def test_rate_of_change_and_cold_spot_alarms(make_plant):
    plant = make_plant(edit=tank_settings(alarm={"rate": 0.5})).start()
    plant.run(200)
    for _ in range(24):
        plant.celsius += 0.08
        plant.run(5)
    assert list(plant.alarms()) == ["t/rate"]
    plant.errors["t/p3"] = -2
    plant.run(220)  # just after a ramp, lag may explain it for a while
    assert list(plant.alarms()) == ["t/probes/p3/cold", "t/probes/p3/drift"]
    del plant.content["tanks"]["t"]["probes"]["p3"]
    plant.reload()
    assert plant.alarms() == {}


def test_the_plant_is_the_weighted_mean_of_its_tanks_with_their_spread(make_plant, modules):
    def edit(content):
        content["tanks"]["u"] = {"weight": 3, "analysers": content["tanks"]["t"].pop("analysers")}

    modules.set_p53(1, 38.0)
    plant = make_plant(modules=modules, edit=edit).start()
    plant.run(100)
    assert (plant.last("plant")["celsius"], plant.last("plant")["spread"]) == pytest.approx((39, 4), abs=0.06)
    assert len(plant.heard("plant")) in (20, 21)


def test_a_step_of_the_wall_clock_drops_and_reorders_nothing(make_plant):
    plant = make_plant(1, start=0.0).start()
    for step in (1.8e9, -86400, 0):
        plant.run(100)
        assert list(plant.alarms()) == ["clock"] * (plant.bench.start == 0)
        plant.bench.start += step
    heard = plant.heard("tanks/t")
    assert [(m["seq"], m["status"]) for m in heard] == [(seq, "ok") for seq in range(1, 61)]
    assert heard[0]["time"].startswith("1970") and heard[-1]["time"].startswith("2027") and plant.alarms() == {}
    assert len(plant.bench.gateway.store.outbox(0, 1000)) == plant.bench.gateway.store.last_id


def test_a_pulled_adapter_is_reopened_and_nothing_is_lost(make_plant, until, caplog):
    plant = make_plant(1).start()
    plant.run(50)
    plant.bench.adapters["gateway"].unplug()
    plant.run(100)
    assert plant.last("tanks/t")["status"] == "stale"
    plant.bench.adapters["gateway"].plug()
    until(plant.bench.gateway.part(Boards).watches)
    plant.run(50)
    assert len([m for m in plant.heard("tanks/t") if m["origin"] == "head"]) == 40
    assert caplog.text.count("was the adapter pulled") == 1


def test_a_gateway_that_dies_before_writing_is_sent_those_results_again(make_plant):
    plant = make_plant(1, edit=lambda content: content["store"].update(flush=60)).start()
    plant.run(100)
    plant.bench.gateway.store.flush = lambda: None  # what it holds now never reaches the disk
    plant.bench.stop_gateway()
    plant.bench.start_gateway()
    plant.content["store"]["flush"] = 0.1
    plant.reload()
    plant.bench.gateway.store.flush()
    plant.run(50)
    assert len([m for m in plant.heard("tanks/t") if m["origin"] == "head"]) == 30


GOOD = {"time": "2026-01-15T00:00:00Z", "celsius": 42, "sigma": 0.1, "status": "ok"}
anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5), st.lists, max_leaves=3
)


@given(st.sampled_from(list(GOOD)), anything, st.binary(max_size=20))
def test_a_remote_payload_is_sane_or_refused(key, value, junk):
    for payload in (json.dumps(GOOD | {key: value}).encode(), json.dumps(value).encode(), junk):
        with suppress(ValueError):
            estimate = (parse_remote(payload) or parse_remote(json.dumps(GOOD).encode()))[1]
            assert type(estimate.celsius) is float and -200 <= estimate.celsius <= 850 and 0 <= estimate.variance < 1e8


@pytest.mark.parametrize(
    "payload", [b"[" * 4000, json.dumps(GOOD | {"pad": "x" * 70000}).encode()], ids=["deep", "long"]
)
def test_an_oversized_remote_payload_is_refused(payload):
    with pytest.raises(ValueError):
        parse_remote(payload)

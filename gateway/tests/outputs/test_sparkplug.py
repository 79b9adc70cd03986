"""Decoded by Eclipse Tahu's own classes. The comments name the specification's normative statements."""

from collections import namedtuple

import paho.mqtt.client as mqtt
import pytest
from tahutils.tahu.sparkplug_b_pb2 import Payload

from tankfuse_gateway.outputs.sparkplug.node import Sparkplug

Heard = namedtuple("Heard", "kind device qos retain payload metrics")


@pytest.fixture
def host(make_plant, modules, broker, stack, until):
    def edit(content):
        content["sparkplug"] = {"group": "mill"}
        content["tanks"]["u"] = {"analysers": content["tanks"]["t"].pop("analysers")}

    def hear(_client, _data, message):
        levels, payload = [*message.topic.split("/"), ""], Payload.FromString(message.payload)
        assert levels[:2] + levels[3:4] == ["spBv1.0", "mill", "bench"]
        heard.append(
            Heard(levels[2], levels[4], message.qos, message.retain, payload, {m.name: m for m in payload.metrics})
        )

    heard, client = [], mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.on_message, client.on_subscribe = hear, lambda *_: heard.append(None)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("spBv1.0/#", options=mqtt.SubscribeOptions(1, noLocal=True, retainAsPublished=True))
    client.loop_start()
    stack.callback(client.loop_stop)
    until(lambda: heard)
    heard.clear()
    plant = make_plant(1, modules=modules, edit=edit).start()

    def wait(kind, count=1):
        gateway = plant.bench.gateway
        until(lambda: (gateway and gateway.step(0.01)) or sum(h.kind == kind for h in heard) >= count)

    wait("DBIRTH", 2)
    return plant, client, heard, wait


def check_session(heard):
    births, seq, bd_seq = {}, None, None
    for message in heard:
        assert (message.qos, message.retain) == (message.kind == "NDEATH", False)  # topics-*-mqtt, will-message-qos
        if message.kind == "NDEATH":  # payloads-ndeath-seq, payloads-ndeath-bdseq
            assert not message.payload.HasField("seq") and message.metrics["bdSeq"].long_value == bd_seq
            seq = None
            continue
        if message.kind == "NBIRTH":  # topics-nbirth-seq-num, payloads-nbirth-rebirth-req, payloads-nbirth-bdseq
            rebirth, seq, bd_seq = message.metrics["Node Control/Rebirth"], 0, message.metrics["bdSeq"].long_value
            assert (rebirth.datatype, rebirth.boolean_value, message.metrics["bdSeq"].datatype) == (11, False, 4)
        assert message.payload.HasField("seq") and message.payload.seq == seq and message.payload.timestamp
        seq = (seq + 1) % 256  # payloads-sequence-num-incrementing
        if message.kind.endswith("BIRTH"):  # payloads-metric-datatype-req
            births[message.device] = set(message.metrics)
            assert all(metric.datatype for metric in message.payload.metrics)
        assert set(message.metrics) <= births[message.device]  # topics-dbirth-metric-reqs
        assert all(metric.timestamp for metric in message.payload.metrics)  # payloads-name-birth-data-requirement


def test_births_data_rebirth_reload_and_death(host):
    plant, client, heard, wait = host
    plant.run(700)
    wait("DDATA", 130)
    births = {h.device: h.metrics for h in heard[:3]}
    assert {"Temperature", "Sigma", "Status", "Probes/p1/Temperature"} <= set(
        births["t"]
    ) and "Analysers/p53/pH" in births["u"]
    assert [h.metrics["Temperature"].double_value for h in heard if h.device == "t" and "Temperature" in h.metrics][
        -1
    ] == pytest.approx(42, abs=0.2)
    command = Payload()
    command.metrics.add(name="Node Control/Rebirth", datatype=11, boolean_value=True)
    for payload in (b"\xff junk", command.SerializeToString()):
        client.publish("spBv1.0/mill/NCMD/bench", payload)
    wait("DBIRTH", 4)
    del plant.content["tanks"]["u"]
    plant.reload()
    wait("DBIRTH", 5)
    assert [(h.kind, h.device) for h in heard if "DATA" not in h.kind][-3:] == [
        ("DDEATH", "u"),
        ("NBIRTH", ""),
        ("DBIRTH", "t"),
    ]
    plant.bench.stop_gateway()
    wait("NDEATH")
    plant.bench.start_gateway()
    wait("NBIRTH", 4)
    assert [h.metrics["bdSeq"].long_value for h in heard if h.kind == "NBIRTH"] == [0, 0, 0, 1]
    check_session(heard)


def test_a_stale_figure_is_null_and_bad_and_a_backlog_is_historical(host, until):
    plant, _, heard, wait = host
    plant.run(20)
    gateway = plant.bench.gateway
    gateway.part(Sparkplug).connection._link.client.socket().shutdown(2)
    gateway.step(0)
    gateway.part(Sparkplug).connection._retry_at += 100
    wait("NDEATH")
    plant.run(110)
    wait("NBIRTH", 2)

    def temperatures(historical):
        metrics = [m for h in heard if h[:2] == ("DDATA", "t") for m in h.payload.metrics if m.name == "Temperature"]
        return [metric for metric in metrics if metric.is_historical == historical]

    until(lambda: gateway.step(0.01) or len({metric.timestamp for metric in temperatures(True)}) >= 24)
    plant.boards["t/p1"].power_off()
    plant.run(30)
    until(lambda: gateway.step(0.01) or temperatures(False)[-1].is_null)
    stale = temperatures(False)[-1]
    assert not stale.WhichOneof("value") and list(stale.properties.keys) == ["Quality"]
    assert (stale.properties.values[0].type, stale.properties.values[0].int_value) == (3, 0)
    check_session(heard)

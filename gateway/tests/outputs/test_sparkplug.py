"""Decoded by Eclipse Tahu's own classes. The comments give the ids of Sparkplug 3.0's assertions, less `tck-id-`.

In them, `*` stands for each kind of message. Those on aliases, templates, data sets and DCMD do not apply. Nor do
those on several servers, or on ids being unique across a plant.
"""

import json
import socket
import time
from collections import namedtuple
from contextlib import closing, suppress
from itertools import pairwise

import paho.mqtt.client as mqtt
import pytest
from tahutils.tahu.sparkplug_b_pb2 import Payload

from tankfuse_gateway.outputs.sparkplug.node import Sparkplug
from tankfuse_gateway.service import Gateway
from tankfuse_hil.bench.site import p53, write_site
from tankfuse_hil.campaign import packets

Heard = namedtuple("Heard", "kind device qos retain payload metrics")


@pytest.fixture
def start(make_plant, modules, broker, stack, until):
    def hear(_client, _data, message):
        levels, payload = [*message.topic.split("/"), ""], Payload.FromString(message.payload)
        # topic-structure, topic-structure-namespace-a, topics-*-topic, message-flow-*-birth-publish-*-topic,
        # message-flow-*-birth-publish-*-payload, message-flow-device-birth-publish-dbirth-match-edge-node-topic
        assert levels[:2] + levels[3:4] == ["spBv1.0", "mill", "bench"]
        heard.append(
            Heard(levels[2], levels[4], message.qos, message.retain, payload, {m.name: m for m in payload.metrics})
        )

    heard, client = [], mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.on_message, client.on_subscribe = hear, lambda *_: heard.append(None)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("spBv1.0/mill/#", options=mqtt.SubscribeOptions(1, noLocal=True, retainAsPublished=True))
    client.loop_start()
    stack.callback(client.loop_stop)
    until(lambda: heard)
    heard.clear()

    def plant_with(**keys):
        def edit(content):
            content["sparkplug"] = {"group": "mill", **keys}
            content["tanks"]["u"] = {"analysers": content["tanks"]["t"].pop("analysers")}

        def wait(kind, count=1):
            gateway = plant.bench.gateway
            until(lambda: (gateway and gateway.step(0.01)) or sum(h.kind == kind for h in heard) >= count)

        plant = make_plant(1, modules=modules, edit=edit).start()
        return plant, client, heard, wait

    return plant_with


def check_session(heard):
    births, seq, bd_seq, before = {}, None, None, None
    for message in heard:
        kind, payload, metrics = message.kind, message.payload, message.payload.metrics
        # topics-*-mqtt, payloads-*-qos, payloads-*-retain, message-flow-*-birth-publish-*-qos and -retained
        assert (message.qos, message.retain) == (kind == "NDEATH", False)
        # topic-structure-namespace-device-id-associated-message-types, and -non-associated-message-types
        assert bool(message.device) == kind.startswith("D")
        if kind == "NDEATH":  # topics-ndeath-seq, topics-ndeath-payload, payloads-ndeath-seq, payloads-ndeath-bdseq
            assert not payload.HasField("seq") and [(m.name, m.long_value) for m in metrics] == [("bdSeq", bd_seq)]
            seq = None
            continue
        if kind == "NBIRTH":
            # topics-nbirth-seq-num, topics-nbirth-rebirth-metric, topics-nbirth-bdseq-included, payloads-nbirth-bdseq,
            # payloads-nbirth-rebirth-req, operational-behavior-data-commands-rebirth-name, -datatype and -value
            rebirth, seq, bd_seq = message.metrics["Node Control/Rebirth"], 0, message.metrics["bdSeq"].long_value
            assert (rebirth.datatype, rebirth.boolean_value, message.metrics["bdSeq"].datatype) == (11, False, 4)
            births = {}
        # principles-birth-certificates-order, message-flow-device-birth-publish-nbirth-wait, topics-*-seq-num,
        # payloads-sequence-num-always-included, -zero-nbirth and -incrementing, payloads-*-seq, payloads-*-seq-inc
        assert payload.HasField("seq") and payload.seq == seq
        assert abs(payload.timestamp / 1000 - time.time()) < 3000  # *-timestamp, payloads-timestamp-in-UTC
        seq = (seq + 1) % 256
        if kind.endswith("BIRTH"):
            # payloads-dbirth-order, payloads-ndata-order, payloads-ddata-order,
            # operational-behavior-data-commands-rebirth-action-1 and -2
            assert kind == "NBIRTH" or before.endswith("BIRTH")
            births[message.device] = set(message.metrics)
            assert all(m.datatype in (4, 10, 11, 12) for m in metrics)  # payloads-metric-datatype-req, and -value
        # topics-*birth-metric-reqs, operational-behavior-data-publish-nbirth and -dbirth, payloads-name-requirement
        assert set(message.metrics) <= births[message.device]
        if kind == "DDEATH":
            del births[message.device]
        times = [m.timestamp for m in metrics if not m.is_historical]
        assert times == sorted(times)  # operational-behavior-data-publish-nbirth-order, and -dbirth-order
        for metric in metrics:
            # payloads-name-birth-data-requirement, payloads-metric-timestamp-in-UTC
            assert abs(metric.timestamp / 1000 - time.time()) < 3000
            # topics-*birth-metrics, operational-behavior-data-publish-nbirth-values, and -dbirth-values
            assert metric.is_null != bool(metric.WhichOneof("value"))
            # payloads-propertyset-keys-array-size, and -values-array-size
            for key, value in zip(metric.properties.keys, metric.properties.values, strict=True):
                # payloads-metric-propertyvalue-type-req, payloads-propertyset-quality-value-type, and -value
                assert (value.type, value.int_value) in ([(3, 0), (3, 192)] if key == "Quality" else [(12, 0)])
        before = kind


def temperatures(heard, historical):
    metrics = [m for h in heard if h[:2] == ("DDATA", "t") for m in h.payload.metrics if m.name == "Temperature"]
    return [metric for metric in metrics if metric.is_historical == historical]


def test_births_data_rebirth_reload_and_death(start):
    plant, client, heard, wait = start()
    wait("DBIRTH", 2)
    plant.run(700)
    wait("DDATA", 130)
    births = {h.device: h.metrics for h in heard[:3]}
    assert {"Temperature", "Sigma", "Status", "Probes/p1/Temperature"} <= set(births["t"])
    assert "Analysers/p53/pH" in births["u"]
    assert temperatures(heard, False)[-1].double_value == pytest.approx(42, abs=0.2)  # topics-ddata-payload
    command = Payload()
    command.metrics.add(name="Node Control/Rebirth", datatype=11, boolean_value=True)
    for payload in (b"\xff junk", command.SerializeToString()):
        client.publish("spBv1.0/mill/NCMD/bench", payload)
    wait("DBIRTH", 4)
    del plant.content["tanks"]["u"]
    plant.reload()
    wait("DBIRTH", 5)
    assert [h[:2] for h in heard if "DATA" not in h.kind][-3:] == [("DDEATH", "u"), ("NBIRTH", ""), ("DBIRTH", "t")]
    plant.bench.stop_gateway()
    wait("NDEATH")
    plant.bench.start_gateway()
    wait("NBIRTH", 4)
    # operational-behavior-data-commands-rebirth-action-3
    assert [h.metrics["bdSeq"].long_value for h in heard if h.kind == "NBIRTH"] == [0, 0, 0, 1]
    check_session(heard)


def test_a_backlog_is_historical_and_a_tank_that_falls_silent_is_null_and_dies_until_it_returns(start, until):
    plant, _, heard, wait = start()
    wait("DBIRTH", 2)
    plant.run(20)
    gateway = plant.bench.gateway
    gateway.part(Sparkplug).connection._link.client.socket().shutdown(socket.SHUT_RDWR)
    gateway.step(0)
    gateway.part(Sparkplug).connection._retry_at += 100
    wait("NDEATH")
    plant.run(110)
    wait("NBIRTH", 2)
    until(lambda: gateway.step(0.01) or len({metric.timestamp for metric in temperatures(heard, True)}) >= 22)
    plant.boards["t/p1"].power_off()
    plant.run(30)
    wait("DDEATH")  # operational-behavior-device-ddeath
    stale = temperatures(heard, False)[-1]
    assert stale.is_null and (stale.properties.keys[0], stale.properties.values[0].int_value) == ("Quality", 0)
    plant.bench.power_on("t/p1")
    plant.run(30)
    until(lambda: gateway.step(0.01) or not temperatures(heard, False)[-1].is_null)
    check_session(heard)


def test_it_waits_for_the_primary_host_and_then_sends_what_that_has_missed(start, until):
    plant, client, heard, wait = start(primary_host="scada")
    gateway = plant.bench.gateway

    def say(online, timestamp, host="scada"):
        state = json.dumps({"online": online, "timestamp": timestamp})
        client.publish(f"spBv1.0/STATE/{host}", state, 1, retain=True).wait_for_publish()

    def waiting():
        return "spBv1.0/STATE/scada" in gateway.report()["troubles"].get("Sparkplug", "")

    until(lambda: gateway.step(0.01) or (waiting() and gateway.part(Sparkplug).connection.subscribed))
    # message-flow-edge-node-birth-publish-phid-wait, -wait-id and -wait-online,
    # operational-behavior-edge-node-birth-sequence-wait
    say(True, 50, "other"), say(False, 50), say("true", 50), say(True, None)
    plant.run(20)
    assert not heard
    say(True, 100)
    wait("DBIRTH", 2)
    say(False, 99)  # operational-behavior-edge-node-termination-host-offline-timestamp
    plant.run(20)
    assert not waiting() and "NDEATH" not in [h.kind for h in heard]
    # message-flow-edge-node-birth-publish-phid-offline, operational-behavior-edge-node-termination-host-offline,
    # operational-behavior-edge-node-termination-host-offline-reconnect
    say(False, 100)
    wait("NDEATH")
    say(True, 99)  # message-flow-edge-node-birth-publish-phid-wait-timestamp
    plant.run(50)
    until(lambda: gateway.step(0.01) or waiting())
    assert heard[-1].kind == "NDEATH"
    say(True, 200)
    wait("NBIRTH", 2)
    figures = {figure["time"] for figure in plant.heard("tanks/t") if figure["celsius"]}
    until(lambda: gateway.step(0.01) or len({m.timestamp for m in temperatures(heard, True)}) >= len(figures) > 15)
    check_session(heard)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_goes_over_the_wire_besides_the_payloads(tmp_path, modules, stack, until, protocol):
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    server.setblocking(False)
    content = {
        "site": {"name": "s", "period": 0.5},
        "mqtt": {"url": f"mqtt://127.0.0.1:{server.getsockname()[1]}", "protocol": protocol},
        "sparkplug": {"group": "mill"},
        "tanks": {"t": {"analysers": {"a": p53(modules.url)}}},
    }
    gateway = stack.enter_context(closing(Gateway(write_site(tmp_path, content), tmp_path / "state")))
    modern, node = protocol == "5", gateway.part(Sparkplug)

    def when_ready(call):
        def attempt():
            node.step(gateway.clock.now())
            with suppress(BlockingIOError):
                return call()

        return until(attempt)

    def packets_of(link):
        link.setblocking(False)
        stream = bytearray()
        while True:
            stream += when_ready(lambda: link.recv(4096))
            yield from packets.take_packets(stream)

    for bd_seq, code in enumerate([0x88 if modern else 3, 0]):
        link = stack.enter_context(when_ready(server.accept)[0])
        connect = next(sent := packets_of(link)).body
        # principles-persistence-clean-session-311 and -50, payloads-ndeath-will-message, and its -qos and -retain,
        # message-flow-edge-node-birth-publish-will-message, and its -qos and -will-retained
        assert connect[7] == 0b00001110 and (not modern or connect[10] == 0)  # no session expiry
        # message-flow-edge-node-birth-publish-will-message-topic, -payload and -payload-bdSeq,
        # topics-nbirth-bdseq-increment
        (metric,) = Payload.FromString(connect.partition(b"spBv1.0/mill/NDEATH/s")[2][2:]).metrics
        assert (metric.name, metric.datatype, metric.long_value) == ("bdSeq", 4, bd_seq)
        link.sendall(packets.short_packet(packets.CONNACK, bytes((0, code)) + b"\0" * modern))
    subscribe = next(sent)
    assert subscribe.body.endswith(b"spBv1.0/mill/NCMD/s\1")  # message-flow-edge-node-ncmd-subscribe
    link.sendall(packets.short_packet(packets.SUBACK, subscribe.body[:2] + b"\0" * modern + b"\1"))
    birth = Payload.FromString(packets.read_publish(next(sent), modern).payload)
    # topics-nbirth-bdseq-matching, payloads-nbirth-bdseq-repeat, message-flow-edge-node-birth-publish-connect
    assert {metric.name: metric.long_value for metric in birth.metrics}["bdSeq"] == 1
    link.shutdown(socket.SHUT_WR)
    node.close()
    death, disconnect = next(pair for pair in pairwise(sent) if pair[1].kind == packets.DISCONNECT)
    # operational-behavior-edge-node-intentional-disconnect-ndeath,
    # payloads-ndeath-will-message-publisher-disconnect-mqtt311 and -mqtt50
    assert packets.read_publish(death, modern).topic == "spBv1.0/mill/NDEATH/s" and disconnect.body == b"\4" * modern

"""Live topics, and each way in which a broker can refuse, against a real Mosquitto."""

import json
import re
import select
import signal
import socket
import socketserver
import sqlite3
import subprocess
import threading
from contextlib import closing, suppress
from functools import partial

import jinja2
import pytest

from tankfuse_gateway.outputs.mqtt.discovery import discovery_messages
from tankfuse_gateway.outputs.mqtt.publisher import Publisher
from tankfuse_gateway.outputs.sparkplug.node import Sparkplug
from tankfuse_gateway.outputs.web.app import create_app
from tankfuse_gateway.service import Gateway
from tankfuse_gateway.store import outbox
from tankfuse_hil.bench.brokers import Mosquitto, Nats
from tankfuse_hil.bench.site import p53, write_site
from tankfuse_hil.subscriber import Subscriber
from tankfuse_host.broker import new_client
from tankfuse_host.site.load import load_site


def retained(broker):
    command = broker.sub_command("-t", "#", "--retained-only", "-W", "1", "-F", "%t\t%p")
    return dict(
        line.split("\t") for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    )


def settle(gateway, until):
    until(lambda: gateway.step(0.01) or (gateway.part(Publisher).connection.online and gateway.part(Publisher).idle()))


def test_after_an_outage_alarms_and_live_figures_go_before_the_backlog(make_plant, broker, stack, until):
    plant = make_plant(1, edit=lambda content: content["tanks"]["t"].update(alarm={"high": 45})).start()
    plant.run(20)
    plant.heard("")
    broker.close()
    plant.run(1000)
    plant.celsius = 50
    plant.run(60)
    gateway = plant.bench.gateway
    gateway.store.flush()
    assert gateway.report()["catching_up"]
    until(lambda: gateway.step(0.01) or not gateway.part(Publisher).connection.connector.busy)
    broker.start()
    subscriber = stack.enter_context(closing(Subscriber(plant.site)))
    plant.run(5)
    settle(gateway, until)
    until(lambda: subscriber.seqs.get("tanks/t") == gateway.journal.latest["tanks/t"][1]["seq"])
    topics = [topic for topic, _ in subscriber.messages]
    first = topics.index("now/plant")
    assert set(topics[:first]) == {"alarms/broker", "alarms/t/high"} and topics[first + 1] == "now/tanks/t"
    live = subscriber.messages[first + 1][1]
    assert (live["celsius"], live["probes"]["p1"]["celsius"]) == pytest.approx((50, 50), abs=0.2)
    seqs = [payload["seq"] for topic, payload in subscriber.messages if topic == "tanks/t"]
    assert seqs == list(range(seqs[0], seqs[-1] + 1)) and len(seqs) > 200
    plant.run(5)
    assert not gateway.report()["catching_up"]


def test_a_late_or_test_figure_is_never_live(make_plant, broker, until):
    plant = make_plant(1).start()
    plant.run(20)
    gateway, now = plant.bench.gateway, plant.bench.now()
    for mark, celsius in (("late", pytest.approx(42, abs=0.2)), ("test", None)):
        gateway.journal.emit("tanks/t", now, {"celsius": 99.0, "sigma": 0.1, "status": "ok", mark: True})
        settle(gateway, until)
        assert json.loads(retained(broker)["tankfuse/bench/now/tanks/t"])["celsius"] == celsius


def test_home_assistant_reads_the_live_topics_and_what_leaves_the_site_is_withdrawn(make_plant, modules, broker, until):
    def edit(content):
        content["tanks"]["u"] = {"alarm": {"high": 0}, "analysers": {'x"}} {{7': p53(modules.url)}}

    plant = make_plant(2, edit=edit).start()
    plant.run(40)
    settle(plant.bench.gateway, until)
    before = retained(broker)
    configs = [json.loads(payload) for topic, payload in before.items() if topic.startswith("homeassistant/")]
    shown = [
        jinja2.Template(c["value_template"]).render(value_json=json.loads(before[c["state_topic"]])) for c in configs
    ]
    assert sorted(map(float, shown)) == pytest.approx([1.6, *[42] * 6], abs=0.2)
    assert json.loads(before["tankfuse/bench/alarms/u/high"])["active"]
    plant.bench.stop_gateway()
    assert json.loads(retained(broker)["tankfuse/bench/now/plant"])["celsius"] is None
    plant.bench.start_gateway()
    del plant.content["tanks"]["u"], plant.content["tanks"]["t"]["probes"]["p2"]
    plant.reload()
    settle(plant.bench.gateway, until)
    after = retained(broker)
    assert not [topic for topic in after if "/u" in topic or "p2" in topic or "_u_" in topic]
    assert len([topic for topic in after if topic.startswith("homeassistant/")]) == 3
    assert not plant.last("alarms/u/high")["active"]


@pytest.fixture
def beside(tmp_path, need, stack, modules):
    """A gateway on the real clock, beside a broker with these settings."""
    need("mosquitto")

    def start(settings, broker=None, state="state", **more):
        broker = broker or stack.enter_context(closing(Mosquitto(tmp_path, "allow_anonymous true\n" + settings)))
        content = {"site": {"name": "s", "period": 0.5}, "mqtt": {"url": f"mqtt://{broker.address}"}}
        content |= {"store": {"flush": 0.1}, "tanks": {"t": {"analysers": {"a": p53(modules.url)}}}}
        content["tanks"] |= more.pop("tanks", {})
        site = write_site(tmp_path, content | more)
        subscriber = stack.enter_context(closing(Subscriber(site)))
        return broker, subscriber, stack.enter_context(closing(Gateway(site, tmp_path / state)))

    return start


@pytest.mark.parametrize("hangs_up", [False, True])
@pytest.mark.parametrize("denied", ["homeassistant/", "tankfuse/s/tanks/t/analysers/"])
def test_topics_that_the_acl_denies_are_named_and_the_rest_flow(
    tmp_path, beside, until, caplog, tankfuse, hangs_up, denied
):
    (tmp_path / "acl").write_text(f"topic deny {denied}#\ntopic readwrite #\n")
    _, subscriber, gateway = beside(f"acl_file {tmp_path / 'acl'}\nmax_queued_messages {0 if hangs_up else 1000}")
    if denied == "homeassistant/":
        assert "denies homeassistant/" in tankfuse("doctor", "site.toml", "--state", "none", status=1).stdout
    until(lambda: gateway.step(0.05) or subscriber.seqs.get("tanks/t", 0) > 5)
    assert {payload["seq"] for topic, payload in subscriber.messages if topic == "tanks/t"} >= {1, 2, 3, 4, 5, 6}
    named = [payload for topic, payload in subscriber.messages if topic == "gateway"][-1]["denied"]
    assert named and all(topic.startswith(denied) for topic in named) and f"it denies {denied}" in caplog.text
    if denied != "homeassistant/":
        assert gateway.report()["dropped"] and "the broker denies messages" in gateway.report()["store"]


def test_a_topic_that_costs_the_connection_is_kept_and_delivered_once_the_acl_is_put_right(tmp_path, beside, until):
    (acl := tmp_path / "acl").write_text("topic deny tankfuse/s/tanks/t/analysers/#\ntopic readwrite #\n")
    broker, subscriber, gateway = beside(f"acl_file {acl}")
    until(lambda: gateway.step(0.05) or subscriber.seqs.get("tanks/t", 0) > 2)
    acl.write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    until(lambda: gateway.step(0.05) or (subscriber.seqs.get("tanks/t/analysers/a") and not gateway.store.behind))
    seqs = [payload["seq"] for topic, payload in subscriber.messages if topic == "tanks/t/analysers/a"]
    assert seqs[0] - 1 == gateway.report()["dropped"] <= 2 and not gateway.report()["denied"]


@pytest.mark.parametrize("make", ["pattern ACL", "QoS 0", "NATS"])
def test_every_connection_works_with(make, tmp_path, beside, need, stack, until):
    (tmp_path / "acl").write_text("pattern readwrite #\npattern readwrite own/%c/#\n")
    broker = stack.enter_context(closing(Nats(tmp_path))) if make == "NATS" and need("nats-server") else None
    settings = f"acl_file {tmp_path / 'acl'}" if make == "pattern ACL" else "max_qos 0"
    tanks = {"u": {"probes": {"p": {"topic": "shed/p"}}}, "far": {"remote": "tankfuse/north/plant"}}
    sparkplug = {} if broker else {"sparkplug": {"group": "mill"}}  # NATS 2.9 allows no dot in a topic
    broker, subscriber, gateway = beside(settings, broker, tanks=tanks, **sparkplug)
    births, host = [], new_client(gateway.site.mqtt)
    host.on_message = lambda _c, _d, message: births.append(message.topic)
    host.connect("127.0.0.1", broker.port)
    host.subscribe("+/mill/DBIRTH/#")
    host.loop(1), host.loop(1)

    def figures():
        remote = {"time": gateway.journal.stamp(gateway.clock.now()), "celsius": 50, "sigma": 0.1, "status": "ok"}
        host.publish("shed/p", "30.0"), host.publish("tankfuse/north/plant", json.dumps(remote))
        host.loop(0.05), gateway.step(0.05)
        latest = {topic: payload.get("celsius") for topic, payload in list(subscriber.messages)}
        return [round(latest.get(f"tanks/{tank}") or 0) for tank in ("t", "u", "far")]

    until(lambda: figures() == [42, 30, 50] and len(births) >= 3 * len(sparkplug))
    until(lambda: gateway.step(0.05) or not gateway.report()["backlog"])
    assert gateway.report()["troubles"] == {} and gateway.report()["dropped"] == 0


def test_a_refused_connection_for_probes_counts_everywhere(tmp_path, beside, until, spawn, stack):
    broker, subscriber, gateway = beside("max_connections 4")
    until(lambda: gateway.step(0.05) or subscriber.seqs.get("tanks/t"))
    health = create_app(gateway.outputs).test_client()
    assert health.get("/healthz").json["status"] == "ok"
    for _ in range(4):
        stack.enter_context(socket.create_connection(("127.0.0.1", broker.port)))
    with (tmp_path / "site.toml").open("a") as file:
        file.write('[tanks.u.probes.p]\ntopic = "shed/p"\n')
    gateway.reload(load_site(tmp_path / "site.toml"))
    doctor = spawn("doctor", "site.toml", "--state", "state")
    until(lambda: gateway.step(0.05) or doctor.poll() is not None)
    assert doctor.returncode == 1 and re.search("FAIL  broker .*, for probes", doctor.log.read_text())
    assert health.get("/healthz").json["status"] == "degraded"

    def announced():
        report = [payload for topic, payload in list(subscriber.messages) if topic == "gateway"][-1]
        return report["broker"], list(report["troubles"])

    until(lambda: gateway.step(0.05) or announced() == (None, [f"broker {broker.address}, for probes"]))


def test_births_over_the_brokers_maximum_packet_size_are_named_and_the_rest_flow(beside, until):
    _, subscriber, gateway = beside("max_packet_size 400", sparkplug={"group": "mill"})
    until(lambda: gateway.step(0.05) or subscriber.seqs.get("tanks/t", 0) > 2)
    assert "DBIRTH/s/t cannot be sent; raise the broker's maximum" in gateway.report()["troubles"]["Sparkplug"]
    assert gateway.part(Sparkplug).connection.opened == gateway.part(Publisher).connection.opened == 1


def test_live_figures_and_reloads_go_on_while_the_disk_does_not_answer(beside, until, monkeypatch, stack):
    class StuckDisk(sqlite3.Connection):
        def execute(self, *arguments):
            moving.wait()
            return super().execute(*arguments)

    def live():
        return [
            payload for topic, payload in list(subscriber.messages) if topic == "now/tanks/t" and payload["celsius"]
        ]

    (moving := threading.Event()).set()
    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=StuckDisk))
    monkeypatch.setattr(outbox, "STALL_SECONDS", 0.5)
    _, subscriber, gateway = beside("")
    stack.callback(moving.set)
    moving.clear()  # from the first write, which has the roll-ups
    until(lambda: gateway.step(0.05) or live())
    gateway.reload(gateway.site)
    until(lambda: gateway.step(0.05) or (len(live()) > 3 and "does not answer" in (gateway.report()["store"] or "")))
    assert "tanks/t" not in subscriber.seqs
    moving.set()
    until(lambda: gateway.step(0.05) or subscriber.seqs.get("tanks/t", 0) > 3)
    assert next(payload["seq"] for topic, payload in subscriber.messages if topic == "tanks/t") == 1


def test_a_broker_that_refuses_retained_messages_is_named_and_published_to(beside, until, caplog, tankfuse):
    _, subscriber, gateway = beside("retain_available false")
    assert "refuses retained" in tankfuse("doctor", "site.toml", status=1).stdout
    until(lambda: gateway.step(0.05) or subscriber.seqs.get("tanks/t", 0) > 3)
    assert "refuses retained" in caplog.text and not gateway.report()["retain"]


def test_two_gateways_with_one_name_are_told_why_they_fall_off(beside, until, caplog, tankfuse):
    broker, subscriber, first = beside("")
    until(lambda: first.step(0.05) or subscriber.seqs.get("tanks/t"))
    assert 'a gateway with the site name "s" is online' in tankfuse("doctor", "site.toml", status=1).stdout
    second = beside("", broker, "other")[2]
    until(lambda: first.step(0.01) or second.step(0.01) or "another gateway has the site name" in caplog.text)
    assert "another gateway" in (first.report()["broker"] or "") + (second.report()["broker"] or "")


def test_init_takes_a_name(tankfuse):
    tankfuse("init", "--name", 'mill "2"')
    assert 'site mill "2",' in tankfuse("check", "site.toml").stdout
    assert "cannot be a name" in tankfuse("init", "other.toml", "--name", "a/b", status=2).stderr


def test_discovery_is_sent_again_when_home_assistant_restarts(beside, until, stack):
    _, _, gateway = beside("")
    settle(gateway, until)
    assistant, heard = new_client(gateway.outputs.site.mqtt), []
    assistant.on_message = lambda _client, _data, message: heard.append((message.topic, message.retain))
    assistant.connect("127.0.0.1", gateway.outputs.site.mqtt.port)
    assistant.subscribe("homeassistant/sensor/#")
    assistant.loop_start()
    stack.callback(assistant.disconnect)
    assistant.publish("homeassistant/status", "online")
    sensors = {topic for topic, _ in discovery_messages(gateway.outputs.site)}
    until(lambda: gateway.step(0.02) or {topic for topic, retained in list(heard) if not retained} == sensors)


@pytest.mark.parametrize("answer", ["refuses", "ignores", "hangs up"])
def test_a_broker_that_will_not_have_home_assistants_topic_read_is_no_trouble(
    tmp_path, broker, modules, stack, until, caplog, answer
):
    class Screen(socketserver.BaseRequestHandler):
        """It stands before the broker, and passes on all but a SUBSCRIBE."""

        def handle(self):
            with socket.create_connection(("127.0.0.1", broker.port)) as behind, suppress(OSError):
                while data := (ready := select.select([self.request, behind], [], [])[0][0]).recv(1 << 16):
                    if ready is self.request and data[0] == 0x82:
                        asked.append(data)
                        if answer == "hangs up":
                            return
                        self.request.sendall(b"\x90\4" + data[2:4] + b"\0\x87" if answer == "refuses" else b"")
                        data = data[2 + data[1] :]
                    (behind if ready is self.request else self.request).sendall(data)

    asked, screen = [], stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Screen))
    screen.daemon_threads = True
    threading.Thread(target=screen.serve_forever, args=(0.02,), daemon=True).start()
    stack.callback(screen.shutdown)
    content = {"site": {"name": "s", "period": 0.5}, "mqtt": {"url": f"mqtt://127.0.0.1:{screen.server_address[1]}"}}
    site = write_site(tmp_path, content | {"tanks": {"t": {"analysers": {"a": p53(modules.url)}}}})
    gateway = stack.enter_context(closing(Gateway(site, tmp_path / "state")))
    settle(gateway, until)
    assert len(asked) == 1 and b"homeassistant/status" in asked[0]
    assert not list(gateway.part(Publisher).troubles()) and "WARNING" not in caplog.text

"""`tankfuse gateway` as a process, on the real clock, against a real Mosquitto and a real Modbus server."""

import json
import os
import resource
import select
import signal
import socket
import subprocess
import threading
import time
from contextlib import closing, suppress

import paho.mqtt.client as mqtt
import pytest
import trustme

from tankfuse_gateway.store.history import History
from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.brokers import Mosquitto
from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.bench.site import p53, write_site

TANK = "tankfuse/s/tanks/t"


def content(broker, modules, **mqtt_keys):
    return {
        "site": {"name": "s", "period": 0.5},
        "mqtt": {"url": f"mqtt://{broker}", **mqtt_keys},
        "store": {"flush": 0.1},
        "tanks": {"t": {"analysers": {"p53": p53(modules.url)}}},
    }


class Listener:
    """A persistent subscriber to everything."""

    def __init__(self, port):
        self.heard, self.ready = [], threading.Event()
        self.client = client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, f"listener-{id(self)}", clean_session=False
        )
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_subscribe = lambda *_: self.ready.set()
        client.on_message = lambda _c, _d, message: self.heard.append((message.topic, message.payload.decode()))
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert self.ready.wait(30)

    def raw(self, topic):
        return [payload for name, payload in list(self.heard) if name == topic]

    def on(self, topic):
        return [json.loads(payload) for payload in self.raw(topic)]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Link(threading.Thread):
    """A TCP relay. Frozen, it swallows everything and closes nothing."""

    def __init__(self, port):
        super().__init__(daemon=True)
        self.frozen, self._port, self._running = False, port, True
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self.start()

    def run(self):
        peers = {}
        while self._running:
            for sock in select.select([self._server, *peers], [], [], 0.05)[0]:
                with suppress(OSError, KeyError):
                    if sock is self._server:
                        near = sock.accept()[0]
                        far = socket.create_connection(("127.0.0.1", self._port))
                        peers |= {near: far, far: near}
                        continue
                    data = b""
                    with suppress(OSError):
                        data = sock.recv(65536)
                    if not data:
                        peers.pop(other := peers.pop(sock)).close()
                        other.close()
                    elif not self.frozen:
                        peers[sock].sendall(data)

    def close(self):
        self._running = False
        self.join()
        self._server.close()


@pytest.fixture
def listener(broker, stack):
    return stack.enter_context(closing(Listener(broker.port)))


@pytest.fixture
def start(tmp_path, spawn):
    def run(site=None, **options):
        if site:
            write_site(tmp_path, site)
        return spawn("gateway", "site.toml", "--state", "state", **options)

    return run


def test_every_seq_arrives_through_a_dead_broker_a_frozen_link_and_kill_9(tmp_path, need, modules, stack, start, until):
    need("mosquitto")
    saving = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/\nautosave_interval 1"
    broker = stack.enter_context(closing(Mosquitto(tmp_path, saving)))
    listener, link = (
        stack.enter_context(closing(Listener(broker.port))),
        stack.enter_context(closing(Link(broker.port))),
    )
    gateway = start(content(link.address, modules, keepalive=2))

    def more(count=6):
        goal = max([m["seq"] for m in listener.on(TANK)], default=0) + count
        until(lambda: any(m["seq"] >= goal for m in listener.on(TANK)))

    more()
    link.frozen = True
    until(lambda: "retrying" in gateway.log.read_text(), seconds=30)  # noticed by the keep-alive
    link.frozen = False
    more(12)
    until((tmp_path / "mosquitto.db").exists)
    broker.close()
    time.sleep(2)
    gateway.kill()
    gateway.wait()
    gateway = start()
    until(lambda: "retrying" in gateway.log.read_text())
    time.sleep(2)
    listener.heard.append(("restart", ""))
    broker.start()
    more(14)
    gateway.terminate()
    assert gateway.wait(20) == 0
    until(lambda: listener.raw("tankfuse/s/status")[-1] == "offline")

    with closing(History(tmp_path / "state")) as history:
        for topic in history.topics:
            stored = [payload for _, payload in history.messages([topic])]
            firsts = list({m["seq"]: m for m in listener.on("tankfuse/s/" + topic)}.values())
            assert firsts == stored and [m["seq"] for m in stored] == list(range(1, len(stored) + 1))
    since = listener.heard[listener.heard.index(("restart", "")) :]
    assert ("tankfuse/s/status", "online") in since and any(topic.startswith("homeassistant/") for topic, _ in since)


def test_last_will_and_discovery(broker, modules, listener, start, until):
    gateway = start(content(broker.address, modules))
    until(lambda: listener.on(TANK))
    configs = [json.loads(payload) for topic, payload in listener.heard if topic.startswith("homeassistant/sensor/")]
    assert len({c["unique_id"] for c in configs}) == 4 and {c["availability_topic"] for c in configs} == {
        "tankfuse/s/status"
    }
    assert {
        "state_topic": "tankfuse/s/now/tanks/t",
        "unit_of_measurement": "°C",
        "value_template": "{{ value_json.celsius }}",
    }.items() <= configs[1].items()
    gateway.kill()
    until(lambda: listener.raw("tankfuse/s/status") == ["online", "offline"])


def test_sighup_reloads_a_good_site_and_keeps_the_old_over_a_bad_one(tmp_path, broker, modules, listener, start, until):
    site = content(broker.address, modules)
    gateway = start(site)
    until(lambda: listener.on(TANK))
    (tmp_path / "site.toml").write_text("[site]\nnmae = 1")
    gateway.send_signal(signal.SIGHUP)
    until(lambda: "keeping the old" in gateway.log.read_text())
    count = len(listener.on(TANK))
    until(lambda: len(listener.on(TANK)) > count + 1)
    site["tanks"]["u"] = {"analysers": {"p53": p53(modules.url, unit=2)}}
    write_site(tmp_path, site)
    gateway.send_signal(signal.SIGHUP)
    until(lambda: any(m["status"] == "ok" for m in listener.on("tankfuse/s/tanks/u")))
    assert "offline" not in listener.raw("tankfuse/s/status")


def test_the_reload_command_fails_with_the_cause(tmp_path, broker, modules, listener, start, until, tankfuse):
    site = content(broker.address, modules)
    start(site)
    until(lambda: listener.on(TANK))
    (tmp_path / "site.toml").write_text("[site]\nnmae = 1")
    assert 'did you mean "name"? (line 2)' in tankfuse("reload", "--state", "state", status=2).stderr
    write_site(tmp_path, site | {"store": {"flush": 0.2}})
    assert "flush from 0.1 to 0.2" in tankfuse("reload", "--state", "state").stdout
    assert "no gateway" in tankfuse("reload", "--state", ".", status=1).stderr


def test_systemd_is_told_ready_and_its_watchdog_is_fed_only_while_the_loop_runs(tmp_path, broker, modules, start):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(30)
        environment = os.environ | {
            "NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode(),
            "WATCHDOG_USEC": "400000",
        }
        (password := tmp_path / "password").write_text("secret")
        gateway = start(content(broker.address, modules, username="gw", password_file="password"), env=environment)
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        password.unlink()
        os.mkfifo(password)
        gateway.send_signal(signal.SIGHUP)  # the loop now blocks on opening that
        systemd.settimeout(2)
        with pytest.raises(TimeoutError):
            for _ in range(200):
                systemd.recv(99)
        pipe = password.rename(tmp_path / "pipe")
        password.write_text("secret")
        os.close(os.open(pipe, os.O_WRONLY))
        systemd.settimeout(30)
        gateway.terminate()
        while (state := systemd.recv(99)) == b"WATCHDOG=1":
            pass
        assert (state, gateway.wait(20)) == (b"STOPPING=1", 0)


def test_an_absent_port_and_broker_are_each_reported_once_and_retried(tmp_path, broker, modules, start, until):
    broker.close()
    gateway = start(content(broker.address, modules) | {"radio": {"port": str(tmp_path / "absent")}})
    until(lambda: "connection refused" in gateway.log.read_text())
    time.sleep(3.5)
    broker.start()
    until(lambda: "working again" in gateway.log.read_text())
    assert [gateway.log.read_text().count(words) for words in ("no such port", "connection refused")] == [1, 1]


@pytest.mark.parametrize("line", ["tcp", "rtu"])
def test_a_dead_unit_holds_up_no_other_and_is_taken_back(tmp_path, broker, listener, stack, start, until, line):
    modules = stack.enter_context(closing(InputModules((1, 2, 3, 4), tmp_path / "rs485" if line == "rtu" else None)))
    site = content(broker.address, modules)
    site["tanks"] = {name: {"analysers": {"a": p53(modules.url, unit)}} for unit, name in enumerate("abct", 1)}
    for unit in modules.registers:
        modules.set_p53(unit, 40 + unit)
    modules.dead = {1, 2, 3}
    start(site)
    until(lambda: listener.on("tankfuse/s/alarms/c/analysers/a/silent"))
    modules.recording = True
    until(lambda: len(modules.asked) >= 20)
    assert modules.asked[:20].count(4) >= 15  # taking plain turns, it would get 5
    assert {round(m["celsius"]) for m in listener.on("tankfuse/s/tanks/t/analysers/a")[-10:]} == {44}
    assert listener.on("tankfuse/s/tanks/a")[-1]["celsius"] is None
    modules.dead = set()
    until(lambda: all(listener.on(f"tankfuse/s/tanks/{name}")[-1]["status"] == "ok" for name in "abc"))


def test_a_full_disk_stops_nothing_but_the_history_and_says_so(tmp_path, broker, modules, listener, start, until):
    gateway = start(content(broker.address, modules))
    until(lambda: listener.on(TANK))
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (2048, resource.RLIM_INFINITY))
    alarm = until(lambda: listener.on("tankfuse/s/alarms/store"))[0]
    assert alarm["active"] and "history is being dropped" in alarm["message"]
    count = len(listener.on(TANK))
    until(lambda: len(listener.on(TANK)) > count + 4)
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    until(lambda: not listener.on("tankfuse/s/alarms/store")[-1]["active"])
    heard = [m["seq"] for m in listener.on(TANK)]
    with closing(History(tmp_path / "state")) as history:
        assert (
            heard
            == list(range(1, len(heard) + 1))
            == [m["seq"] for _, m in history.messages(["tanks/t"])][: len(heard)]
        )


def test_tls_is_verified_and_takes_a_password_and_a_client_certificate(
    tmp_path, need, modules, stack, start, until, tankfuse
):
    ca = trustme.CA()
    ca.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, subject in (("server", "127.0.0.1"), ("client", "gateway.example")):
        ca.issue_cert(subject).private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    subprocess.run([need("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "gw", "s3cret word"], check=True)
    files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.pem", "password_file": "users"}
    settings = "".join(f"{key} {tmp_path / name}\n" for key, name in files.items()) + "require_certificate true"
    broker = stack.enter_context(closing(Mosquitto(tmp_path, settings)))
    site = content(broker.address, modules, username="gw", password_file="password", cert_file="client.pem")
    site["mqtt"]["url"] = f"mqtts://{broker.address}"
    write_site(tmp_path, site)
    assert "password: cannot read it" in tankfuse("gateway", "site.toml", status=2).stderr
    (tmp_path / "password").write_text("wrong\n")
    gateway = start()
    until(lambda: "certificate is not trusted" in gateway.log.read_text())
    gateway.kill()
    gateway.wait()
    site["mqtt"]["ca_file"] = "ca.pem"
    gateway = start(site)
    until(lambda: "it refuses us" in gateway.log.read_text())
    (tmp_path / "password").write_text("s3cret word\r\n")
    secure = ["--cafile", "ca.pem", "--cert", "client.pem", "--key", "client.pem", "-u", "gw", "-P", "s3cret word"]
    need("mosquitto_sub")
    command = broker.sub_command(*secure, "-t", TANK, "-C", "1", "-W", "60")
    assert json.loads(subprocess.check_output(command, cwd=tmp_path))["celsius"] == pytest.approx(42, abs=0.05)
    assert "s3cret" not in gateway.log.read_text()


def test_gateways_stack_and_a_remote_tank_goes_stale_with_its_source(
    tmp_path, broker, modules, listener, start, spawn, until
):
    lower = start(content(broker.address, modules))
    (tmp_path / "upper").mkdir()
    upper = content(broker.address, modules) | {
        "site": {"name": "all", "period": 0.5},
        "tanks": {"far": {"remote": TANK}},
    }
    write_site(tmp_path / "upper", upper | {"web": {"listen": f"127.0.0.1:{free_port()}"}})
    spawn("gateway", "upper/site.toml", "--state", "upper")
    until(
        lambda: any(
            m["celsius"] == pytest.approx(42, abs=0.05) for m in listener.on("tankfuse/all/plant") if m["celsius"]
        )
    )
    lower.kill()
    listener.client.publish(TANK, b'{"time":"2026-01-15T00:00:00Z","status":"ok","celsius":NaN,"sigma":1}')
    until(lambda: listener.on("tankfuse/all/tanks/far")[-1]["status"] == "stale")

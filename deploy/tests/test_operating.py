"""The command line's controls, against a real gateway and broker."""

import csv
import json
import signal
import time

import paho.mqtt.publish
import pytest

TASMOTA = {"DS18B20-1": {"Id": "0A", "Temperature": 20.0}, "DS18B20-2": {"Id": "0B", "Temperature": 50.0}}


@pytest.fixture
def site(tmp_path, broker):
    (path := tmp_path / "site.toml").write_text(
        f"[site]\nname = 's'\nperiod = 0.5\n[mqtt]\nurl = 'mqtt://{broker.address}'\n[store]\nflush = 0.05\n"
        "[tanks.t]\nalarm = { high = 44 }\nprobes.p = { topic = 'tele/SENSOR', field = 'DS18B20-2.Temperature' }\n"
    )
    return path


def test_doctor_gives_the_line_for_each_sensor_and_waits_for_slow_ones(tankfuse, site, broker):
    paho.mqtt.publish.single("tele/SENSOR", json.dumps(TASMOTA), 1, True, "127.0.0.1", broker.port)
    site.write_text(site.read_text() + "probes.slow.topic = 'slow'\n")
    said = tankfuse("doctor", site, "--state", "none").stdout
    assert "wait  probe t/slow" in said and "1 not heard from yet" in said
    line = next(line.strip() for line in said.splitlines() if "# gives 20.0" in line)
    site.write_text(f"{site.read_text()}probes.{line}\n")
    said = tankfuse("doctor", site, "--state", "none", "--listen", "1s", status=1).stdout
    assert "FAIL  probe t/slow" in said and "probe t/p1 (tele/SENSOR): 20.00 °C" in said


def test_check_names_a_setpoint_outside_the_limits(tankfuse, site):
    site.write_text(site.read_text() + "setpoint = 45\n")
    assert "setpoint of 45 °C is not within" in tankfuse("check", site).stderr


def test_the_log_keeps_who_and_why_and_a_backup_keeps_maintenance(
    tankfuse, site, broker, spawn, until, tmp_path, monkeypatch
):
    def run(command, *options):
        return tankfuse(command, site, "--state", "state", *options).stdout

    def say(payload):
        paho.mqtt.publish.single("tele/SENSOR", json.dumps(payload), 1, False, "127.0.0.1", broker.port)

    monkeypatch.setenv("SUDO_USER", "shift")
    gateway, good = spawn("gateway", site, "--state", "state"), site.read_text()
    until(lambda: say(TASMOTA) or "alarm: t:" in gateway.log.read_text())
    site.write_text(good.replace("= 44", "= 'hot'"))
    gateway.send_signal(signal.SIGHUP)
    assert "reload: high" in until(lambda: "keeping the old" in gateway.log.read_text() and run("alarms"))
    run("alarms", "--shelve", "t/high", "--for", "1h", "--note", "=1+1, cleaning")
    site.write_text(good.replace("= 44", "= 45"))
    gateway.send_signal(signal.SIGHUP)
    until(lambda: "reloaded" in gateway.log.read_text())
    gateway.terminate()
    gateway.wait()

    gateway = spawn("gateway", site, "--state", "state")
    until(lambda: say({"DS18B20-2": {"Id": "0C", "Temperature": 42.0}}) or "`match`" in gateway.log.read_text())
    assert "t/high: urgent, shelved" in run("alarms")  # the renumbered sensor has not cleared it
    assert "forgotten" in run("maintain", "t/p", "--replaced", "--note", "new probe")
    until(lambda: say({"DS18B20-2": {"Id": "0C", "Temperature": 42.1}}) or "cleared: t: " in gateway.log.read_text())
    run("maintain", "t", "--for", "2h")
    gateway.terminate()
    gateway.wait()
    log = {row["event"]: row for row in csv.DictReader(run("alarms", "--log", "--csv").splitlines())}
    assert (log["shelved"]["by"], log["shelved"]["note"]) == ("shift", "'=1+1, cleaning")
    assert log["reloaded"]["message"] == "tanks.t.alarm.high from 44 to 45" and log["replaced"]["note"] == "new probe"

    (tmp_path / "restored").mkdir()
    tankfuse("backup", "--state", "state", "--out", "restored/tankfuse.db")
    gateway = spawn("gateway", site, "--state", "restored")
    until(lambda: "is running" in gateway.log.read_text())
    assert "t: in maintenance until" in tankfuse("maintain", site, "--state", "restored").stdout


def test_doctor_fails_a_probe_whose_value_is_old_when_it_arrives(tankfuse, site, broker, spawn, until):
    gateway = spawn("gateway", site, "--state", "state")
    until(lambda: "is running" in gateway.log.read_text())

    def says_it_is_old():
        payload = json.dumps(TASMOTA | {"last_seen": time.time() - 300})
        paho.mqtt.publish.single("tele/SENSOR", payload, 1, False, "127.0.0.1", broker.port)
        return "alarm: t: 50" in gateway.log.read_text()

    until(says_it_is_old)
    said = tankfuse("doctor", site, "--state", "state", status=1).stdout
    assert "FAIL  probe t/p (tele/SENSOR): 50.00 °C: its" in said and "check its clock" in said

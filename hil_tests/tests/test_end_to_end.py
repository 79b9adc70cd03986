import csv
import json
import os
import random
import re
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import psutil
import pytest

from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.site import share_boards
from tankfuse_hil.scenario import Scenario, simulate
from tankfuse_host.files.times import iso

ROOT = Path(__file__).parents[2]


def write_trace(path, rows=400, period=5.0):
    runs = [
        simulate(Scenario(faults, probes, period, rows), 8)
        for faults, probes in ((("steps", "loss", "jump"), 3), (("spikes",), 2))
    ]
    lines = [
        ",".join([iso(1768435200 + at * period), *(f"{v:.3f}" for run in runs for v in run.readings[at])])
        for at in range(rows)
    ]
    path.write_text("\n".join(["time,a/p1,a/p2,a/p3,b/p1,b/p2", *lines, ""]))


def column(path, source):
    return np.array(
        [row["celsius"] or "nan" for row in csv.DictReader(path.read_text().splitlines()) if row["source"] == source],
        float,
    )


def rms(a, b):
    assert len(a) == len(b) and (np.isnan(a) == np.isnan(b)).all()
    return np.sqrt(np.nanmean((a - b) ** 2))


def test_host_and_bench_agree(tankfuse, tmp_path, need):
    need("micropython")
    write_trace(tmp_path / "t.csv")
    for on in ("host", "bench"):
        assert re.search(
            r"suspect a/p\d: (offset|cold)", tankfuse("replay", "t.csv", "--out", f"{on}.csv", "--on", on).stdout
        )
    for source in ("a", "b", "plant"):
        assert rms(column(tmp_path / "host.csv", source), column(tmp_path / "bench.csv", source)) < 0.02


def test_with_no_micropython_or_mosquitto_the_bench_falls_back_and_says_so(tankfuse, tmp_path):
    write_trace(tmp_path / "t.csv", rows=60)
    hide = "import sys; from tankfuse_hil.bench import interpreter as i, brokers as b; b.find_mosquitto = lambda: None"
    hide += (
        "; i.find_spec = i.shutil.which = lambda *a, **k: None; from tankfuse_host.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", hide, "replay", "t.csv", "--out", "bench.csv", "--on", "bench"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "on CPython" in done.stderr, done.stderr
    tankfuse("replay", "t.csv", "--out", "host.csv")
    assert rms(column(tmp_path / "host.csv", "b"), column(tmp_path / "bench.csv", "b")) < 0.02


def test_a_trace_goes_through_boards_on_usb_marked_as_a_test(make_plant, tankfuse, tmp_path, until):
    def edit(content):
        content["tanks"]["t"]["probes"] |= {"p1": {"on_head": True}, "p2": {"on_head": True, "pins": {"cs": 21}}}
        content["tanks"]["u"] = {
            "head": {"radio": "0013A20042000000"},
            "probes": {f"p{n}": {"radio": f"0013A2004200000{n}"} for n in (1, 2)},
        }

    plant = make_plant(period=1, speed=1, consoles=True, edit=edit)
    plant.celsius = 20
    plant.stir()
    plant.bench.power_on()
    usb = "".join(f'"{name}" = "{board.console}"\n' for name, board in plant.boards.items() if board.converters)
    (tmp_path / "rig.toml").write_text(f'kind = "boards"\nsite = "site.toml"\n[usb]\n{usb}')
    write_trace(tmp_path / "t.csv", rows=30, period=1)
    with plant.bench.in_background():
        tankfuse("replay", "t.csv", "--out", "boards.csv", "--on", "boards")
        heard = [m for topic, m in plant.subscriber.messages if topic == "tanks/t" and m["celsius"]]
        with plant.bench.lock:
            plant.bench.state = tmp_path / "after"
            plant.bench.start_gateway()
        until(lambda: (plant.bench.gateway.plant.tanks["t"].estimate.celsius or 0) == pytest.approx(20, abs=0.3))
    tankfuse("replay", "t.csv", "--out", "host.csv")
    assert rms(column(tmp_path / "host.csv", "b"), column(tmp_path / "boards.csv", "b")) < 0.03
    assert rms(column(tmp_path / "host.csv", "a/p2"), column(tmp_path / "boards.csv", "a/p2")) < 0.03
    assert [bool(m.get("test")) for m in heard] == [m["celsius"] > 30 for m in heard] and sum(
        "test" in m for m in heard
    ) >= 30


def test_an_export_replays_to_the_same_tank_figures(make_plant, tankfuse, tmp_path):
    def edit(content):
        content["tanks"]["u"] = {"head": {"radio": "0013A20042000000"}, "probes": {"p": {"radio": "0013A20042000001"}}}

    plant = make_plant(edit=edit).start()
    plant.bench.run(2)
    plant.bench.power_on("u/head")  # out of step, so each row of the export holds one tank
    plant.mesh.loss = 0.05
    for plant.celsius, plant.errors["t/p1"], plant.converters["t/p2"].wiring in [
        (42, 0, "sound"),
        (43, 0, "open"),
        (43, 0, "sound"),
        (43, 2, "sound"),
    ]:
        plant.run(600)
    plant.bench.stop_gateway()
    tankfuse("export", "--state", "state", "--out", "raw.csv", "--raw")
    tankfuse("export", "--state", "state", "--out", "plant.csv")
    assert "suspect u" not in tankfuse("replay", "raw.csv", "--out", "again.csv", "--site", "site.toml").stdout
    published, again = (
        {
            (row["time"], row["source"]): row["celsius"]
            for row in csv.DictReader((tmp_path / name).read_text().splitlines())
        }
        for name in ("plant.csv", "again.csv")
    )
    for tank in "tu":
        pairs = np.array([(value, again[key]) for key, value in published.items() if key[1] == tank and value], float)
        assert len(pairs) > 470 and rms(*pairs.T) < 0.005


@pytest.mark.parametrize(("seed", "link"), [(0, "radio"), (1, "radio"), (2, "wifi")])
def test_in_a_fault_campaign_no_fault_passes_for_a_temperature_and_everything_recovers(
    make_plant, modules, broker, until, seed, link
):
    def edit(content):
        if link == "wifi":
            share_boards(content["tanks"]["t"], {"a": {"radio": "new"}, "b": {"radio": "new"}}, [2, 1])

    plant, rng = make_plant(modules=modules, seed=seed, edit=edit, link=link).start(), random.Random(seed)
    bench, probes, nodes = plant.bench, list(plant.converters), list(plant.boards)[1:]
    mesh = bench.access_point if link == "wifi" else plant.mesh

    def setting(target, name, value):
        normal = getattr(target, name)
        setattr(target, name, value)
        return lambda: setattr(target, name, normal)

    def power(name):
        plant.boards[name].power_off()
        return lambda: bench.power_on(name)

    def loop():
        modules.set_milliamps(1, 1, rng.choice([0, 3.5, 22]))
        return lambda: modules.set_p53(1, 42)

    def outage():
        broker.close()
        return broker.start

    def restart():
        bench.stop_gateway()
        return bench.start_gateway

    faults = [
        lambda: setting(mesh, "loss", 0.4),
        lambda: setting(mesh, "corruption", 0.3),
        lambda: setting(mesh, "delays", 0.2),
        lambda: setting(plant.converters[rng.choice(probes)], "wiring", rng.choice(["unplugged", "open", "shorted"])),
        lambda: power(rng.choice(nodes)),
        lambda: power("t/head"),
        loop,
        outage,
        restart,
        *[lambda: setting(mesh, "networks", {}), lambda: setting(mesh, "duplicates", 0.3)] * (link == "wifi"),
    ]
    plant.run(200)
    for _ in range(12):
        repairs = []
        for fault in rng.sample(faults, 3):
            repairs.append(fault())
            plant.run(rng.uniform(10, 80))
        for repair in rng.sample(repairs, 3):
            repair()
            plant.run(rng.uniform(5, 40))
    plant.run(200)
    store = bench.gateway.store
    until(lambda: bench.gateway.step(0.01) or store.delivered == store.last_id)
    figures = [
        (topic, json.loads(payload))
        for _, topic, _, payload in store.outbox(0, store.last_id)
        if '"celsius"' in payload
    ]
    assert len(figures) > 2000 and {"fault", "silent", "degraded"} <= {m["status"] for _, m in figures}
    for topic, m in figures:
        assert m["celsius"] is None if m["status"] in ("stale", "fault", "silent") else abs(m["celsius"] - 42) < 0.3, (
            topic,
            m,
        )
    assert {m["status"] for m in dict(figures).values()} == {"ok"} and dict(figures)["tanks/t"]["origin"] == "head"
    assert bench.gateway.alarms.active == {}


def test_the_demo_delivers_every_kind_of_message_to_mosquitto_sub(tankfuse, tmp_path, broker, need):
    write_trace(tmp_path / "t.csv")
    tankfuse("demo", "--trace", "t.csv", "--broker", broker.address, "--seconds", "3")
    need("mosquitto_sub")
    command = broker.sub_command("-v", "-t", "tankfuse/demo/#", "-W", "1")
    retained = dict(
        line.split(" ", 1) for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    )
    for topic in ("plant", "tanks/b", "tanks/b/probes/p1", "tanks/a/analysers/p53"):
        assert json.loads(retained["tankfuse/demo/" + topic])["celsius"] == pytest.approx(42, abs=2)
    assert retained["tankfuse/demo/status"] == "offline"


def test_the_demo_shows_a_probe_going_bad_and_ctrl_c_leaves_no_process(spawn, until):
    demo = spawn("demo")
    until(lambda: re.search(r"p2 .* offset", demo.log.read_text()), seconds=120)
    children = psutil.Process(demo.pid).children(recursive=True)
    demo.send_signal(signal.SIGINT)
    assert demo.wait(30) == 0 and len(children) == 15 and not any(child.is_running() for child in children)
    assert "dashboard: http://127.0.0.1:" in demo.log.read_text() and "Traceback" not in demo.log.read_text()


def test_a_demo_that_never_reaches_its_broker_says_so(tankfuse):
    assert (
        "connection refused"
        in tankfuse("demo", "--broker", f"127.0.0.1:{free_port()}", "--seconds", "1", status=1).stderr
    )


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--wheel", "-o", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        tmp_path / "site",
        *tmp_path.glob("*.whl"),
    ]
    subprocess.run(install, check=True, capture_output=True)
    write_trace(tmp_path / "t.csv", rows=20)
    # -S skips the .pth file that points at the checkout, while the dependencies stay on the path.
    environment = os.environ | {"PYTHONPATH": f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}"}
    for arguments in (["init"], ["replay", "t.csv", "--out", "o.csv"], ["demo", "--seconds", "1"]):
        subprocess.run(
            [sys.executable, "-S", "-m", "tankfuse_gateway", *arguments], cwd=tmp_path, env=environment, check=True
        )
    assert (
        len(column(tmp_path / "o.csv", "plant")) == 20
        and (tmp_path / "site/tankfuse_gateway/outputs/web/static/index.html").exists()
    )

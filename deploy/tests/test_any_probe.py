"""Calibration of topic and Modbus probes and of analysers, and the records that an audit asks for."""

import json
import shutil
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from datetime import date, timedelta
from pathlib import Path
from random import Random
from statistics import fmean

import numpy as np
import paho.mqtt.client as mqtt
import pytest

from tankfuse_core.probe.rtd import Curve
from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.line_fit import fit_line
from tankfuse_deploy.calibration.points import Point
from tankfuse_gateway.sources.topics import Topics
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.errors import BadInput
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Retention

WRONG = {"topic": (1.01, 0.5), "register": (0.99, -0.5), "p53": (1.008, -0.4)}  # reading = this × true + that
TOPICS = {"topic": "tanks/t/probes/topic", "register": "tanks/t/probes/register", "p53": "tanks/t/analysers/p53"}
STATE = ["--state", "state"]
TODAY = date.today()


class Existing:
    """A tank of simulated probes that the plant already has, each wrong in its own way."""

    def __init__(self, make_plant, modules, stack):
        def edit(content):
            register = {"modbus": modules.url, "unit": 2, "register": {"address": 0, "scale": 0.01}}
            content["tanks"]["t"] |= {
                "probes": {"topic": {"topic": "vat", "every": 1, "serial": "A-1"}, "register": register}
            }
            del content["tanks"]["t"]["head"], content["radio"]

        self.plant = make_plant(period=1, modules=modules, edit=edit)
        self._modules, self._chance, self._client = modules, Random(1), mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.connect(self.plant.site.mqtt.host, self.plant.site.mqtt.port)
        self._client.loop_start()
        stack.callback(self._client.disconnect)

    def stir(self):
        read = {n: g * self.plant.celsius + o + self._chance.gauss(0, 0.02) for n, (g, o) in WRONG.items()}
        self._modules.set_p53(1, read["p53"])
        self._modules.registers[2][0] = round(100 * read["register"])
        self._client.publish("vat", f"{read['topic']:.3f}", qos=1).wait_for_publish()

    def start(self):
        gateway = self.plant.bench.start_gateway()
        while gateway.part(Topics).connection.subscribed is False:
            gateway.step(0.01)

    def errors(self, celsius, rounds=25):
        """The mean of what is published over MQTT, less the truth."""
        self.plant.celsius = celsius
        for _ in range(rounds + 5):
            self.stir()
            self.plant.bench.gateway.step(0.01)
            self.plant.bench.run(1)
        heard = {name: self.plant.heard(topic)[-rounds:] for name, topic in TOPICS.items()}
        return {name: fmean(m.get("reading") or m["celsius"] for m in some) - celsius for name, some in heard.items()}

    @contextmanager
    def running(self):
        done = threading.Event()

        def stir():
            while not done.wait(0.02):
                self.stir()

        (stirrer := threading.Thread(target=stir)).start()
        self.plant.bench.speed = 30
        try:
            with self.plant.bench.in_background():
                yield
        finally:
            done.set()
            stirrer.join()
            self.plant.bench.speed = None


@pytest.fixture
def existing(make_plant, modules, stack):
    return Existing(make_plant, modules, stack)


@pytest.mark.parametrize("gateway", [True, False])
def test_existing_probes_and_an_analyser_go_through_the_bath_and_read_within_50_millikelvin(
    existing, tankfuse, spawn, until, tmp_path, gateway
):
    plant = existing.plant
    plant.celsius = 20
    if gateway:
        existing.start()
    with existing.running():
        quickly = ["--samples", "25", "--interval", "0.04", "--at", "20,40,60"]
        process = spawn("calibrate", "run", "site.toml", *quickly, *STATE, stdin=subprocess.PIPE)
        with closing(process.stdin):
            for number, plant.celsius in enumerate((20, 40, 60), 1):
                until(lambda number=number: process.log.read_text().count("What does the reference read") == number)
                process.stdin.write(b"%d\n" % plant.celsius)
                process.stdin.flush()
                until(lambda: f"saved {plant.celsius}.000" in process.log.read_text())
        assert process.wait(30) == 0
        results = json.loads(tankfuse("calibrate", "fit", "points.csv", "--json").stdout)["probes"]
        assert tankfuse("calibrate", "apply", "site.toml", *STATE).stdout.count("confirmed") == 3
        tankfuse("maintain", "site.toml", "t", "--end", *STATE)
    assert [results["t/topic"][key] for key in ("serial", "as_found", "as_left")] == ["A-1", "fail", "pass"]
    if not gateway:
        existing.start()
    errors = [error for celsius in (25, 42, 55) for error in existing.errors(celsius).values()]
    print(f"worst error afterwards: {max(map(abs, errors)):.3f}")
    assert max(map(abs, errors)) < 0.05
    assert {plant.last(topic)["calibrated"] for topic in TOPICS.values()} == {str(TODAY)}
    plant.bench.start += 367 * 86400
    existing.errors(55, 60)
    assert set(plant.alarms()) == {f"{topic[6:]}/calibration" for topic in TOPICS.values()}


def fit_readings(tankfuse, tmp_path, name, gain, offset, *options):
    rows = [f"t/{name},{t},{gain * t + offset:.4f}" for t in (20.03, 40.07, 60.01)]
    (tmp_path / "p.csv").write_text("\n".join(["probe,Reference (°C),Reading (°C)", *rows]))
    return json.loads(tankfuse("calibrate", "fit", "p.csv", "--json", *options).stdout)["probes"][f"t/{name}"]


def test_a_record_comes_before_the_sites_offset_and_belongs_to_one_serial_and_survives_a_backup(
    existing, tankfuse, tmp_path
):
    plant, probe = existing.plant, existing.plant.content["tanks"]["t"]["probes"]["topic"]

    def error_after(**keys):
        probe.update(keys)
        plant.reload()
        return existing.errors(40, 10)["topic"]

    existing.start()
    assert [error_after(), error_after(offset=-0.5)] == pytest.approx([0.9, 0.4], abs=0.03)
    fit_readings(tankfuse, tmp_path, "topic", *WRONG["topic"])
    with existing.running():
        tankfuse("calibrate", "apply", "site.toml", "t", *STATE)
    assert error_after() == pytest.approx(0, abs=0.03)
    assert error_after(serial="B-2") == pytest.approx(0.4, abs=0.03)
    assert "is for serial" in plant.alarms()["t/probes/topic/calibration"]
    plant.bench.stop_gateway()
    assert "is for serial" in tankfuse("calibrate", "apply", "site.toml", *STATE, status=2).stderr
    tankfuse("backup", *STATE, "--out", "copy.db")
    shutil.rmtree(tmp_path / "state")
    (tmp_path / "state").mkdir()
    shutil.copy(tmp_path / "copy.db", tmp_path / "state/tankfuse.db")
    existing.start()
    assert error_after(serial="A-1") == pytest.approx(0, abs=0.03)
    with existing.running():
        tankfuse("calibrate", "apply", "site.toml", "t/topic", "--standard", *STATE)
        assert "was taken out of use" in tankfuse("calibrate", "apply", "site.toml", *STATE).stdout
        assert tankfuse("calibrate", "history", "site.toml", "t/topic", *STATE).stdout.count("not calibrated\n") == 1
        assert "confirmed" in tankfuse("calibrate", "apply", "site.toml", "t/topic", *STATE).stdout
    probes = plant.content["tanks"]["t"]["probes"]
    for old, new in (("topic", "renamed"), ("renamed", "topic")):
        probes[new] = probes.pop(old)
        plant.reload()
        assert plant.bench.gateway.plant.channels["t"]["probes", new, "temperature"].calibrated == str(TODAY)
    plant.bench.start = time.time() - plant.bench.now()
    with existing.running():
        tankfuse("maintain", "site.toml", "t/topic", "--replaced", *STATE)
        assert "was replaced after" in tankfuse("calibrate", "apply", "site.toml", "t/topic", *STATE).stdout
    assert error_after() == pytest.approx(0.4, abs=0.03) and plant.last(TOPICS["topic"])["calibrated"] is None


def test_an_unreadable_book_raises_an_alarm_and_is_kept(existing, tankfuse, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/calibrations.json").write_text('{"version": 1, "corrections": {"t/topic": {"gain": 7}}}')
    existing.start()
    assert existing.errors(40, 10)["topic"] == pytest.approx(0.9, abs=0.03)
    assert "cannot be read" in existing.plant.alarms()["t/probes/topic/calibration"]
    fit_readings(tankfuse, tmp_path, "topic", *WRONG["topic"])
    with existing.running():
        tankfuse("calibrate", "apply", "site.toml", *STATE)
    assert "gain" in (tmp_path / "state/calibrations.json.damaged-1").read_text()


@pytest.mark.parametrize(
    ("temperatures", "noise", "step"),
    [
        ([20, 40, 60], 0.02, 0),
        ([20, 30, 40, 50, 60], 0.02, 0),
        ([38, 46], 0.02, 0),
        ([42], 0.02, 0),
        ([20, 40, 60], 0.01, 0.1),
    ],
)
def test_the_stated_uncertainty_holds_the_true_error_about_95_times_in_100(temperatures, noise, step):
    rng, held = np.random.default_rng(3), []
    for _ in range(300):
        gain, offset, bias = 1 + rng.uniform(-0.01, 0.01), rng.uniform(-0.5, 0.5), rng.normal(0, 0.015)
        readings = [gain * t + offset + rng.normal(0, noise) for t in temperatures]
        readings = [round(value / step) * step for value in readings] if step else readings
        fit = fit_line([Point(t + bias, value) for t, value in zip(temperatures, readings, strict=True)], 0.03)
        held += [abs(fit.gain * (gain * t + offset) + fit.offset - t) <= fit.uncertainty for t in (fit.low, fit.high)]
    print(f"held {np.mean(held):.3f}")
    assert 0.92 < np.mean(held) < 0.997 and ("gain" in fit.free) == (len(temperatures) > 1)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("20,68.2\n40,104.3", "readings are in °F"),
        ("20,107.8\n40,115.5", "if these are resistances"),
        ("20,25\n30,30\n40,35", "moves 0.50 °C for each degree"),
        ("20,20.6\n30,29.4\n50,50.6\n60,59.4", "one straight line"),
        ("20,20.1\n40,", "line 3: reading has no value"),
    ],
)
def test_readings_that_are_no_thermometers_get_a_message(tankfuse, tmp_path, rows, words):
    (tmp_path / "p.csv").write_text("reference,reading\n" + rows)
    assert words in tankfuse("calibrate", "fit", "p.csv", status=2).stderr


@pytest.mark.parametrize(
    ("head", "dates", "day", "words"),
    [
        ("date,reference,reading", ("2026-03-04", "2026-03-05"), "2026-03-05", ""),
        ("Datum,Sollwert,Istwert", ("04.03.2026", "04.03.2026"), str(TODAY), "add --date"),
        ("Date,Actual,Measured", ("2025-01-10", "2026-03-04"), "2026-03-04", "fitted as one calibration"),
    ],
)
def test_a_record_has_the_date_of_its_points_or_says_why_not(tankfuse, tmp_path, head, dates, day, words):
    (tmp_path / "p.csv").write_text(f"{head}\n{dates[0]},20,20.4\n{dates[1]},60,60.8\n")
    done = tankfuse("calibrate", "fit", "p.csv", "--json")
    result = json.loads(done.stdout)["probes"]["probe"]
    assert (result["date"], result["gain"]) == (day, pytest.approx(1 / 1.01))
    assert words in done.stderr and bool(words) == bool(done.stderr)
    path = tmp_path / result["record"]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"offset": 1.0}))
    with pytest.raises(BadInput, match="not those of its points; restore it"):
        record.load(path)
    assert "earlier records play no part" in tankfuse("calibrate", "fit", "p.csv").stderr


def test_certificates_and_history_show_each_year_as_found_and_as_left(existing, tankfuse, tmp_path):
    old = TODAY - timedelta(800)
    first = fit_readings(tankfuse, tmp_path, "topic", 1, 0.1, "--date", old)
    assert fit_readings(tankfuse, tmp_path, "topic", 1, 0.1, "--date", old) == first
    assert fit_readings(tankfuse, tmp_path, "register", 1, 0.1, "--date", old)["number"] != first["number"]
    second = fit_readings(tankfuse, tmp_path, "topic", 1, 0.45, "--reference-name", "bench <b>", "--tolerance", "0.3")
    page = (tmp_path / second["record"]).with_suffix(".html").read_text()
    for part in (
        second["number"],
        "A-1",
        "bench &lt;b&gt;",
        "+0.350",
        "<b>FAIL</b> as found",
        "± 0.3 °C",
        TODAY + timedelta(365),
    ):
        assert str(part) in page

    state, start = tmp_path / "xdg/tankfuse/bench", int(np.datetime64(TODAY, "s").astype(int))
    store = Store(state, Retention(90, 100, 1))
    for minute in range(10):
        store.add(TOPICS["topic"], iso(start + 60 * minute), {"celsius": 42.05, "reading": 42.05, "status": "ok"})
    store.close()
    (tmp_path / "hand.csv").write_text(
        "time,probe,reference\n" + "".join(f"{iso(start + 60 * n)},t,42\n" for n in (1, 4, 7))
    )
    assert "t/topic: consistent" in tankfuse("calibrate", "verify", "hand.csv").stdout
    lines = [line.split() for line in tankfuse("calibrate", "history", "site.toml").stdout.splitlines()]
    assert [row[3:5] for row in lines if row[1] == "calibration"] == [["+0.100", "+0.000"]] * 2 + [["+0.350", "+0.000"]]
    said = " ".join(map(" ".join, lines))
    assert "field check" in said and "+0.050 — consistent" in said
    assert f"t/register: not calibrated; its record of {old} is not in use" in said and "t/p53: not calibrated" in said
    tankfuse("calibrate", "apply", "site.toml")
    assert f"t/register: calibrated on {old}, OVERDUE since" in tankfuse("calibrate", "history", "site.toml").stdout
    (tmp_path / "f.csv").write_text((tmp_path / "hand.csv").read_text().replace(",42\n", ",107.6\n"))
    assert "look like °F" in tankfuse("calibrate", "verify", "f.csv", status=1).stdout
    (tmp_path / "site.toml").unlink()
    assert "t/topic: consistent" in tankfuse("calibrate", "verify", "hand.csv").stdout


def test_a_record_that_a_release_wrote_is_listed_and_left_unchanged(tankfuse, tmp_path):
    """released-record.json is what a52f72d made of examples/simulated.points.csv; 2979ae7 wrote the same."""
    tankfuse("init")
    written = (Path(__file__).parent / "released-record.json").read_text()
    (tmp_path / "calibrations/tank1/p1").mkdir(parents=True)
    (path := tmp_path / "calibrations/tank1/p1/2026-01-15_001.json").write_text(written)
    errors = [Curve(1000).celsius(p["ohms"]) - p["reference"] for p in json.loads(written)["points"]]
    said = tankfuse("calibrate", "history", "site.toml", "tank1/p1").stdout
    assert "due on 2027-01-15" in said or "OVERDUE since 2027-01-15" in said
    assert f"{max(errors, key=abs):+.3f}" in said and path.read_text() == written


def test_a_fit_that_could_not_fail_is_not_tested_and_one_that_fails_must_be_asked_for(existing, tankfuse, tmp_path):
    def fit(*rows):
        (tmp_path / "p.csv").write_text(
            "\n".join(["probe,Reference (°C),Reading (°C)", *(f"t/topic,{row}" for row in rows)])
        )
        done = tankfuse("calibrate", "fit", "p.csv", "--json", "--tolerance", "0.03")
        return json.loads(done.stdout)["probes"]["t/topic"]["as_left"]

    assert (fit("20,20.3", "60,60.9"), fit("20,20.3", "30,30.36", "45,45.24", "60,60.3")) == ("not tested", "fail")
    assert "add --failed" in tankfuse("calibrate", "apply", "site.toml", "t/topic", *STATE, status=1).stderr
    assert "applied" in tankfuse("calibrate", "apply", "site.toml", "t/topic", "--failed", *STATE).stdout

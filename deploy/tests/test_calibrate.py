"""From bath to board, on the bench."""

import statistics
import subprocess
import threading
import time
from contextlib import closing

import pytest

from tankfuse_core.probe.rtd import IEC_A, IEC_B, Curve
from tankfuse_deploy.calibration.bath import unsteadiness
from tankfuse_gateway.store.outbox import Store
from tankfuse_hil.bench.pty import Pty, readable
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Retention

# Near both edges of class B, and one whose errors in R0 and A pull opposite ways.
CLASS_B = {
    "t/p1": Curve(998.9, IEC_A * 0.9955),
    "t/p2": Curve(1001.1, IEC_A * 1.004, IEC_B * 1.05),
    "t/p3": Curve(1001.0, IEC_A * 0.997),
}
TABLE_1 = [20, 30, 40, 50, 60, 70]
QUICKLY = ["--samples", "40", "--interval", "0", "--state", "state"]


class Scpi(threading.Thread):
    def __init__(self, plant):
        super().__init__(daemon=True)
        self.pty, self._plant, self._running = Pty(), plant, True
        self.start()

    def run(self):
        while self._running:
            if readable([self.pty.master], 0.05) and self.pty.read() == b"READ?\r\n":
                self.pty.write(b"%+.5E,C\r" % self._plant.celsius)

    def close(self):
        self._running = False
        self.join()
        self.pty.close()


def stirring(plant):
    """Fresh noise for every measurement, however quickly they come."""
    for board in plant.boards.values():
        board.wake = lambda now, wake=board.wake: (plant.stir(), wake(now))
    return plant.bench.in_background()


def means(plant, celsius):
    plant.celsius = celsius
    plant.run(400)
    return [statistics.fmean(m["celsius"] for m in plant.heard(f"tanks/t/probes/{name[2:]}")[-60:]) for name in CLASS_B]


def test_class_b_probes_calibrated_beside_the_running_gateway_read_within_30_millikelvin(
    make_plant, tankfuse, spawn, stack, until, tmp_path
):
    plant = make_plant(speed=5)
    plant.noise, plant.celsius = 0.025, 20
    for name, curve in CLASS_B.items():
        plant.converters[name].curve = curve
    plant.start().bench.speed = None
    handbook = [means(plant, t) for t in TABLE_1]
    plant.bench.speed = 5
    command = [
        "calibrate",
        "run",
        "site.toml",
        "--at",
        "20,30,40,50,60,70",
        "--thermometer",
        stack.enter_context(closing(Scpi(plant))).pty.path,
    ]
    with stirring(plant):
        for part in (TABLE_1[:2], TABLE_1[2:]):  # killed after two points, and resumed
            process = spawn(*command, *QUICKLY)
            for plant.celsius in part:
                until(lambda process=process: f"saved {plant.celsius}.000" in process.log.read_text())
            process.kill()
        assert "resuming" in process.log.read_text() and len((tmp_path / "points.csv").read_text().splitlines()) == 19
        tankfuse("calibrate", "fit", "points.csv")
        assert tankfuse("calibrate", "apply", "site.toml", "--state", "state").stdout.count("confirmed") == 3
    plant.bench.speed = None
    plant.bench.power_on()
    between = [mean - t for t in (25, 35, 42, 55, 65) for mean in means(plant, t)]
    fitted = [means(plant, t) for t in TABLE_1]
    print(
        "bath, least squares, handbook:",
        *(f"{t} {a[0]:.2f} {b[0]:.2f}" for t, a, b in zip(TABLE_1, fitted, handbook, strict=True)),
        sep="\n",
    )
    print(f"worst error between the points: {max(map(abs, between)):.3f}")
    assert (
        max(map(abs, between)) < 0.03 and min(abs(row[0] - t) for t, row in zip(TABLE_1, handbook, strict=True)) > 0.3
    )
    probe = plant.last("tanks/t/probes/p1")
    assert probe["calibrated"] == iso(time.time())[:10] and 0.02 < probe["calibration_uncertainty"] < 0.05
    assert plant.alarms() == {}
    plant.bench.start += 367 * 86400
    plant.run(70)
    assert sorted(plant.alarms()) == [f"t/probes/{name[2:]}/calibration" for name in CLASS_B]


@pytest.mark.parametrize("way", ["usb", "radio"])
def test_typed_references_and_restoring_an_earlier_calibration_with_no_gateway(make_plant, tankfuse, tmp_path, way):
    plant = make_plant(1, speed=1, consoles=True)
    board = plant.boards["t/p1"]
    reach = ["t/p1", "--usb", f"t/p1={board.console}"] if way == "usb" else ["t/p1"]
    plant.bench.power_on()
    with plant.bench.in_background():
        done = tankfuse("calibrate", "run", "site.toml", *reach, *QUICKLY, input="\nwarm\n4.23\n42,3\nq\n")
        assert "far from the probes" in done.stderr and "saved 42.300" in done.stdout
        saved = []
        for day in ("2025-01-01", "2026-01-01"):
            tankfuse("calibrate", "fit", "points.csv", "--date", day)
            tankfuse("calibrate", "apply", "site.toml", *reach)
            saved.append(board.flash["calibration.json"])
        tankfuse("calibrate", "apply", "site.toml", *reach, "--previous")
        assert board.flash["calibration.json"] == saved[0] != saved[1]
        tankfuse("calibrate", "apply", "site.toml", *reach, "--standard", "--records", "elsewhere")
        assert b'"day": 0' in board.flash["calibration.json"]
        assert len(list((tmp_path / "elsewhere").rglob("2025-01-01*.json"))) == 1  # rescued from the board first
        plant.converters["t/p1"].wiring = "open"
        assert (
            "open circuit"
            in tankfuse(
                "calibrate", "run", "site.toml", *reach, *QUICKLY, "--at", "60", status=1, stdin=subprocess.DEVNULL
            ).stderr
        )


def test_points_close_together_are_all_taken_and_the_bath_is_never_the_tank(make_plant, spawn, stack, until):
    plant = make_plant(1, speed=5).start()
    port = stack.enter_context(closing(Scpi(plant))).pty.path
    with stirring(plant):
        process = spawn("calibrate", "run", "site.toml", "--at", "38,40,42,44,46", "--thermometer", port, *QUICKLY)
        until(lambda: "in maintenance" in process.log.read_text())
        for plant.celsius in (38, 40, 42, 44, 46):
            until(lambda: f"saved {plant.celsius}.000" in process.log.read_text())
        assert process.wait(30) == 0
    assert {round(m["celsius"]) for m in plant.heard("tanks/t") if m["celsius"]} <= {42}
    assert "maintenance" in plant.last("tanks/t/probes/p1")


def test_a_moving_or_noisy_bath_is_not_steady():
    assert unsteadiness([40 + 0.034 * (k % 2) for k in range(60)]) is None
    assert "moving by +0.06" in unsteadiness([40 + 0.001 * k for k in range(60)])
    assert "scattered" in unsteadiness([40 + k % 2 for k in range(60)])


def test_the_field_check_ends_in_consistent_adjust_or_replace(tmp_path, tankfuse):
    store, start = Store(tmp_path, Retention(90, 100, 1)), 1768435200  # 15 January 2026
    for minute in range(3 * 1440):
        when = iso(start + 60 * minute)
        for name, value in {"good": 42.05, "high": 42.6, "erratic": 42 + minute // 300 % 2, "open": None}.items():
            store.add(
                f"tanks/t/probes/{name}",
                when,
                {"celsius": value, "reading": value, "status": "ok" if value else "fault"},
            )
        store.add("tanks/t/analysers/p53", when, {"celsius": 41.5, "status": "ok"})
    store.close()
    rows = [f"{day}/01/2026,{hour}:00,t,42.0" for day in (15, 16, 17) for hour in (8, 13, 19)]
    (tmp_path / "hand.csv").write_text("\n".join(["Date,Time,Probe,Reference", *rows, "17/01/2026,20:00,t/good,24.0"]))
    done = tankfuse("calibrate", "verify", "hand.csv", "--state", ".", status=1)
    verdicts = dict(line.split(": ", 1) for line in done.stdout.splitlines())
    for name, verdict in {
        "good": "consistent",
        "high": "adjust by -0.60",
        "p53": "adjust by +0.50",
        "erratic": "replace",
        "open": "replace",
    }.items():
        assert verdicts[f"t/{name}"].startswith(verdict)
    assert "line 11" in done.stderr

"""Which probes to pull, and the report, from a recording and from the gateway's history."""

import gzip
import json
import os
import tarfile
import time
from argparse import Namespace
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from playwright.sync_api import sync_playwright

import tankfuse as package
from tankfuse_gateway.alarms.remarks import Remark
from tankfuse_gateway.commands import backup
from tankfuse_gateway.fusion.drift import Ledger
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.outputs.web.server import Dashboard
from tankfuse_gateway.service import Gateway
from tankfuse_gateway.store.clock import Clock
from tankfuse_hil.ageing import AGEINGS, HOURS, advice_of, simulate_ageing
from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.site import write_site
from tankfuse_host.files.times import iso

DAY, STORE = 86400, Path(__file__).parent / "store"


@pytest.mark.parametrize("name", AGEINGS)
@pytest.mark.parametrize("seed", [201, 202])
def test_a_drift_within_the_tolerance_is_named_with_its_rate(name, seed):
    readings, rates = simulate_ageing(AGEINGS[name], seed)
    for advice, rate in zip(advice_of(AGEINGS[name], readings), rates, strict=True):
        assert advice.drift == pytest.approx(rate, abs=0.025 + 0.3 * abs(rate))
        assert advice.advice in (("check", "replace") if rate else ("keep",))


def ledger_of(errors, days, mixed=True):
    ledger = Ledger(len(errors(0)), 0.5, mixed)
    for step in range(12 * days):
        ledger.add(7200 * step, [42 + error for error in errors(step / 12)])
    return ledger


def test_the_due_date_is_when_the_line_meets_the_tolerance():
    advice = ledger_of(lambda day: (0, 0, 0.1 * day / 30), 60).advise([()] * 3, 365)[2]
    assert (advice.deviation, advice.drift, advice.advice) == (pytest.approx(0.2, abs=0.01), 0.1, "check")
    assert advice.due in ("1970-05-30", "1970-05-31", "1970-06-01")


@pytest.mark.parametrize(
    ("errors", "days", "mixed"),
    [(lambda day: (0,), 90, True), (lambda day: (0, 0, day / 99), 15, True), (lambda day: (-3, 0, 3), 90, False)],
    ids=["alone", "too soon", "never even"],
)
def test_with_too_little_to_go_on_the_advice_is_unknown(errors, days, mixed):
    assert {its.advice for its in ledger_of(errors, days, mixed).advise([()] * len(errors(0)), 365)} == {"unknown"}


def test_a_replacement_starts_afresh_and_moves_nobody_else():
    ledger = ledger_of(lambda day: (0.1, 0, 0.01 * day if day < 60 else -0.2), 100)
    advice = ledger.advise([(), (), (60 * DAY,)], 365)
    assert [(its.advice, its.drift) for its in advice] == [("keep", 0)] * 3


class Plant(Clock):
    """A gateway with one tank of topic probes and no broker, on a clock that ends at about the present."""

    def __init__(self, folder, period, seconds):
        self.seconds, self.start, self.period = 0.0, (time.time() - seconds) // DAY * DAY, period
        tank = {"alarm": {"low": 38, "high": 45}, "probes": {f"p{n}": {"topic": f"p{n}"} for n in range(3)}}
        content = {"site": {"name": "s", "period": period}, "mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}}
        self.site = write_site(folder, content | {"store": {"days": 1}, "web": {"listen": "0"}, "tanks": {"t": tank}})
        self.gateway = Gateway(self.site, folder / "state", self)

    def now(self):
        return self.seconds

    def wall(self):
        return self.start + self.seconds

    def play(self, rows):
        for row in rows:
            for channel, celsius in zip(self.site.tanks["t"].external, row, strict=True):
                self.gateway.plant.hear(self.seconds, [Reading(channel, float(celsius))])
            self.gateway.step(0)
            self.seconds += self.period

    def probe(self, index):
        return self.gateway.journal.latest[f"tanks/t/probes/p{index}"][1]

    def close(self):
        self.gateway.close()


def test_the_history_a_replay_and_the_topic_give_the_same_advice(tmp_path, tankfuse, until, need):
    readings, rates = simulate_ageing(AGEINGS["one of three drifts"], 7)
    readings, drifter = readings[: HOURS // 2], int(abs(rates).argmax())
    with closing(Plant(tmp_path, 3600, 3600 * len(readings))) as plant:
        plant.play(readings)
        plant.gateway.store.flush()
        until(
            lambda: plant.play(readings[-1:]) or time.sleep(0.1) or f"t/probes/p{drifter}/drift" in plant.gateway.alarms
        )
        assert [plant.probe(n)["advice"] == "keep" for n in range(3)] == [not rate for rate in rates]
        with sync_playwright() as playwright:
            page, url = (
                playwright.chromium.launch(executable_path=need("chromium")).new_page(),
                plant.gateway.part(Dashboard).url,
            )
            page.goto(url + "#/probes")
            page.click("text=Trends")
            assert "°C a month" in page.inner_text(".advice") and f"t/p{drifter}" in page.inner_text("h2")
            page.wait_for_selector(".drift canvas")
            assert "Probes to pull" in page.request.get(url + "api/report?tank=t&seconds=604800").text()
    rows = [f"{iso(plant.start + 3600 * hour)},{a},{b},{c}" for hour, (a, b, c) in enumerate(readings)]
    (tmp_path / "t.csv").write_text("\n".join(["time,t/p0,t/p1,t/p2", *rows]))
    replayed = json.loads(tankfuse("replay", "t.csv", "--site", "site.toml", "--json").stdout)
    said = tankfuse("replay", "t.csv", "--site", "site.toml", "--report", "r.html").stdout
    assert f"t/p{drifter}: It reads" in said and "no suspect probes" not in said
    stored = json.loads(tankfuse("report", "site.toml", "--state", "state", "--since", "200d", "--json").stdout)
    assert package.replay(tmp_path / "t.csv", site=tmp_path / "site.toml").findings == replayed
    assert stored["tanks"]["t"]["mean"] == pytest.approx(replayed["tanks"]["t"]["mean"], abs=0.01)
    for name, its in replayed["tanks"]["t"]["probes"].items():
        theirs = stored["tanks"]["t"]["probes"][name]
        assert (theirs["advice"], theirs["drift"]) == (its["advice"], pytest.approx(its["drift"], abs=0.01))
    assert "°C a month" in tankfuse("calibrate", "history", "site.toml", f"t/p{drifter}", "--state", "state").stdout


def test_a_week_has_its_time_within_limits_its_episodes_and_who_saw_to_them(tmp_path, tankfuse, need):
    def steady(celsius, minutes, off=0.0):
        plant.play(
            [
                [celsius + 0.01 * (n % 3), celsius - 0.01 * (n % 2), celsius + off + 0.01 * (n % 5)]
                for n in range(minutes)
            ]
        )

    with closing(Plant(tmp_path, 60, 2 * DAY)) as plant:
        steady(42, 500)
        steady(47, 90)
        plant.gateway.alarms.acknowledge(["t/high"], Remark("night shift", "<b>valve</b> stuck"))
        steady(42, 250)
        plant.gateway.outputs.actions.maintain(["t/p0"], 600, Remark("day shift", "cleaning"))
        steady(42, 40)
        steady(42, 20, off=2.0)
        assert plant.probe(2)["advice"] == "check"
        span = "--state", "state", "--since", iso(plant.start), "--until", iso(plant.start + DAY)
        plant.gateway.store.flush()
        found = json.loads(tankfuse("report", "site.toml", "t", *span, "--json", "--out", "week.html").stdout)["tanks"][
            "t"
        ]
    assert (found["within"], found["measured"], found["mean"]) == pytest.approx((0.9, 900 / 1440, 42.5), abs=0.02)
    episodes = [(its["kind"], its["probe"], its["acknowledged_by"], its["to"] is None) for its in found["episodes"]]
    assert episodes == [("high", None, "night shift", False), ("offset", "p2", None, True)]
    assert [line["by"] for line in found["maintenance"]] == ["day shift", ""] and found["probes"]["p2"][
        "advice"
    ] == "check"
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=need("chromium")).new_page(), []
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "week.html").as_uri())
        assert "Look first at t/p2" in page.inner_text(".first") and "<b>valve</b>" in page.inner_text(".episodes")
        assert page.locator("canvas").count() == 1 and page.pdf().count(b"/Type /Page\n") <= 2
    assert errors == []
    for arguments, words in (
        (["x", "--json"], "no tank"),
        (["--json", "--since", "soon"], "--since"),
        ([], "say what"),
    ):
        assert words in tankfuse("report", "site.toml", "--state", "state", *arguments, status=2).stderr


def test_a_probe_that_was_put_in_maintenance_is_not_said_to_have_come_back(tmp_path, tankfuse):
    with closing(Plant(tmp_path, 10, DAY)) as plant:
        plant.play([[42 + n % 3 / 99, 42 - n % 2 / 99, 42 + n % 5 / 99 + 2 * (n > 99)] for n in range(130)])
        plant.gateway.outputs.actions.maintain(["t/p2"], 600, Remark("day shift", "to be pulled"))
        plant.play([[42, 42, 20]] * 3)
        plant.gateway.store.flush()
        tankfuse("report", "site.toml", "--state", "state", "--since", "3d", "--out", "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "Look first at t/p2" in page and "was then put in maintenance" in page


@pytest.mark.parametrize("release", ["released-1.db.gz", "state-a52f72d.tar.xz", "state-c65b217.tar.xz"])
def test_each_earlier_releases_database_gives_a_report(tmp_path, tankfuse, release):
    if release.endswith(".gz"):
        database = gzip.decompress((STORE / release).read_bytes())
    else:
        with tarfile.open(STORE / release) as archive:
            database = archive.extractfile("tankfuse.db").read()
    (tmp_path / "tankfuse.db").write_bytes(database)
    tanks = {name: {"probes": {p: {"topic": p} for p in "abc"}} for name in ("t", "vat")}
    write_site(tmp_path, {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "tanks": tanks})
    span = "--since", "2025-01-01", "--until", "2028-01-01"
    found = json.loads(tankfuse("report", "site.toml", "--state", ".", *span, "--json", "--out", "r.html").stdout)
    tank = found["tanks"]["t" if release.endswith(".gz") else "vat"]
    assert tank["mean"] == pytest.approx(42, abs=0.5)
    assert release.endswith(".gz") or tank["probes"]["c"]["advice"] == "check"


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become a user who may not write the folder")
def test_a_stopped_gateway_can_be_backed_up_by_someone_who_may_only_read_its_folder(stack):
    (folder := Path(stack.enter_context(TemporaryDirectory()))).chmod(0o777)
    with closing(Plant(folder, 60, 600)) as plant:
        plant.play([[42, 42, 42]] * 5)
    os.setresuid(65534, 65534, 0)
    try:
        backup.run(Namespace(state=folder / "state", out=folder / "copy.db"))
    finally:
        os.setresuid(0, 0, 0)
    assert (folder / "copy.db").stat().st_size > 0

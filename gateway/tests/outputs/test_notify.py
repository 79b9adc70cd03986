"""Apprise, against a server of the tests' own."""

import json
import logging
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tankfuse_gateway.outputs.notify import courier

SECRET = "hunter2secret"


class Service(BaseHTTPRequestHandler):
    def do_POST(self):
        server, notice = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.tries += 1
        server.answering.wait()
        if server.status == 200:
            server.notices.append(notice)
        self.send_response(server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def service(stack, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(courier, "FIRST_RETRY", 0.05)
    server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Service))
    server.notices, server.tries, server.status, server.answering = [], 0, 200, threading.Event()
    server.answering.set()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    stack.callback(server.answering.set)
    return server


@pytest.fixture
def plant(make_plant, service, tmp_path):
    (tmp_path / "urls").write_text(f"# the shift\njson://user:{SECRET}@127.0.0.1:{service.server_port}/{SECRET}\n")
    plant = make_plant(edit=lambda content: content.update(notify={"urls_file": "urls", "repeat": 300})).start()
    plant.run(60)
    return plant


def test_one_cause_is_one_notice_and_an_urgent_one_is_repeated_until_acknowledged(plant, service, until):
    for board in plant.boards.values():
        board.power_off()
    plant.run(120)
    (first,) = until(lambda: service.notices)
    assert first["title"] == "tankfuse bench: 1 alarm" and first["message"].startswith(
        "URGENT: t: no probe or analyser"
    )
    plant.run(300)
    until(lambda: len(service.notices) == 2)
    plant.bench.gateway.alarms.acknowledge("all")
    plant.run(400)
    plant.bench.power_on()
    plant.run(120)
    until(lambda: "Cleared" in service.notices[-1]["message"])
    assert [notice["message"].split(": t:")[0] for notice in service.notices] == [
        "URGENT",
        "URGENT, still unacknowledged",
        "Cleared",
    ]


def test_alarms_that_come_together_go_together_and_a_restart_repeats_nothing(plant, service, until):
    plant.boards["t/p1"].wiring = plant.boards["t/p2"].wiring = "open"
    plant.run(60)
    (notice,) = until(lambda: service.notices)
    assert "t/p1: open circuit" in notice["message"] and "t/p2: open circuit" in notice["message"]
    until(lambda: plant.run(5) or plant.bench.gateway.store.notes.get("told"))
    plant.bench.stop_gateway()
    plant.bench.start_gateway()
    plant.boards["t/p3"].wiring = "open"
    plant.run(60)
    until(lambda: any("t/p3" in notice["message"] for notice in service.notices))
    assert sum("t/p1" in notice["message"] for notice in service.notices) == 1


def test_a_notice_outlasts_an_outage_and_a_restart_and_the_secret_stays_secret(plant, service, until, caplog):
    caplog.set_level(logging.DEBUG)
    service.status, plant.boards["t/p2"].wiring = 500, "open"
    plant.run(60)
    until(lambda: service.tries >= 2)
    plant.run(60)
    assert "line 2" in plant.last("gateway")["notify"]
    plant.bench.stop_gateway()
    plant.bench.start_gateway()
    plant.run(20)
    service.status = 200
    assert "t/p2: open circuit" in until(lambda: service.notices)[0]["message"]
    until(lambda: plant.bench.gateway.report()["notify"] is None)

    (plant.folder / "urls").write_text(f"nonsense://{SECRET}\n")
    plant.reload()
    assert "does not understand" in until(lambda: plant.bench.gateway.report()["notify"])
    plant.run(60)
    plant.heard("")
    assert SECRET not in caplog.text + str(plant.subscriber.messages)


def test_a_file_that_cannot_be_read_is_reported_and_the_services_in_use_are_kept(plant, service, until):
    (plant.folder / "urls").write_bytes(b"# the shift\njson://user:s\xe9cret@127.0.0.1:%d\n" % service.server_port)
    plant.reload()
    assert "urls: line 2: not UTF-8" in until(lambda: plant.bench.gateway.report()["notify"])
    plant.boards["t/p2"].wiring = "open"
    plant.run(60)
    assert "t/p2: open circuit" in until(lambda: service.notices)[0]["message"]


def test_a_service_that_hangs_holds_up_no_figure(plant, service, until):
    service.answering.clear()
    plant.boards["t/p2"].wiring = "open"
    plant.run(60)
    until(lambda: service.tries)
    before = len(plant.heard("tanks/t"))
    plant.run(50)
    assert len(plant.heard("tanks/t")) == before + 10 and not service.notices

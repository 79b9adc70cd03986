"""Apprise, against an HTTP server and a mail server of the tests' own."""

import email
import json
import logging
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller

from tankfuse_gateway.outputs.notify import queue, worker
from tankfuse_gateway.outputs.notify.queue import Line
from tankfuse_hil.bench.background import free_port
from tankfuse_host.words import in_degrees

SECRET = "hunter2secret"


class Service(BaseHTTPRequestHandler):
    def do_POST(self):
        server, notice = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.tries += 1
        server.answering.wait()
        status = server.status if server.takes(notice["message"]) else 400
        if status == 200:
            server.notices.append(notice)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def service(stack, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(worker, "FIRST_RETRY", 0.05)
    monkeypatch.setattr(worker, "LAST_RETRY", 0.1)
    monkeypatch.setattr(queue, "MOST_TRIES", 3)
    server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Service))
    server.notices, server.tries, server.status, server.answering = [], 0, 200, threading.Event()
    server.takes = lambda message: True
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
    plant.bench.gateway.alarms.acknowledge(["all"])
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
    plant.converters["t/p1"].wiring = plant.converters["t/p2"].wiring = "open"
    plant.run(60)
    (notice,) = until(lambda: service.notices)
    assert "t/p1: open circuit" in notice["message"] and "t/p2: open circuit" in notice["message"]
    until(lambda: plant.run(5) or plant.bench.gateway.store.notes.get("notices") == [])
    plant.bench.stop_gateway()
    plant.bench.start_gateway()
    plant.converters["t/p3"].wiring = "open"
    plant.run(60)
    until(lambda: any("t/p3" in notice["message"] for notice in service.notices))
    assert sum("t/p1" in notice["message"] for notice in service.notices) == 1


def test_a_notice_outlasts_an_outage_and_a_restart_and_the_secret_stays_secret(plant, service, until, caplog):
    caplog.set_level(logging.DEBUG)
    service.status, plant.converters["t/p2"].wiring = 500, "open"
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
    plant.converters["t/p2"].wiring = "open"
    plant.run(60)
    assert "t/p2: open circuit" in until(lambda: service.notices)[0]["message"]


@pytest.fixture
def start(service, stack):
    def worker_for(url=f"json://127.0.0.1:{service.server_port}"):
        stack.callback((started := worker.NotificationWorker(url, "line 1", "s")).stop)
        return started

    return worker_for


def test_a_notice_that_is_too_long_is_split_and_a_line_that_is_too_long_is_shortened(start, service, until):
    service.takes = lambda message: len(message) <= 2000
    lines = [Line("warning", f"tank {n}: " + "no probe " * 20, str(n)) for n in range(16)]
    started = start()
    started.send([*lines, Line("failure", "URGENT: " + "x" * 3000, "long")])
    until(lambda: not started.waiting())
    first, *rest = [line for notice in service.notices for line in notice["message"].splitlines()]
    assert first.startswith("URGENT: xxx") and [line.strip() for line in rest] == [line.text.strip() for line in lines]


def test_a_line_that_is_never_taken_holds_up_no_other_and_is_given_up_by_name(start, service, until):
    service.takes = lambda message: "spam" not in message
    started = start()
    started.send([Line("failure", "spam", "a")])
    until(lambda: service.tries > queue.MOST_TRIES)
    assert started.waiting()  # for all that is known, the service is down
    started.send([Line("failure", "URGENT: hot", "b")])
    until(lambda: "given up: 1" in (started.outage.cause or ""))
    assert [notice["message"] for notice in service.notices] == ["URGENT: hot"] and not started.waiting()


def test_of_two_mail_recipients_one_is_refused_and_the_other_gets_the_mail_once(start, stack, until):
    class Mailbox:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            asked.append(address)
            if address.startswith("gone"):
                return "550 no such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            mails.append(
                (envelope.rcpt_tos, email.message_from_bytes(envelope.content).get_payload(decode=True).strip())
            )
            return "250 OK"

    asked, mails = [], []
    server = Controller(Mailbox(), "127.0.0.1", free_port(), server_hostname="localhost")
    server.start()
    stack.callback(server.stop)
    started = start(
        f"mailto://127.0.0.1:{server.port}?smtp=127.0.0.1&from=gw@plant.test&to=gone@plant.test,shift@plant.test"
    )
    started.send([Line("failure", "URGENT: t: 50.0 °C", "t/high")])
    until(lambda: "given up" in (started.outage.cause or ""))
    assert mails == [(["shift@plant.test"], "URGENT: t: 50.0 °C".encode())] and not started.waiting()
    assert asked.count("gone@plant.test") <= queue.MOST_TRIES + 1
    assert " of 2 does not take them" in started.outage.cause and "plant.test" not in started.outage.cause


def test_a_service_that_hangs_holds_up_no_figure(plant, service, until):
    service.answering.clear()
    plant.converters["t/p2"].wiring = "open"
    plant.run(60)
    until(lambda: service.tries)
    before = len(plant.heard("tanks/t"))
    plant.run(50)
    assert len(plant.heard("tanks/t")) == before + 10 and not service.notices


def test_maintenance_is_no_all_clear(plant, service, until):
    plant.content["tanks"]["t"]["alarm"] = {"high": 40}
    plant.reload()
    plant.run(60)
    until(lambda: service.notices)
    plant.bench.gateway.maintenance.set(["t"], 3600)
    plant.run(30)
    until(lambda: service.notices[1:])
    assert (
        service.notices[1]["message"].startswith("Out of service: t: ") and "clear" not in service.notices[1]["title"]
    )
    assert plant.last("alarms/t/high")["message"].startswith("out of service: ")


def test_a_dead_broker_and_a_refused_reload_reach_a_person(plant, service, broker, until):
    broker.close()
    plant.bench.gateway.refuse_reload("site.toml: tanks.t.alarm.high: not a number")
    until(lambda: plant.run(30) or len(service.notices) > 1)
    said = "\n".join(notice["message"] for notice in service.notices)
    assert "site file was refused" in said and "gateway: broker 127.0.0.1" in said
    plant.reload()
    assert list(plant.bench.gateway.alarms.active) == ["broker"]


def test_the_heartbeat_goes_each_minute_unless_notices_cannot(plant, service, until, tankfuse, caplog, monkeypatch):
    beats = []

    def beat(request):
        beats.append(request.path)
        request.send_response(200)
        request.end_headers()

    monkeypatch.setattr(Service, "do_GET", beat, raising=False)
    (plant.folder / "beat").write_text(f"http://127.0.0.1:{service.server_port}/{SECRET}\n")
    plant.content["notify"]["heartbeat_file"] = "beat"
    plant.reload()
    for count in (1, 2):
        plant.run(55 if count == 1 else 10)
        until(lambda: len(beats) == count)  # noqa: B023
    service.status = 503
    plant.converters["t/p1"].wiring = "open"
    until(lambda: plant.run(10) or plant.bench.gateway.report()["notify"])
    plant.run(5)
    count = len(beats)
    plant.run(200)
    assert len(beats) <= count + 1 and set(beats) == {"/" + SECRET} and SECRET not in caplog.text
    service.status = 200
    said = tankfuse("doctor", "site.toml", "--notify", "--state", "none", status=1).stdout
    assert "ok    notifications, line 2: it has taken" in said and "ok    heartbeat" in said and SECRET not in said
    assert any("A test from tankfuse doctor" in notice["message"] for notice in service.notices)


def test_a_dead_broker_is_one_urgent_alarm_for_all_the_tanks_whose_probes_come_by_it(plant, service, broker, until):
    plant.content["tanks"] |= {f"u{n}": {"probes": {"p": {"topic": f"u/{n}", "every": 5}}} for n in range(20)}
    plant.reload()
    broker.close()
    until(lambda: plant.run(10) or service.notices)
    plant.run(120)
    (line,) = [line for notice in service.notices for line in notice["message"].splitlines()]
    assert line.startswith("URGENT: gateway: broker") and ", for probes" in line
    states = [alarm["state"] for alarm in plant.bench.gateway.alarms.standing()]
    assert states == ["unacknowledged"] + ["suppressed"] * 40


def test_a_cc_and_a_bcc_each_get_one_copy(start, stack, until):
    delivered = []

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            delivered.extend(envelope.rcpt_tos)
            return "250 OK"

    server = Controller(Mailbox(), "127.0.0.1", free_port(), server_hostname="localhost")
    server.start()
    stack.callback(server.stop)
    people = "to=a@plant.test,b@plant.test&cc=c@plant.test,b@plant.test&bcc=d@plant.test,c@plant.test"
    sender = start(f"mailto://127.0.0.1:{server.port}?smtp=127.0.0.1&from=gw@plant.test&{people}")
    sender.send([Line("failure", "too hot", "t/high")])
    until(lambda: not sender.waiting())
    assert sorted(delivered) == [f"{name}@plant.test" for name in "abcd"]


def test_a_notice_is_in_fahrenheit_while_the_topic_stays_in_celsius(plant, service, until):
    plant.content["site"]["degrees"], plant.content["tanks"]["t"]["alarm"] = "F", {"high": 41}
    plant.reload()
    plant.run(40)
    (notice,) = until(lambda: service.notices)
    assert re.search(r"10[78]\.\d\d °F is above the high limit of 105.8 °F", notice["message"])
    assert "high limit of 41 °C" in plant.alarms()["t/high"]


@pytest.mark.parametrize(
    ("celsius", "fahrenheit"),
    [
        ("p1 -40.00 °C, p2 100.00 °C outside 45 °C", "p1 -40.00 °F, p2 212.00 °F outside 113 °F"),
        ("changing by +0.50 °C a minute; 2 °C higher", "changing by +0.90 °F a minute; 3.6 °F higher"),
        ("not from -200 to 850 °C", "not from -328 to 1562 °F"),
        ("3 m up at 90°", "3 m up at 90°"),
    ],
)
def test_temperatures_and_differences_in_words_are_converted(celsius, fahrenheit):
    assert (in_degrees(celsius, "C"), in_degrees(celsius, "F")) == (celsius, fahrenheit)

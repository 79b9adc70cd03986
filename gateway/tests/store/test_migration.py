"""released-1.db is what 2979ae7's gateway wrote of a simulated tank, while its broker was away for the second half."""

import gzip
import json
import resource
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tankfuse_gateway.store.database import has_table, open_to_read
from tankfuse_gateway.store.history import History, seconds_of
from tankfuse_gateway.store.outbox import Store
from tankfuse_hil.bench.site import p53, write_site
from tankfuse_hil.subscriber import Subscriber
from tankfuse_host.site.model import Retention

KEEP = Retention(90, 100, 1)


@pytest.fixture
def released(tmp_path):
    """Gives the file's messages. To make a long history, its own are stored again and again, as delivered."""

    def unpack(doublings=0):
        (tmp_path / "state").mkdir()
        path = tmp_path / "state/tankfuse.db"
        path.write_bytes(gzip.decompress((Path(__file__).parent / "released-1.db.gz").read_bytes()))
        with closing(sqlite3.connect(path)) as db, db:
            for _ in range(doublings):
                db.execute("INSERT INTO messages SELECT NULL, topic, clock, retain, payload FROM messages")
                db.execute(
                    "UPDATE notes SET value = (SELECT max(id) FROM messages) WHERE key IN ('last_id', 'delivered')"
                )
            return db.execute(
                "SELECT m.id, name, payload FROM messages m JOIN topics ON topic = topics.id ORDER BY 1"
            ).fetchall()

    return unpack


def unmigrated(state):
    with closing(open_to_read(state)) as db, db:
        db.execute("BEGIN")
        return db.execute("SELECT count(*) FROM messages").fetchone()[0] if has_table(db, "messages") else 0


def stored(state):
    with closing(Store(state, KEEP)) as store:
        assert store.damage() is None
        return [(number, topic, payload) for number, topic, _, payload in store.outbox(0, 1 << 30)]


def test_the_backlog_is_delivered_and_seq_goes_on(tmp_path, released, make_plant):
    before = [(number, json.loads(payload)) for number, topic, payload in released() if topic == "tanks/t"]
    with closing(open_to_read(tmp_path / "state")) as db:
        delivered = int(db.execute("SELECT value FROM notes WHERE key = 'delivered'").fetchone()[0])
    unsent = [payload for number, payload in before if number > delivered]
    plant = make_plant().start()
    plant.run(20)
    heard = plant.heard("tanks/t")
    assert len(unsent) >= 20 and heard[: len(unsent)] == unsent and heard[len(unsent)]["seq"] == len(before) + 1


def test_export_is_the_same_before_during_and_after_and_the_charts_have_the_past(tmp_path, released, tankfuse):
    before, exports = released(4), []
    with closing(Store(tmp_path / "state", KEEP)) as store:
        for writes in (0, 1, 9):
            for _ in range(writes):
                store.flush()
            tankfuse("export", "--state", "state", "--out", "out.csv")
            exports.append((unmigrated(tmp_path / "state"), (tmp_path / "out.csv").read_text()))
    assert exports[0][0] > exports[1][0] > exports[2][0] == 0 and len({text for _, text in exports}) == 1
    figures = [json.loads(payload) for _, topic, payload in before if topic == "tanks/t"]
    assert exports[0][1].count(",t,") == len(figures)
    with closing(History(tmp_path / "state")) as history:
        (tank,) = history.series(["tanks/t"], seconds_of(figures[0]) - 7200, seconds_of(figures[0]) + 7200)["sources"]
    assert max(filter(None, tank["high"])) == pytest.approx(max(f["celsius"] or 0 for f in figures), abs=0.001)


def test_it_survives_kill_9_and_publishes_meanwhile(tmp_path, released, broker, modules, spawn, until, stack):
    before, state = released(8), tmp_path / "state"
    content = {"site": {"name": "s", "period": 0.5}, "mqtt": {"url": f"mqtt://{broker.address}"}}
    site = write_site(tmp_path, content | {"tanks": {"new": {"analysers": {"p53": p53(modules.url)}}}})
    subscriber = stack.enter_context(closing(Subscriber(site)))
    for share in (0.9, 0.7, 0.5):
        gateway = spawn("gateway", "site.toml", "--state", "state")
        until(lambda share=share: unmigrated(state) < share * len(before))
        gateway.kill()
        gateway.wait()
    assert unmigrated(state) and any(topic == "tanks/new" and p["celsius"] for topic, p in list(subscriber.messages))
    gateway = spawn("gateway", "site.toml", "--state", "state")
    until(lambda: not unmigrated(state))
    gateway.terminate()
    gateway.wait()
    assert stored(state)[: len(before)] == before


def test_it_goes_through_on_a_nearly_full_disk(tmp_path, released):
    """A limit on the size of files stands in for the disk: the database can grow by 64 kB."""
    before, state = released(5), tmp_path / "state"
    size = (state / "tankfuse.db").stat().st_size
    resource.setrlimit(resource.RLIMIT_FSIZE, (size + 65536, resource.RLIM_INFINITY))
    try:
        with closing(Store(state, KEEP)) as store:
            for _ in range(100):
                store.add("plant", "2027-01-15T00:00:00Z", {})
                store.flush()
            trouble = store.trouble
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    after = stored(state)
    assert not trouble and not unmigrated(state) and after[:-100] == before

import json
import random
import sqlite3
import threading
import time
from functools import partial

import pytest

from tankfuse_gateway.store.chunks import MERGED
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.site.model import Retention

WHEN = "2026-01-15T00:00:00Z"
# Version 1 of the database. Every later release must open this.
VERSION_1 = """
CREATE TABLE topics (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, seq INTEGER NOT NULL);
CREATE TABLE messages (id INTEGER PRIMARY KEY, topic INTEGER NOT NULL, clock INTEGER NOT NULL,
    retain INTEGER NOT NULL, payload TEXT NOT NULL);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO topics VALUES (1, 'plant', 7);
INSERT INTO messages VALUES (9, 1, 100, 1,
    '{"time":"2026-01-15T00:00:00Z","seq":7,"celsius":42.0,"sigma":0.1,"status":"ok"}');
INSERT INTO notes VALUES ('last_id', '9'), ('delivered', '8'), ('clock', '100');
PRAGMA user_version = 1;
"""


def seqs(store):
    return [json.loads(row[3])["seq"] for row in store.outbox(0, 1 << 30)]


def test_a_version_1_database_opens_whole(tmp_path, tankfuse):
    sqlite3.connect(tmp_path / "tankfuse.db").executescript(VERSION_1).close()
    store = Store(tmp_path, Retention(90, 100, 1))
    assert store.add("plant", WHEN, {"celsius": None, "status": "stale"})["seq"] == 8
    assert (store.delivered, seqs(store)) == (8, [7])  # nothing goes out before it is on disk
    store.close()
    tankfuse("export", "--state", ".", "--out", "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == [
        f"{WHEN},plant,42.0,0.1,ok,7,,,",
        f"{WHEN},plant,,,stale,8,,,",
    ]


def test_a_newer_database_is_left_alone(tmp_path):
    path = tmp_path / "tankfuse.db"
    sqlite3.connect(path).executescript(VERSION_1 + "PRAGMA user_version = 9;").close()
    before = path.read_bytes()
    with pytest.raises(BadInput, match=r"tankfuse\.db: .*upgrade"):
        Store(tmp_path, Retention(90, 100, 1))
    assert path.read_bytes() == before


def test_two_gateways_cannot_share_a_state(tmp_path):
    store = Store(tmp_path, Retention(90, 100, 1))
    with pytest.raises(Failure, match="another gateway"):
        Store(tmp_path, store.retention)


def test_retention_removes_old_history_but_never_the_undelivered(tmp_path, monkeypatch):
    store = Store(tmp_path, Retention(1, 100, 1))
    for _ in range(3):
        for _ in range(MERGED):
            store.add("plant", WHEN, {})
        store.flush()
    store.delivered = 2 * MERGED - 1
    later = time.monotonic() + 2 * 86400
    monkeypatch.setattr(time, "monotonic", lambda: later)
    store.add("plant", WHEN, {})
    store.flush()
    assert (seqs(store), store.dropped) == (list(range(MERGED + 1, 3 * MERGED + 2)), 0)


@pytest.mark.parametrize("delivering", [True, False])
def test_the_size_cap_drops_the_oldest_and_counts_what_was_undelivered(tmp_path, delivering):
    store, chance = Store(tmp_path, Retention(90, 1, 1)), random.Random(1)
    for _ in range(100):
        for _ in range(200):
            store.add("plant", WHEN, {"pad": chance.randbytes(100).hex()})
        store.flush()
        store.delivered = store.last_id if delivering else 0
    kept, dropped = seqs(store), store.dropped
    store.close()
    assert kept == list(range(kept[0], 20001)) and 4000 < len(kept) < 10000
    assert dropped == (0 if delivering else kept[0] - 1)
    assert (tmp_path / "tankfuse.db").stat().st_size < 1.1e6


def test_a_topic_that_is_behind_outlasts_a_restart_and_the_size_cap_counts_it(tmp_path):
    store, chance = Store(tmp_path, Retention(90, 1, 1)), random.Random(1)
    for count in range(100, 10001, 100):
        for topic in ("plant", "gateway") * 100:
            store.add(topic, WHEN, {"pad": chance.randbytes(100).hex()})
        store.flush()
        store.delivered, store.behind = store.last_id, {"plant": (0, count)}
    oldest = next(json.loads(row[3])["seq"] for row in store.outbox(0, 9) if row[1] == "plant")
    assert store.dropped == oldest - 1 > 0
    store.close()
    assert Store(tmp_path, store.retention).behind == {"plant": (0, 10000)}


def test_names_stay_text_in_sql_and_in_the_export(tmp_path, tankfuse):
    store = Store(tmp_path, Retention(90, 100, 1))
    store.add("tanks/=1*2'); DROP TABLE topics;--/probes/p", WHEN, {"celsius": -1.5, "status": "ok", "reading": -1.5})
    store.close()
    tankfuse("export", "--state", ".", "--out", "raw.csv", "--raw")
    assert (tmp_path / "raw.csv").read_text() == f"time,'=1*2'); DROP TABLE topics;--/p\n{WHEN},-1.5\n"
    assert "no gateway history" in tankfuse("export", "--state", "absent", "--out", "raw.csv", status=2).stderr


@pytest.mark.parametrize("refused", [False, True])
def test_messages_are_taken_while_a_slow_disk_commits_and_none_goes_out_before_it_is_saved(
    tmp_path, monkeypatch, refused
):
    class SlowDisk(sqlite3.Connection):
        def commit(self):
            if finished.wait() and refusing:
                raise OSError(28, "No space left on device")
            super().commit()

    finished, woken, refusing = threading.Event(), threading.Event(), False
    finished.set()
    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=SlowDisk))
    store = Store(tmp_path, Retention(90, 100, 1))
    store.flush()
    finished.clear()
    refusing = refused
    store.add("plant", WHEN, {})
    store.note("place", 1)
    store.flush(woken.set)
    store.add("plant", WHEN, {})
    store.note("place", 2)
    store.settle()
    assert store.outbox(0, 9, woken.set) == [] and "place" not in store.saved_notes
    finished.set()
    assert woken.wait(30)
    store.settle()
    assert (seqs(store), store.saved_notes.get("place")) == ([1], None if refused else 1)
    refusing = False
    store.close()
    store = Store(tmp_path, store.retention)
    assert (seqs(store), store.notes["place"], store.add("plant", WHEN, {})["seq"]) == ([1, 2], 2, 3)

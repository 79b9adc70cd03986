import json
import random
import resource
import threading
from contextlib import closing, contextmanager

import pytest

from tankfuse_gateway.store import chunks, disk
from tankfuse_gateway.store.database import open_to_read
from tankfuse_gateway.store.history import History
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Retention

KEEP = Retention(90, 100, 1)
WHEN = "2026-01-15T00:00:00Z"
CHUNK = 2 * chunks.MERGED  # messages at most


def filled(state, count=3000, delivered=1000):
    with closing(Store(state, KEEP)) as store:
        for number in range(count):
            store.add(f"tanks/t{number % 3}", iso(1.8e9 + number), {"celsius": 42.0, "status": "ok"})
        store.delivered = delivered
    return state / "tankfuse.db"


def spoil(path, page):
    with path.open("r+b") as file:
        file.seek(4096 * page)
        file.write(random.Random(page).randbytes(4096))
    return path.read_bytes()


def recover(store):
    while not store.seconds_to_flush():
        store.flush()
    return store.outbox(0, 1 << 30)


@contextmanager
def full_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


@pytest.mark.parametrize("page", range(14))
def test_any_damaged_page_costs_at_most_its_own_chunks_and_the_file_is_kept(tmp_path, page):
    before = spoil(filled(tmp_path), page)
    with closing(Store(tmp_path, KEEP)) as store:
        assert len(recover(store)) >= 3000 - CHUNK
        assert store.delivered == (3000 if page == 3 else 1000)  # that page holds the mark
        payload = store.add("tanks/t0", WHEN, {})
        assert payload["seq"] > payload["epoch"] >= 1000 and "tankfuse.db.damaged-1" in store.damage()
    assert (tmp_path / "tankfuse.db.damaged-1").read_bytes() == before
    (tmp_path / "tankfuse.db.damaged-1").rename(tmp_path / "maintenance.json.damaged-1")  # which is no database
    with closing(Store(tmp_path, KEEP)) as store:
        assert store.damage() is None and store.add("tanks/t0", WHEN, {})["seq"] == payload["seq"] + 1


def test_damage_in_a_large_file_is_found_while_running_and_seq_goes_on(tmp_path, monkeypatch, until):
    monkeypatch.setattr(disk, "CHECKED_AT_ONCE", 0)
    spoil(filled(tmp_path), 10)
    running, find_damage = threading.Event(), disk.find_damage
    monkeypatch.setattr(disk, "find_damage", lambda path: running.wait() and find_damage(path))
    with closing(Store(tmp_path, KEEP)) as store:
        running.set()
        until(lambda: not store.seconds_to_flush())
        assert store.add("tanks/t0", WHEN, {}) == {"time": WHEN, "seq": 1001}
        assert 3000 - CHUNK <= len(recover(store)) < 3001 and store.damage()


def test_a_salvage_that_is_cut_short_goes_on_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "SALVAGE_SECONDS", 0)
    spoil(filled(tmp_path), 10)
    Store(tmp_path, KEEP).close()
    with closing(Store(tmp_path, KEEP)) as store:
        assert len(recover(store)) >= 3000 - CHUNK


@pytest.mark.parametrize("released", [False, True])
def test_an_empty_file_raises_the_alarm_and_seq_does_not_start_again(tmp_path, released):
    filled(tmp_path).write_bytes(b"")
    for marker in tmp_path.glob("seq-*") if released else ():
        marker.unlink()
    with closing(Store(tmp_path, KEEP)) as store:
        recover(store)
        payload = store.add("tanks/t0", WHEN, {})
        assert payload["seq"] > payload["epoch"] >= 1000 and "empty" in store.damage()


@pytest.mark.parametrize("count", [0, 30])
def test_restarts_on_a_full_disk_publish_and_never_repeat_a_seq(tmp_path, count):
    if count:
        filled(tmp_path, count, delivered=27)
    heard = []
    for _ in range(3):
        with full_disk(), closing(Store(tmp_path, KEEP)) as store:
            store.add("tanks/t0", WHEN, {})
            store.flush()
            rows, trouble = store.outbox(store.delivered, 3) + store.outbox(count, 3), store.trouble
        assert trouble and (not count or rows[0][0] == 28)
        heard.append(json.loads(rows[-1][3])["seq"])
    with closing(Store(tmp_path, KEEP)) as store:
        heard.append(store.add("tanks/t0", WHEN, {})["seq"])
    assert heard == sorted(set(heard)) and heard[0] == count // 3 + 1


def test_a_full_disk_does_not_wait_for_a_backup_that_is_reading(tmp_path):
    with closing(Store(tmp_path, KEEP)) as store, closing(open_to_read(tmp_path)) as backup:
        store.flush()
        store._disk.db.execute("PRAGMA busy_timeout = 3600000")  # any wait for the reader is now a failure
        backup.execute("BEGIN").execute("SELECT * FROM notes").fetchall()
        store.add("plant", WHEN, {})
        woken = threading.Event()
        with full_disk():
            store.flush(woken.set)
            answered = woken.wait(30)
        backup.rollback()
        store.settle()
        assert answered and store.trouble and len(store.outbox(0, 9)) == 1


def test_a_backup_of_a_busy_database_is_whole_and_restores(tmp_path, tankfuse):
    filled(tmp_path / "state")
    stop = threading.Event()

    def write():
        with closing(Store(tmp_path / "state", KEEP)) as store:
            while not stop.wait(0.001):
                store.add("tanks/t0", WHEN, {})
                store.flush()

    (writer := threading.Thread(target=write)).start()
    try:
        (tmp_path / "new").mkdir()
        tankfuse("backup", "--state", "state", "--out", "new/tankfuse.db")
    finally:
        stop.set()
        writer.join()
    with closing(Store(tmp_path / "new", KEEP)) as store:
        assert len(store.outbox(0, 1 << 30)) == store.last_id > 3000 and store.damage() is None
    assert "overwrite" in tankfuse("backup", "--state", "state", "--out", "state/tankfuse.db", status=2).stderr


def test_export_is_in_order_of_time_whatever_the_order_of_arrival(tmp_path, monkeypatch, tankfuse):
    monkeypatch.setattr(chunks, "MERGED", 4)
    times = [1.8e9 + n / 2 - 300 * (n % 5 == 0) - 1000 * (n > 400) for n in range(600)]
    with closing(Store(tmp_path, KEEP)) as store:
        for seconds in times:
            store.add("plant", iso(seconds), {"celsius": 1.0})
    with closing(History(tmp_path)) as stored:
        assert [payload["time"] for _, payload in stored.by_time(["plant"])] == [iso(t) for t in sorted(times)]
    span = "--since", "2027-01-15T09:00+01:00", "--until", "2027-01-15 08:00:02"
    assert "wrote 3 rows" in tankfuse("export", "--state", ".", "--out", "out.csv", *span).stdout
    assert "not a time" in tankfuse("export", "--state", ".", "--out", "out.csv", "--since", "x", status=2).stderr

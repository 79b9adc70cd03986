"""The yardstick for the gateway: a loop that only stores ready-made figures in SQLite and publishes them with paho."""

import json
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tankfuse_hil.bench.brokers import Mosquitto

SECONDS = 10


def cores_for(rate: int) -> float:
    """The cores that `rate` messages a second take, committed each second and sent at QoS 1 in MQTT 3.1.1."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Mosquitto(Path(folder))) as broker,
        closing(sqlite3.connect(Path(folder) / "bare.db")) as db,
    ):
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE messages (topic, payload)")
        client, acknowledged = Client(CallbackAPIVersion.VERSION2), []
        client.on_publish = lambda _c, _d, mid, _r, _p: acknowledged.append(mid)
        client.max_inflight_messages_set(0)
        client.connect("127.0.0.1", broker.port)
        began, before = time.monotonic(), time.process_time()
        for seq in range(1, SECONDS + 1):
            fields = {"time": "2027-01-15T08:00:00.123Z", "seq": seq, "sigma": 0.0412, "status": "ok"}
            rows = [(f"tanks/t{n}", json.dumps(fields | {"celsius": 42 + n / 1e4})) for n in range(rate)]
            with db:
                db.executemany("INSERT INTO messages VALUES (?, ?)", rows)
            for topic, payload in rows:
                client.publish(topic, payload, 1, True)
            while len(acknowledged) < seq * rate:
                client.loop()
            time.sleep(max(began + seq - time.monotonic(), 0))
        client.disconnect()
        return (time.process_time() - before) / SECONDS

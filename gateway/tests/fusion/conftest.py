import json
from contextlib import closing

import pytest

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.store.outbox import Store
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_hil.bench.site import write_site


class Vat(Clock):
    """The gateway's tanks, alarms and store, for one tank of topic probes, on a clock that the test moves."""

    def __init__(self, folder, count, each=lambda index: {}, **settings):
        probes = {f"p{index:02}": {"topic": f"p{index}", **each(index)} for index in range(count)}
        tanks = {"t": {"probes": probes, **settings}}
        self.folder, self.content = folder, {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "tanks": tanks}
        self.seconds, self.figures = 0.0, []
        self.start()

    def start(self):
        self.site = write_site(self.folder, self.content)
        self.journal = Journal(Store(self.folder, self.site.retention), self)
        self.journal.watchers.append(lambda topic, payload: topic == "tanks/t" and self.figures.append(payload))
        self.alarms, self.maintenance = Alarms(self.journal, self.folder), Maintenance(self.folder, self)
        self.plant = Plant(self.site, self.journal, self.alarms, self.maintenance)

    def close(self):
        self.journal.store.flush()
        self.journal.store.close()

    def restart(self):
        """As after a kill: only what had been noted by then is kept."""
        self.close()
        self.start()

    def reload(self):
        self.site = write_site(self.folder, self.content)
        self.plant.configure(self.site)

    def now(self):
        return self.seconds

    def wall(self):
        return 1.8e9 + self.seconds

    def say(self, index, celsius):
        """None is a fault."""
        sample = Reading(self.site.tanks["t"].external[index], celsius, "" if celsius is not None else "open circuit")
        self.plant.hear(self.seconds, [sample])

    def wait(self, seconds):
        end = self.seconds + seconds
        while self.seconds < end:
            self.seconds = min(self.seconds + 2.5, end)
            self.plant.tick(self.seconds)
            self.alarms.tick(self.seconds)

    def play(self, rows, period=5.0, in_turn=False):
        for row in rows:
            for index, celsius in enumerate(row):
                self.say(index, None if celsius is None else float(celsius))
                self.wait(period / len(row) if in_turn else 0.0)
            self.wait(0.0 if in_turn else period)

    def tank(self):
        return json.loads(json.dumps(self.figures[-1]))

    def probes(self, key="status"):
        return [
            self.journal.latest[f"tanks/t/probes/{channel.name}"][1].get(key)
            for channel in self.site.tanks["t"].external
        ]

    def alarm(self, key):
        return next((alarm for alarm in self.alarms.standing() if alarm["key"] == key and alarm["active"]), None)


@pytest.fixture
def make_vat(tmp_path, stack):
    def make(*arguments, **settings):
        (folder := tmp_path / str(len(list(tmp_path.iterdir())))).mkdir()
        return stack.enter_context(closing(Vat(folder, *arguments, **settings)))

    return make

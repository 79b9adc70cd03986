"""Probes that publish to the site's broker, as ESPHome, Tasmota and Zigbee2MQTT do."""

from dataclasses import astuple

from tankfuse_gateway.sources.inlet import Inlet
from tankfuse_gateway.sources.payloads import Identity, PayloadReader
from tankfuse_gateway.sources.subscriptions import Subscriptions
from tankfuse_host.site.model import Site, Tap


class Topics(Subscriptions):
    """Each probe's identity is kept in the note `identity/TANK/PROBE`, so that a restart adopts no other sensor."""

    def __init__(self, site: Site, inlet: Inlet) -> None:
        super().__init__("probes", inlet)
        self._readers: dict[Tap, PayloadReader] = {}
        self._store = inlet.journal.store
        inlet.plant.on_replaced.append(self._forget)

    def configure(self, site: Site) -> None:
        taps = [tap for tank in site.tanks.values() for tap in tank.taps if tap.topic]
        self._readers = {tap: self._readers.get(tap) or self._reader_for(tap) for tap in taps}
        self._by_topic: dict[str, list[PayloadReader]] = {}
        for tap, reader in self._readers.items():
            self._by_topic.setdefault(tap.topic or "", []).append(reader)
        self.listen(site, self._by_topic)

    def hear(self, now: float, topic: str, payload: bytes) -> None:
        for reader in self._by_topic[topic] if payload else ():  # an empty one only clears what was retained
            sample = reader.read(payload, self._inlet.journal.clock.wall())
            self._save(reader)
            self._inlet.plant.tanks[reader.tap.tank].hear_tap(now, sample)

    def hear_retained(self, topic: str, payload: bytes) -> None:
        for reader in self._by_topic[topic]:
            reader.remember(payload)

    def _reader_for(self, tap: Tap) -> PayloadReader:
        topic, field, *identity = self._store.notes.get(_key(tap)) or (None, None)
        return PayloadReader(tap, Identity(*identity) if (topic, field) == (tap.topic, tap.field) else None)

    def _save(self, reader: PayloadReader) -> None:
        if reader.identity.id or self._store.notes.get(_key(reader.tap)):
            note = [reader.tap.topic, reader.tap.field, *astuple(reader.identity)]
            if note != self._store.notes.get(_key(reader.tap)):
                self._store.note(_key(reader.tap), note)

    def _forget(self, tank: str, probe: str) -> None:
        for tap, reader in self._readers.items():
            if (tap.tank, tap.name) == (tank, probe):
                reader.identity = Identity()
                self._save(reader)


def _key(tap: Tap) -> str:
    return f"identity/{tap.tank}/{tap.name}"

"""Probes that publish to the site's broker, as ESPHome, Tasmota and Zigbee2MQTT do."""

from dataclasses import astuple

from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_gateway.sources.payloads import Identity, PayloadReader
from tankfuse_gateway.sources.subscriptions import Subscriptions
from tankfuse_host.site.model import ExternalChannel, Site


class Topics(Subscriptions):
    """Each probe's identity is kept in the note `identity/TANK/PROBE`, so that a restart adopts no other sensor."""

    def __init__(self, site: Site, context: SourceContext) -> None:
        super().__init__("probes", context)
        self._readers: dict[ExternalChannel, PayloadReader] = {}
        self._store = context.journal.store
        context.plant.on_replaced[Topics] = self._forget

    def configure(self, site: Site) -> None:
        external = [channel for tank in site.tanks.values() for channel in tank.external if channel.topic]
        self._readers = {channel: self._readers.get(channel) or self._reader_for(channel) for channel in external}
        self._by_topic: dict[str, list[PayloadReader]] = {}
        for channel, reader in self._readers.items():
            self._by_topic.setdefault(channel.topic or "", []).append(reader)
        self.listen(site, self._by_topic)

    def hear(self, now: float, topic: str, payload: bytes) -> None:
        for reader in self._by_topic[topic] if payload else ():  # an empty one only clears what was retained
            reading = reader.read(payload, self._context.journal.clock.wall())
            self._save(reader)
            self._context.plant.hear(now, [reading])

    def hear_retained(self, topic: str, payload: bytes) -> None:
        for reader in self._by_topic[topic]:
            reader.remember(payload)

    def abandon(self) -> None:
        now, why = self._context.journal.clock.now(), "the gateway has failed in reading its topic"
        for channel in self._readers:
            self._context.plant.hear(now, [Reading(channel, silence=why, gone=True)])
        self.close()

    def _reader_for(self, channel: ExternalChannel) -> PayloadReader:
        topic, field, *identity = self._store.notes.get(_key(channel)) or (None, None)
        return PayloadReader(channel, Identity(*identity) if (topic, field) == (channel.topic, channel.field) else None)

    def _save(self, reader: PayloadReader) -> None:
        if reader.identity.id or self._store.notes.get(_key(reader.channel)):
            note = [reader.channel.topic, reader.channel.field, *astuple(reader.identity)]
            if note != self._store.notes.get(_key(reader.channel)):
                self._store.note(_key(reader.channel), note)

    def _forget(self, tank: str, probe: str) -> None:
        for channel, reader in self._readers.items():
            if (channel.tank, channel.name) == (tank, probe):
                reader.identity = Identity()
                self._save(reader)


def _key(channel: ExternalChannel) -> str:
    return f"identity/{channel.tank}/{channel.name}"

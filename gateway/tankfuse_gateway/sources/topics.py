"""Probes and signals that publish to the site's broker, as ESPHome, Tasmota and Zigbee2MQTT do."""

import re
from dataclasses import astuple, replace

from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_gateway.sources.payloads import MAX_PAYLOAD, Identity, PayloadReader
from tankfuse_gateway.sources.subscriptions import Subscriptions
from tankfuse_gateway.tanks.tank import TankState
from tankfuse_host.site.model import ExternalChannel, Site

OFFLINE = re.compile(rb"\boffline\b", re.IGNORECASE)  # bare, or in JSON as Zigbee2MQTT sends it


class Topics(Subscriptions):
    """Each probe's identity is kept in the note `identity/TANK/PROBE`, so that a restart adopts no other sensor."""

    def __init__(self, site: Site, context: SourceContext) -> None:
        super().__init__("probes", context)
        self._readers: dict[ExternalChannel, PayloadReader] = {}
        self._store, self._opened = context.journal.store, 0
        self._offline: set[str] = set()  # the `available` topics that say so
        self._last: dict[ExternalChannel, Reading] = {}  # of each input
        context.plant.on_replaced[Topics] = self._forget

    def configure(self, site: Site) -> None:
        channels = [channel for tank in site.tanks.values() for channel in tank.existing if channel.topic]
        self._readers = {channel: self._readers.get(channel) or self._reader_for(channel) for channel in channels}
        self._by_topic: dict[str, list[PayloadReader]] = {}
        self._by_availability: dict[str, list[ExternalChannel]] = {}
        for channel, reader in self._readers.items():
            self._by_topic.setdefault(channel.topic or "", []).append(reader)
            if channel.available:
                self._by_availability.setdefault(channel.available, []).append(channel)
        before = self.connection
        self.listen(site, self._by_topic.keys() | self._by_availability.keys())
        self._opened = self._opened if self.connection is before else 0

    def step(self, now: float) -> None:
        if self.connection and self.connection.opened != self._opened:
            self._opened = self.connection.opened
            for channel in self._readers:
                self._context.plant.call(channel.tank, TankState.resume, now, channel)
        super().step(now)

    def hear(self, now: float, topic: str, payload: bytes) -> None:
        self._hear_availability(now, topic, payload)
        for reader in self._by_topic.get(topic, ()) if payload else ():  # an empty one only clears what was retained
            reading = reader.read(payload, self._context.journal.clock.wall())
            self._save(reader)
            self._pass_on(now, reader.channel, reading)

    def hear_retained(self, now: float, topic: str, payload: bytes) -> None:
        """A retained message is no news of a probe. Of a state, it is the present value."""
        self._hear_availability(now, topic, payload)
        for reader in self._by_topic.get(topic, ()):
            channel = reader.channel
            if channel.group == "inputs" and payload:
                reading = PayloadReader(channel).read(payload, self._context.journal.clock.wall())
                self._last[channel] = replace(reading, recalled=channel.name == "level" or bool(channel.every))
                if channel.available not in self._offline:
                    self._pass_on(now, channel, self._last[channel])
            reader.remember(payload)

    def _pass_on(self, now: float, channel: ExternalChannel, reading: Reading) -> None:
        if channel.group == "inputs" and not reading.silence:
            self._last[channel] = reading
        self._context.plant.hear(now, [reading])

    def _hear_availability(self, now: float, topic: str, payload: bytes) -> None:
        if topic in self._by_availability and payload:
            was_offline, offline = topic in self._offline, bool(OFFLINE.search(payload[:MAX_PAYLOAD]))
            self._offline.add(topic) if offline else self._offline.discard(topic)
            for channel in self._by_availability[topic]:
                if offline:
                    self._pass_on(
                        now, channel, Reading(channel, silence="its device says that it is offline", gone=True)
                    )
                elif was_offline and channel in self._last and channel.name != "level":  # a state stands again
                    self._pass_on(now, channel, self._last[channel])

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
    return f"identity/{channel.target}" + "/input" * (channel.group == "inputs")

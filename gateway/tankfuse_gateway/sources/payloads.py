"""From a message on a probe's topic to a temperature, once its identity, its time and its unit are established."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.sources import documents
from tankfuse_gateway.sources.documents import Found
from tankfuse_gateway.sources.screen import Screen
from tankfuse_host.errors import shown
from tankfuse_host.files.numbers import parse_number, unit_of
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import ExternalChannel

MAX_PAYLOAD = 16384  # bytes
CLOCK_SLACK = 60.0  # seconds by which a sender's clock may differ from ours
CLOCK_SET = 1_577_836_800.0  # 2020: an earlier `last_seen` is an uptime, or from a clock that was never set
ESTABLISHED = 5  # messages with one id and no other, after which that id is the probe's


@dataclass
class Identity:
    """The id that has stood beside a probe's number. If another came before it was established, none is trusted."""

    id: str = ""
    count: int = 0
    contested: bool = False

    def admits(self, heard: str) -> bool:
        self.id = self.id or heard
        if heard != self.id:
            self.contested = self.contested or self.count < ESTABLISHED
        elif self.count < ESTABLISHED:
            self.count += 1
        return heard == self.id and not self.contested


class PayloadReader:
    """A message that is about something else is silence, not a fault: one topic may carry several kinds."""

    def __init__(self, channel: ExternalChannel, identity: Identity | None = None) -> None:
        self.channel, self.identity = channel, identity or Identity()
        self._screen = Screen(channel)
        self._last_payload = b""
        self._last_measured = self._last_arrived = float("-inf")  # of the last dated value, by its clock and by ours

    def remember(self, payload: bytes) -> None:
        """A retained message, which is of unknown age."""
        self._last_payload = payload

    def read(self, payload: bytes, wall: float) -> Reading:
        channel = self.channel
        if len(payload) > MAX_PAYLOAD:
            return Reading(channel, fault=f"gives {len(payload)} bytes, over the limit of {MAX_PAYLOAD}")
        text = payload.decode(errors="replace").strip()
        found = self._select(text) if channel.field else Found(text, (), ())
        if isinstance(found, Reading):
            return found
        repeated, self._last_payload = payload == self._last_payload, payload
        if (identity := found.identity()) and channel.match is None and not self.identity.admits(identity[1]):
            known = f"its {identity[0]} was {shown(self.identity.id)}, and this one's is {shown(identity[1])}"
            return Reading(
                channel, fault=f"another sensor shares its place in the topic: {known}; select it with `match`"
            )
        key = channel.time_field or "last_seen"
        stated = found.near(key)
        measured = documents.seconds_since_1970(stated, local=bool(channel.time_field))
        # A time that the site file does not name counts only if it is certain.
        if not channel.time_field and (measured is None or not CLOCK_SET <= measured <= wall + CLOCK_SLACK):
            return replace(self._temperature(found), repeated=repeated)
        if measured is None:
            return Reading(
                channel, fault=f"its {shown(key)} is {shown(stated)}, which is not a time; check `time_field`"
            )
        return self._dated(found, shown(key), measured, wall)

    def _select(self, text: str) -> Found | Reading:
        channel, field = self.channel, self.channel.field or ""
        try:
            candidates = list(documents.find(documents.parse(text), field))
        except ValueError:
            return Reading(
                channel, fault=f"gives {shown(text)}, which is not JSON; leave out `field` for a bare number"
            )
        matching = [found for found in candidates if found.matches(channel.match or ())]
        if not matching:
            lacking = "nothing that fits its `match`" if candidates else f"no {shown(field)}"
            return Reading(channel, silence=f"its topic's messages have {lacking}")
        if len(matching) > 1:
            return Reading(channel, fault=f"{shown(field)} finds {len(matching)} values; select one with `match`")
        return matching[0]

    def _dated(self, found: Found, key: str, measured: float, wall: float) -> Reading:
        when = iso(round(measured))
        if measured > wall + CLOCK_SLACK:
            return Reading(self.channel, fault=f"its {key} is in the future, at {when}; check its clock and zone")
        said = f"its {key} says that its value is from {when}; if not, check its clock and zone"
        clock_set_back = wall < self._last_arrived
        if measured <= self._last_measured and not clock_set_back:  # sent again, or overtaken by a newer one
            return Reading(self.channel, silence=said)
        self._last_measured, self._last_arrived, age = measured, wall, wall - measured
        return replace(self._temperature(found), age=age if age > CLOCK_SLACK else 0.0, dated=said)

    def _temperature(self, found: Found) -> Reading:
        """The value in °C. Its own unit comes first, then that of its key or beside it, then the site file's."""
        text = str(found.value).strip('"') if type(found.value) in (str, int, float) else ""
        parts = re.fullmatch(r"(.*\d[.,]?)(\D*)", text, re.DOTALL)
        number, suffix = (parts[1], parts[2].strip()[: documents.LONGEST_UNIT]) if parts else ("", "")
        unit = unit_of(suffix)
        with suppress(ValueError):
            if (unit or suffix in ("", "°")) and (value := parse_number(number)) is not None:
                return self._screen.reading(value, unit or found.unit())
        hint = "; name the number with `field`" if str(found.value).startswith("{") else ""
        return Reading(self.channel, fault=f"gives {shown(found.value)}, which is not a temperature{hint}")

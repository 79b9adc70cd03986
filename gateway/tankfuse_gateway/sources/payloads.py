"""From a message on a channel's topic to a value, once its identity, its time and its unit are established."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.sources import documents
from tankfuse_gateway.sources.documents import Found
from tankfuse_gateway.sources.screen import Screen
from tankfuse_host.errors import shown
from tankfuse_host.files.numbers import parse_number, parse_state, unit_of
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import ExternalChannel

MAX_PAYLOAD = 16384  # bytes
CLOCK_SLACK = 60.0  # seconds by which a sender's clock may differ from ours
CLOCK_SET = 1_577_836_800.0  # 2020: an earlier `last_seen` is an uptime, or from a clock that was never set
REMEMBERED = 2000  # times, by which a batch that overlaps the last adds nothing twice
LEVEL_UNITS = ("", "m", "cm", "mm", "%", "ft", "in")  # passed over, since `scale` makes metres of them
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
        self._seen: dict[float, None] = {}  # the times of its last dated values

    def remember(self, payload: bytes) -> None:
        """Note a retained message, which is of unknown age."""
        self._last_payload = payload

    def read(self, payload: bytes, wall: float) -> Reading:
        channel = self.channel
        if len(payload) > MAX_PAYLOAD:
            return Reading(channel, fault=f"gives {len(payload)} bytes, over the limit of {MAX_PAYLOAD}")
        text = payload.decode(errors="replace").strip().rstrip("\0").strip()
        selected = self._select(text, wall) if channel.field else [Found(text, (), ())]
        if isinstance(selected, Reading):
            return selected
        repeated, self._last_payload = payload == self._last_payload, payload
        if (identity := selected[-1].identity()) and channel.match is None and not self.identity.admits(identity[1]):
            known = f"its {identity[0]} was {shown(self.identity.id)}, and this one's is {shown(identity[1])}"
            return Reading(
                channel, fault=f"another sensor shares its place in the topic: {known}; select it with `match`"
            )
        *earlier, newest = (self._read_one(found, wall, repeated, found is selected[-1]) for found in selected)
        history = [late for its in earlier for late in its.earlier or [its] if late.value is not None]
        return replace(newest, earlier=[*history, *newest.earlier]) if history else newest

    def _select(self, text: str, wall: float) -> list[Found] | Reading:
        """One value; or a batch, oldest first, if each value has a time of its own."""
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
        if len(matching) == 1:
            return matching
        dated = {self._time_of(found, wall): found for found in matching if channel.time_field}
        if len(dated) < len(matching) or None in dated or len({found.identity() for found in matching}) > 1:
            return Reading(channel, fault=f"{shown(field)} finds {len(matching)} values; select one with `match`")
        return [dated[time] for time in sorted(dated, key=lambda time: time or 0.0)]

    def _time_of(self, found: Found, wall: float) -> float | None:
        key = self.channel.time_field
        return documents.seconds_since_1970(found.near(key or "last_seen"), wall if key else None)

    def _read_one(self, found: Found, wall: float, repeated: bool, is_newest: bool) -> Reading:
        channel, measured, key = self.channel, self._time_of(found, wall), self.channel.time_field or "last_seen"
        # A time that the site file does not name counts only if it is certain.
        if not channel.time_field and (measured is None or not CLOCK_SET <= measured <= wall + CLOCK_SLACK):
            return replace(self._value(found), repeated=repeated)
        if measured is None:
            return Reading(
                channel, fault=f"its {shown(key)} is {shown(found.near(key))}, which is not a time; check `time_field`"
            )
        when, age = iso(round(measured)), wall - measured
        if age < -CLOCK_SLACK:
            return Reading(channel, fault=f"its {shown(key)} is in the future, at {when}; check its clock and zone")
        said = f"its {shown(key)} says that its value is from {when}; if not, check its clock and zone"
        is_new, self._seen[measured] = measured not in self._seen, None
        if len(self._seen) > REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if measured <= self._last_measured and wall >= self._last_arrived:  # sent again, or overtaken by a newer one
            return Reading(channel, silence=said, earlier=[replace(self._value(found), age=age)] * is_new)
        self._last_measured, self._last_arrived, reading = measured, wall, self._value(found)
        if measured < CLOCK_SET:  # a clock that was never set says nothing of history
            return Reading(channel, silence=said)
        return replace(reading, age=0.0 if is_newest and age <= CLOCK_SLACK else age, dated=said)

    def _value(self, found: Found) -> Reading:
        """A temperature's own unit comes first, then that of its key or beside it, then the site file's."""
        quantity = self.channel.quantity
        if found.value is None or found.value == "null":
            return Reading(self.channel, silence="its messages have null for its value")
        text = str(found.value).strip('"') if type(found.value) in (str, int, float, bool) else ""
        if quantity == "running" and (state := parse_state(text)) is not None:
            return self._screen.reading(state)
        parts = re.fullmatch(r"(.*\d[.,]?)(\D*)", text, re.DOTALL)
        number, suffix = (parts[1], parts[2].strip()[: documents.LONGEST_UNIT]) if parts else ("", "")
        unit = unit_of(suffix)
        with suppress(ValueError):
            fits = suffix in LEVEL_UNITS if quantity == "level" else unit or suffix in ("", "°")
            if fits and (value := parse_number(number)) is not None:
                return self._screen.reading(value, unit or found.unit())
        hint = "; name the number with `field`" if str(found.value).startswith("{") else ""
        what = "true or false" if quantity == "running" else "a " + quantity
        return Reading(self.channel, fault=f"gives {shown(found.value)}, which is not {what}{hint}")

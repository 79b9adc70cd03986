"""Probes that publish to the site's broker, as ESPHome, Tasmota and Zigbee2MQTT do."""

import json
from contextlib import suppress
from typing import Any

from tankfuse_gateway.fusion.samples import TapSample
from tankfuse_gateway.sources.inlet import Inlet
from tankfuse_gateway.sources.screen import Screen
from tankfuse_gateway.sources.subscriptions import Subscriptions
from tankfuse_host.errors import shown
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.site.model import Site, Tap

MAX_PAYLOAD = 16384  # bytes
ABSENT = object()


def read_payload(screen: Screen, payload: bytes) -> TapSample:
    """A message that is about something else is silence, not a fault: one topic may carry several kinds."""
    tap = screen.tap
    if len(payload) > MAX_PAYLOAD:
        return TapSample(tap, fault=f"gives {len(payload)} bytes, over the limit of {MAX_PAYLOAD}")
    value: Any = payload.decode(errors="replace").strip()
    if tap.field:
        try:
            value = _at(json.loads(value), tap.field)
        except (ValueError, RecursionError):
            return TapSample(tap, fault=f"gives {shown(value)}, which is not JSON; leave out `field` for a bare number")
        if value is ABSENT:
            return TapSample(tap, silence=f"its topic's messages have no {shown(tap.field)}")
    with suppress(ValueError):
        text = str(value).strip('"') if type(value) in (str, int, float) else ""
        if (number := parse_number(text)) is not None and not text[-1].isalpha():
            return screen.sample(number)
    hint = "; name the number with `field`" if str(value).startswith("{") else ""
    return TapSample(tap, fault=f"gives {shown(value)}, which is not a temperature{hint}")


def _at(document: Any, path: str) -> Any:
    """A key may itself have dots in it, and a number picks from a list."""
    if isinstance(document, list):
        document = {str(index): item for index, item in enumerate(document)}
    if not isinstance(document, dict):
        return ABSENT
    if path in document:
        return document[path]
    inner = (_at(value, path[len(key) + 1 :]) for key, value in document.items() if path.startswith(key + "."))
    return next((value for value in inner if value is not ABSENT), ABSENT)


class Topics(Subscriptions):
    def __init__(self, site: Site, inlet: Inlet) -> None:
        super().__init__("probes", inlet)
        self._screens: dict[Tap, Screen] = {}

    def configure(self, site: Site) -> None:
        taps = [tap for tank in site.tanks.values() for tap in tank.taps if tap.topic]
        self._screens = {tap: self._screens.get(tap) or Screen(tap) for tap in taps}
        self._by_topic: dict[str, list[Screen]] = {}
        for tap, screen in self._screens.items():
            self._by_topic.setdefault(tap.topic or "", []).append(screen)
        self.listen(site, self._by_topic)

    def hear(self, now: float, topic: str, payload: bytes) -> None:
        for screen in self._by_topic[topic] if payload else ():  # an empty one only clears what was retained
            self._inlet.plant.tanks[screen.tap.tank].hear_tap(now, read_payload(screen, payload))
